//! Cores: who has the right to run, who waits for it, and the job's side of the protocol.
//!
//! The [`State`] records what every worker is doing and holds the one ready queue, under a lock
//! that only this process takes. The [`Scheduler`] is that lock, and what can be read without it.
//! A worker acts on it through its [`Seat`], and the monitor acts for workers that cannot.
//!
//! Nothing here knows what a thread is: `T` stands for one that is suspended, and has no worker.

mod alarm;
mod balance;
mod coverage;
mod gaps;
mod idle;
mod link;
mod passing;
mod presence;
mod ready;
mod scheduler;
mod seat;
mod settings;
mod state;
mod turns;
mod word_cache;

pub(crate) use idle::{Look, Sight};
pub(crate) use link::Link;
pub(crate) use ready::{Cause, QUANTUM};
pub(crate) use scheduler::Scheduler;
pub(crate) use seat::{Seat, Timing};
pub(crate) use settings::{OpenMp, Seek, Settings};
pub(crate) use state::{Owner, State, Status};
pub(crate) use turns::Next;

/// The model checker swaps in its own.
mod sync {
    pub(super) use std::sync::atomic::{AtomicBool, AtomicU8, AtomicUsize, Ordering, fence};

    pub(super) use crate::os::lock::{Mutex, MutexGuard};
}
