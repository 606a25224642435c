//! The state that the ends of a channel share.
//!
//! A sender that finds no room waits with its message as its parcel, and the
//! receiver takes the message from there. So blocked senders keep their order,
//! and a channel with no capacity needs no special case.
//!
//! No message is dropped under the lock: it might own an end of this channel.

use std::collections::VecDeque;
use std::mem;
use std::sync::mpsc::{RecvTimeoutError, SendError, TryRecvError, TrySendError};
use std::time::Instant;

use crate::os::lock::{Mutex, MutexGuard};
use crate::sync::wait_list::{self, WaitList, unlock_and_wake};
use crate::threads::park::{self, Unparker};

pub(super) struct Shared<T>(Mutex<State<T>>);

struct State<T> {
    buffer: VecDeque<T>,
    capacity: usize,
    senders: usize,
    has_receiver: bool,
    sending: WaitList<T>,
    receiving: WaitList,
}

impl<T> State<T> {
    /// On success, returns the receiving thread to wake.
    fn put(&mut self, message: T) -> Result<Option<Unparker>, TrySendError<T>> {
        if !self.has_receiver {
            return Err(TrySendError::Disconnected(message));
        }
        // A waiting receiver is as good as room: it looks in the buffer before it leaves.
        let receiver = self.receiving.pop();
        if receiver.is_none() && self.buffer.len() >= self.capacity {
            return Err(TrySendError::Full(message));
        }
        self.buffer.push_back(message);
        Ok(receiver.map(|receiver| receiver.thread))
    }

    /// On success, also returns the sending thread to wake.
    fn take(&mut self) -> Result<(T, Option<Unparker>), TryRecvError> {
        let mut unblocked = None;
        if self.buffer.len() <= self.capacity
            && let Some(sender) = self.sending.pop()
        {
            self.buffer.push_back(sender.parcel);
            unblocked = Some(sender.thread);
        }
        match self.buffer.pop_front() {
            Some(message) => Ok((message, unblocked)),
            None if self.senders == 0 => Err(TryRecvError::Disconnected),
            None => Err(TryRecvError::Empty),
        }
    }
}

impl<T> Shared<T> {
    /// A channel with one sender and its receiver.
    pub(super) fn new(capacity: usize) -> Self {
        Self(Mutex::new(State {
            buffer: VecDeque::new(),
            capacity,
            senders: 1,
            has_receiver: true,
            sending: WaitList::new(),
            receiving: WaitList::new(),
        }))
    }

    pub(super) fn try_send(&self, message: T) -> Result<(), TrySendError<T>> {
        let mut state = self.0.lock();
        let receiver = state.put(message)?;
        unlock_and_wake(state, receiver);
        Ok(())
    }

    pub(super) fn send(&self, message: T) -> Result<(), SendError<T>> {
        let mut state = self.0.lock();
        let ticket = match state.put(message) {
            Ok(receiver) => {
                unlock_and_wake(state, receiver);
                return Ok(());
            }
            Err(TrySendError::Disconnected(message)) => return Err(SendError(message)),
            Err(TrySendError::Full(message)) => state.sending.join(message),
        };
        while state.has_receiver && state.sending.position(ticket).is_some() {
            MutexGuard::unlocked(&mut state, park::park);
        }
        state
            .sending
            .leave(ticket)
            .map_or(Ok(()), |message| Err(SendError(message)))
    }

    pub(super) fn try_recv(&self) -> Result<T, TryRecvError> {
        let mut state = self.0.lock();
        let (message, sender) = state.take()?;
        unlock_and_wake(state, sender);
        Ok(message)
    }

    pub(super) fn recv(&self, deadline: Option<Instant>) -> Result<T, RecvTimeoutError> {
        let mut state = self.0.lock();
        loop {
            match state.take() {
                Ok((message, sender)) => {
                    unlock_and_wake(state, sender);
                    return Ok(message);
                }
                Err(TryRecvError::Disconnected) => return Err(RecvTimeoutError::Disconnected),
                Err(TryRecvError::Empty) => {}
            }
            let ticket = state.receiving.join(());
            if !wait_list::wait(&mut state, |state| &mut state.receiving, ticket, deadline) {
                return Err(RecvTimeoutError::Timeout);
            }
        }
    }

    pub(super) fn add_sender(&self) {
        self.0.lock().senders += 1;
    }

    pub(super) fn remove_sender(&self) {
        let mut state = self.0.lock();
        state.senders -= 1;
        if state.senders == 0 {
            wait_list::wake_all(state, |state| &mut state.receiving);
        }
    }

    pub(super) fn remove_receiver(&self) {
        let mut state = self.0.lock();
        state.has_receiver = false;
        let unread = mem::take(&mut state.buffer);
        // They stay on the list, each to take its own message back.
        let blocked: Vec<_> = state.sending.threads().cloned().collect();
        drop(state);
        blocked.iter().for_each(Unparker::unpark);
        drop(unread);
    }
}
