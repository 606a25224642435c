//! Asking the daemon for its status again and again, without holding up the keyboard.

use std::os::fd::{AsFd, BorrowedFd};
use std::time::{Duration, Instant};

use minos_protocol::message::{Reply, Request};
use minos_protocol::socket::{Call, ClientError};
use minos_protocol::status::Status;

use crate::status::Socket;

/// How long an answer may take, and how soon a daemon that gave none is tried again.
const PATIENCE: Duration = Duration::from_secs(1);

pub struct Feed<'a> {
    socket: &'a Socket,
    interval: Duration,
    /// One at a time, so that calls do not pile up in a stopped daemon's backlog.
    call: Option<Call>,
    /// When the next call starts, or the one in progress is late.
    due: Instant,
}

impl<'a> Feed<'a> {
    pub fn new(socket: &'a Socket, interval: Duration) -> Self {
        Self {
            socket,
            interval,
            call: None,
            due: Instant::now(),
        }
    }

    /// Becomes readable when the daemon answers.
    pub fn pending(&self) -> Option<BorrowedFd<'_>> {
        self.call.as_ref().map(AsFd::as_fd)
    }

    /// How long [`Self::advance`] can wait if no answer comes.
    pub fn patience(&self) -> Duration {
        self.due.saturating_duration_since(Instant::now())
    }

    /// Does whatever is due, and gives any news of the daemon.
    pub fn advance(&mut self, is_answered: bool) -> Option<Result<Status, ClientError>> {
        let news = match self.call.take_if(|_| is_answered) {
            Some(call) => call.finish(PATIENCE).and_then(|it| match it.reply {
                Reply::Status(status) => Ok(status),
                _ => Err(ClientError::Unexpected),
            }),
            None if Instant::now() < self.due => return None,
            None if self.call.is_some() => Err(ClientError::TimedOut),
            None => match Call::start(&self.socket.path(), &Request::Status) {
                Ok(call) => {
                    (self.call, self.due) = (Some(call), Instant::now() + PATIENCE);
                    return None;
                }
                Err(error) => Err(error),
            },
        };
        let pause = match news {
            Ok(_) => self.interval,
            Err(_) => self.interval.min(PATIENCE),
        };
        self.due = Instant::now() + pause;
        Some(news)
    }
}
