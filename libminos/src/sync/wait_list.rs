//! The queue of parked threads inside every primitive.
//!
//! A list lives under its primitive's short internal lock. A thread joins it
//! under that lock, and waits until its ticket is gone. A waker removes the
//! ticket under the lock and unparks after releasing it. An unpark that comes
//! before the park is remembered, so none is lost; one that comes late only
//! makes a later wait look at its ticket once more.

use std::collections::VecDeque;
use std::mem;
use std::time::Instant;

use crate::os::lock::MutexGuard;
use crate::threads::park::{self, Unparker};

/// Names one wait on one list.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Ticket(u64);

pub(super) struct Waiter<T> {
    ticket: Ticket,
    pub(super) thread: Unparker,
    pub(super) parcel: T,
}

/// Waiting threads in order of arrival, each with a parcel for whoever removes it.
pub(super) struct WaitList<T = ()> {
    waiters: VecDeque<Waiter<T>>,
    /// An empty buffer that takes over during `wake_all`, to save allocating one.
    spare: VecDeque<Waiter<T>>,
    tickets_issued: u64,
}

impl<T> WaitList<T> {
    pub(super) const fn new() -> Self {
        Self {
            waiters: VecDeque::new(),
            spare: VecDeque::new(),
            tickets_issued: 0,
        }
    }

    /// Adds the calling thread at the back.
    pub(super) fn join(&mut self, parcel: T) -> Ticket {
        let ticket = Ticket(self.tickets_issued);
        self.tickets_issued += 1;
        self.waiters.push_back(Waiter {
            ticket,
            thread: park::current(),
            parcel,
        });
        ticket
    }

    /// Takes `ticket` off the list, and returns its parcel if it was still there.
    pub(super) fn leave(&mut self, ticket: Ticket) -> Option<T> {
        Some(self.waiters.remove(self.position(ticket)?)?.parcel)
    }

    /// How many threads are ahead of `ticket`, if it is still on the list.
    pub(super) fn position(&self, ticket: Ticket) -> Option<usize> {
        self.waiters
            .binary_search_by_key(&ticket, |waiter| waiter.ticket)
            .ok()
    }

    /// Removes the longest waiter, which the caller must unpark.
    pub(super) fn pop(&mut self) -> Option<Waiter<T>> {
        self.waiters.pop_front()
    }

    pub(super) fn threads(&self) -> impl Iterator<Item = &Unparker> {
        self.waiters.iter().map(|waiter| &waiter.thread)
    }

    pub(super) fn len(&self) -> usize {
        self.waiters.len()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.waiters.is_empty()
    }
}

/// Finds a list in the state that a lock protects.
type ListIn<S> = fn(&mut S) -> &mut WaitList;

/// Parks, with `state` unlocked, until `ticket` is taken off its list.
///
/// If the deadline comes first, leaves the list and returns false.
pub(super) fn wait<S>(
    state: &mut MutexGuard<'_, S>,
    list: ListIn<S>,
    ticket: Ticket,
    deadline: Option<Instant>,
) -> bool {
    while list(state).position(ticket).is_some() {
        match deadline {
            None => MutexGuard::unlocked(state, park::park),
            Some(deadline) if Instant::now() < deadline => {
                MutexGuard::unlocked(state, || park::park_until(deadline));
            }
            Some(_) => {
                list(state).leave(ticket);
                return false;
            }
        }
    }
    true
}

/// Unlocks `state`, then unparks `thread`, so that it does not wake to a held lock.
pub(super) fn unlock_and_wake<S>(state: MutexGuard<'_, S>, thread: Option<Unparker>) {
    drop(state);
    if let Some(thread) = thread {
        thread.unpark();
    }
}

/// Empties a list in one step, and unparks its threads with `state` unlocked.
pub(super) fn wake_all<S>(mut state: MutexGuard<'_, S>, list: ListIn<S>) {
    let WaitList { waiters, spare, .. } = list(&mut state);
    if waiters.is_empty() {
        return;
    }
    let mut woken = mem::replace(waiters, mem::take(spare));
    MutexGuard::unlocked(&mut state, || {
        for waiter in woken.drain(..) {
            waiter.thread.unpark();
        }
    });
    list(&mut state).spare = woken;
}
