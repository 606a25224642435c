//! Locks, barriers and channels for user-level threads.
//!
//! These mirror [`std::sync`], but a thread that waits on one leaves its core
//! to other threads at once. Plain kernel threads may use them too, and may
//! share one with user-level threads.
//!
//! Locks are not poisoned: a panic unlocks them like any other exit.

mod barrier;
mod channel;
mod condvar;
mod mutex;
mod raw_mutex;
mod wait_list;

pub use std::sync::mpsc::{RecvError, RecvTimeoutError, SendError, TryRecvError, TrySendError};

pub use barrier::{Barrier, BarrierWaitResult};
pub use channel::{IntoIter, Iter, Receiver, Sender, SyncSender, TryIter, channel, sync_channel};
pub use condvar::{Condvar, WaitTimeoutResult};
pub use mutex::{Mutex, MutexGuard};
