//! Looking for a daemon to join, without ever waiting for one.

use std::io::{self, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::time::{Duration, Instant};

use minos_protocol::socket::{Call, ClientError};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use super::Link;
use crate::pool::Settings;

/// Between attempts to join.
const RETRY: Duration = Duration::from_millis(400);

#[derive(Default)]
pub(super) struct Applicant {
    /// A stopped daemon answers this when it goes on.
    call: Option<Call>,
    last_attempt: Option<Instant>,
    has_complained: bool,
}

impl Applicant {
    /// Makes the next attempt due now, with what the job knows now.
    pub fn hurry(&mut self) {
        (self.call, self.last_attempt) = (None, None);
    }

    /// What to wait on, besides the next attempt.
    pub fn pending(&self) -> Option<BorrowedFd<'_>> {
        self.call.as_ref().map(Call::as_fd)
    }

    /// Calls the daemon if it is time to, and gives it `patience_ms` to answer.
    pub fn try_to_join(&mut self, settings: &Settings, patience_ms: u16) -> Option<Link> {
        if self.call.is_none() && self.last_attempt.is_none_or(|last| last.elapsed() >= RETRY) {
            self.last_attempt = Some(Instant::now());
            let call = Link::apply(&settings.socket()?, settings);
            self.call = call.map_err(|error| self.complain(&error)).ok();
        }
        let mut answer = [PollFd::new(self.pending()?, PollFlags::POLLIN)];
        poll(&mut answer, PollTimeout::from(patience_ms))
            .ok()
            .filter(|&ready| ready > 0)?;
        Link::join(self.call.take()?)
            .map_err(|error| self.complain(&error))
            .ok()
    }

    /// Tells the user, once, why a daemon that is there cannot be used.
    fn complain(&mut self, error: &ClientError) {
        use io::ErrorKind::{ConnectionReset, UnexpectedEof};
        // These come and go with the daemon, and are no news.
        let is_passing = match error {
            ClientError::NoDaemon(_) | ClientError::TimedOut => true,
            ClientError::Io(error) => matches!(error.kind(), UnexpectedEof | ConnectionReset),
            _ => false,
        };
        if !is_passing && !std::mem::replace(&mut self.has_complained, true) {
            let _ = writeln!(
                io::stderr(),
                "minos: warning: running without the daemon: {error}"
            );
        }
    }
}
