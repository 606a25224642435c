//! Channels with the interface of [`std::sync::mpsc`].

mod shared;

use std::fmt;
use std::sync::Arc;
use std::sync::mpsc::{RecvError, RecvTimeoutError, SendError, TryRecvError, TrySendError};
use std::time::{Duration, Instant};

use shared::Shared;

/// Creates a channel that holds any number of messages, so sending never waits.
///
/// ```
/// # minos::Builder::new().standalone().build_global().unwrap();
/// let (sender, receiver) = minos::sync::channel();
/// for n in 1..=4 {
///     let sender = sender.clone();
///     minos::spawn(move || sender.send(n * n).unwrap());
/// }
/// drop(sender);
/// assert_eq!(receiver.iter().sum::<u32>(), 30);
/// ```
pub fn channel<T>() -> (Sender<T>, Receiver<T>) {
    let (sender, receiver) = sync_channel(usize::MAX);
    (Sender(sender), receiver)
}

/// Creates a channel that holds up to `capacity` messages.
///
/// With a capacity of 0, each send waits for a receive.
///
/// ```
/// # minos::Builder::new().standalone().build_global().unwrap();
/// let (sender, receiver) = minos::sync::sync_channel(2);
/// minos::spawn(move || (0..100).try_for_each(|n| sender.send(n)));
/// assert!(receiver.into_iter().eq(0..100));
/// ```
pub fn sync_channel<T>(capacity: usize) -> (SyncSender<T>, Receiver<T>) {
    let shared = Arc::new(Shared::new(capacity));
    (SyncSender(Arc::clone(&shared)), Receiver(shared))
}

/// The sending end of a [`channel`]. Clone it to send from several threads.
pub struct Sender<T>(SyncSender<T>);

impl<T> Sender<T> {
    /// Sends `message` without waiting, or returns it if the receiver is gone.
    pub fn send(&self, message: T) -> Result<(), SendError<T>> {
        self.0.send(message)
    }
}

impl<T> Clone for Sender<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

/// The sending end of a [`sync_channel`]. Clone it to send from several threads.
pub struct SyncSender<T>(Arc<Shared<T>>);

impl<T> SyncSender<T> {
    /// Waits for room and sends `message`, or returns it if the receiver goes first.
    pub fn send(&self, message: T) -> Result<(), SendError<T>> {
        self.0.send(message)
    }

    /// Sends `message` if there is room or the receiver is waiting, or else returns it.
    ///
    /// This never lets another thread run, so a loop around it must call
    /// [`yield_now`](crate::yield_now).
    pub fn try_send(&self, message: T) -> Result<(), TrySendError<T>> {
        self.0.try_send(message)
    }
}

impl<T> Clone for SyncSender<T> {
    fn clone(&self) -> Self {
        self.0.add_sender();
        Self(Arc::clone(&self.0))
    }
}

impl<T> Drop for SyncSender<T> {
    fn drop(&mut self) {
        self.0.remove_sender();
    }
}

/// The receiving end of a channel. Dropping it drops the unread messages.
///
/// Threads may share it by reference; each message goes to one of them.
pub struct Receiver<T>(Arc<Shared<T>>);

impl<T> Receiver<T> {
    /// Waits for a message. Fails once the channel is empty and every sender is gone.
    pub fn recv(&self) -> Result<T, RecvError> {
        self.0.recv(None).map_err(|_| RecvError)
    }

    /// Like [`recv`](Self::recv), but gives up after `timeout`.
    pub fn recv_timeout(&self, timeout: Duration) -> Result<T, RecvTimeoutError> {
        self.0.recv(Instant::now().checked_add(timeout))
    }

    /// Takes a message if one is ready.
    ///
    /// This never lets another thread run, so a loop around it must call
    /// [`yield_now`](crate::yield_now).
    pub fn try_recv(&self) -> Result<T, TryRecvError> {
        self.0.try_recv()
    }

    /// Waits for each message in turn, until every sender is gone.
    pub fn iter(&self) -> Iter<'_, T> {
        Iter(self)
    }

    /// Takes the messages that are ready, without waiting.
    pub fn try_iter(&self) -> TryIter<'_, T> {
        TryIter(self)
    }
}

impl<T> Drop for Receiver<T> {
    fn drop(&mut self) {
        self.0.remove_receiver();
    }
}

/// The iterator of [`Receiver::iter`].
#[derive(Debug)]
pub struct Iter<'a, T>(&'a Receiver<T>);

/// The iterator of [`Receiver::try_iter`].
#[derive(Debug)]
pub struct TryIter<'a, T>(&'a Receiver<T>);

/// Like [`Iter`], but owns its [`Receiver`].
#[derive(Debug)]
pub struct IntoIter<T>(Receiver<T>);

impl<T> Iterator for Iter<'_, T> {
    type Item = T;

    fn next(&mut self) -> Option<T> {
        self.0.recv().ok()
    }
}

impl<T> Iterator for TryIter<'_, T> {
    type Item = T;

    fn next(&mut self) -> Option<T> {
        self.0.try_recv().ok()
    }
}

impl<T> Iterator for IntoIter<T> {
    type Item = T;

    fn next(&mut self) -> Option<T> {
        self.0.recv().ok()
    }
}

impl<'a, T> IntoIterator for &'a Receiver<T> {
    type Item = T;
    type IntoIter = Iter<'a, T>;

    fn into_iter(self) -> Iter<'a, T> {
        self.iter()
    }
}

impl<T> IntoIterator for Receiver<T> {
    type Item = T;
    type IntoIter = IntoIter<T>;

    fn into_iter(self) -> IntoIter<T> {
        IntoIter(self)
    }
}

impl<T> fmt::Debug for Sender<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sender").finish_non_exhaustive()
    }
}

impl<T> fmt::Debug for SyncSender<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SyncSender").finish_non_exhaustive()
    }
}

impl<T> fmt::Debug for Receiver<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Receiver").finish_non_exhaustive()
    }
}
