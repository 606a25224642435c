//! The monitor: the one kernel thread of a job that needs no core.
//!
//! It does what no running thread can be relied on to do. It ends turns, takes the cores of
//! threads that do not use or share them, wakes sleepers, starts and ends workers, and joins and
//! leaves the daemon.

mod daemon;
mod inherited;
mod run;
mod spare;
mod staff;
mod task_turns;
mod watch;

pub(crate) use run::Monitor;
pub(crate) use staff::free_idle_stacks;
