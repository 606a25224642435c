//! Threads: stacks with thread-locals of their own, how they wait, and how a worker runs them.
//!
//! A thread is *resident* if it is its worker's own kernel thread. The application's threads are,
//! and without the fast switch so are the pool's. Any other is *carried*: an identity that a worker
//! takes on until the thread waits.

mod carrier;
pub(crate) mod context;
mod join;
mod latch;
pub(crate) mod park;
mod pool;
mod refill;
mod resident;
mod signal;
mod team;
mod timers;
mod worker;

pub(crate) use latch::Latch;
pub(crate) use pool::Pool;
pub(crate) use resident::Resident;
pub(crate) use worker::work;

/// The model checker swaps in its own.
mod sync {
    pub(super) use std::sync::atomic::{AtomicU8, Ordering};
}
