//! Tasks: closures that have not started, and the deques that they wait in.

mod deque;
mod halves;
mod local;
mod restraint;
mod shared;
mod task;

pub(crate) use deque::Census;
pub(crate) use halves::HalfHeader;
pub(crate) use local::LocalTasks;
pub(crate) use shared::Tasks;
pub(crate) use task::{Header, Kind, Lineage, Task};
