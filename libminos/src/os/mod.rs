//! What the runtime needs from the kernel and the C library.

pub(crate) mod fence;
pub(crate) mod fork;
pub(crate) mod kernel_thread;
mod key;
pub(crate) mod lock;
pub(crate) mod overflow;
mod report;
mod reserve;
mod stack;

pub(crate) use key::Key;
pub(crate) use report::{fail, tell, warn};
pub(crate) use reserve::Reserve;
pub(crate) use stack::Stack;
