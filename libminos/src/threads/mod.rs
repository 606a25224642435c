//! User-level threads: the queues that they wait in, the stacks that they run on, and how a worker
//! picks the next one. Which workers have cores is the business of [`crate::cores`].

pub(crate) mod context;
mod coverage;
mod deque;
mod dispatch;
mod fiber;
pub(crate) mod guest;
mod latch;
mod mailbox;
pub(crate) mod overflow;
pub(crate) mod park;
mod queues;
mod reserve;
mod restraint;
mod signal;
mod stack;
mod task;

pub(crate) use deque::RawDeque;
pub(crate) use dispatch::work;
pub(crate) use latch::Latch;
pub(crate) use mailbox::Mailbox;
pub(crate) use queues::Queues;
pub(crate) use reserve::Reserve;
pub(crate) use task::{Header, Task, Tree};

/// The atomics of `coverage` and `signal`. The model checker swaps in its own.
mod atomic {
    pub(super) use std::sync::atomic::{AtomicU8, AtomicUsize, Ordering, fence};
}
