//! The stream of tenures that a daemon sends to `minos trace`.
//!
//! The reply to [`Request::Trace`] holds the first [`Batch`], and each further line is another. A
//! batch stands on its own, so the daemon can leave out any that a slow reader has no room for. The
//! reader asks for the last one by shutting down its side of the socket.

use std::io::{self, Read};
use std::net::Shutdown;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::message::{self, Reply, Request};
use crate::socket::{Call, ClientError};

/// How long a daemon may take to send a batch that has been asked for.
pub const PATIENCE: Duration = Duration::from_secs(5);

/// The longest line that a reader takes.
const MAX_LINE_BYTES: usize = 64 << 20;

/// What happened in one span of time. Times are nanoseconds on the daemon's monotonic clock.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Batch {
    /// Where the batch before it ended.
    pub since: u64,
    /// When it was made.
    pub until: u64,
    /// The policy throughout.
    pub policy: String,
    /// The daemon's CPUs throughout.
    pub cpus: Vec<u32>,
    /// Whether those are virtual.
    pub virtual_cpus: bool,
    /// How many tenures ended in earlier batches. It tells a reader how many it has missed.
    pub ended_before: u64,
    /// The tenures that the daemon saw end.
    pub ended: Vec<Tenure>,
    /// Those that were going on at `until`.
    pub open: Vec<Tenure>,
    /// The jobs of both lists, by ascending id.
    pub jobs: Vec<Job>,
    /// Whether the stream ends here.
    pub is_last: bool,
}

/// One job's time on one core.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Tenure {
    /// The core's CPU number.
    pub cpu: u32,
    /// The job's id.
    pub job: u64,
    /// When it got the core.
    pub start: u64,
    /// When it lost it, or the end of the batch.
    pub end: u64,
    /// Why it got it, such as `D.2`.
    pub rule: Option<String>,
    /// Whether the departing worker woke this job's itself.
    pub direct: bool,
    /// Whether its first worker had last run on this core.
    pub affinity: bool,
}

/// Who a tenure's job is.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Job {
    /// Its id in a status.
    pub id: u64,
    /// The process.
    pub pid: i32,
    /// Its user's id.
    pub user: u32,
    /// What it calls itself. Untrusted text.
    pub name: String,
}

/// How a wait for the daemon ended.
#[derive(Debug)]
pub enum Arrival<T = Batch> {
    /// The daemon sent this.
    Message(T),
    /// The caller's descriptor became readable.
    Interrupted,
    /// The deadline passed.
    TimedOut,
    /// The daemon hung up.
    Closed,
}

/// A reader's end of the stream.
pub struct Subscription {
    stream: UnixStream,
    buffer: Vec<u8>,
    /// So much of `buffer` is known to hold no newline.
    searched: usize,
}

impl Subscription {
    /// Subscribes to the daemon at `path`. The trace begins at the end of the batch returned.
    pub fn start(path: &Path) -> Result<(Self, Batch), ClientError> {
        // `Call::finish` would drop what follows the reply.
        let call = Call::start(path, &Request::Trace)?;
        let mut this = Self {
            stream: call.as_fd().try_clone_to_owned()?.into(),
            buffer: Vec::new(),
            searched: 0,
        };
        match this.receive(Some(Instant::now() + PATIENCE), None)? {
            Arrival::Message(Reply::Trace(batch)) => Ok((this, batch)),
            Arrival::Message(Reply::Refused { reason }) => Err(ClientError::Refused(reason)),
            Arrival::Message(_) => Err(ClientError::Unexpected),
            Arrival::Interrupted | Arrival::TimedOut => Err(ClientError::TimedOut),
            Arrival::Closed => Err(ClientError::Io(io::ErrorKind::UnexpectedEof.into())),
        }
    }

    /// Waits for the next batch, until `deadline` passes or `interrupt` becomes readable.
    pub fn next_batch(
        &mut self,
        deadline: Option<Instant>,
        interrupt: Option<BorrowedFd<'_>>,
    ) -> Result<Arrival, ClientError> {
        self.receive(deadline, interrupt)
    }

    /// Asks for the last batch. Others may still come before it.
    pub fn ask_to_end(&self) {
        // This fails only if the daemon has gone, which the next read shows.
        let _ = self.stream.shutdown(Shutdown::Write);
    }

    fn receive<T: DeserializeOwned>(
        &mut self,
        deadline: Option<Instant>,
        interrupt: Option<BorrowedFd<'_>>,
    ) -> Result<Arrival<T>, ClientError> {
        loop {
            let fresh = &self.buffer[self.searched..];
            if let Some(offset) = fresh.iter().position(|&byte| byte == b'\n') {
                let end = std::mem::take(&mut self.searched) + offset;
                let message = message::decode(&self.buffer[..end]);
                self.buffer.drain(..=end);
                return Ok(Arrival::Message(message?));
            }
            self.searched = self.buffer.len();
            if self.searched >= MAX_LINE_BYTES {
                return Err(ClientError::Unexpected);
            }
            if let Some(arrival) = self.fill(deadline, interrupt)? {
                return Ok(arrival);
            }
        }
    }

    /// Waits for more bytes, or says why there will be none.
    fn fill<T>(
        &mut self,
        deadline: Option<Instant>,
        interrupt: Option<BorrowedFd<'_>>,
    ) -> io::Result<Option<Arrival<T>>> {
        let left = deadline.map(|it| it.saturating_duration_since(Instant::now()));
        let timeout = left.map_or(PollTimeout::NONE, |left| {
            PollTimeout::try_from(left.as_micros().div_ceil(1000)).unwrap_or(PollTimeout::MAX)
        });
        let watched = [self.stream.as_fd()].into_iter().chain(interrupt);
        let mut fds = Vec::from_iter(watched.map(|fd| PollFd::new(fd, PollFlags::POLLIN)));
        match poll(&mut fds, timeout) {
            Ok(0) if left == Some(Duration::ZERO) => return Ok(Some(Arrival::TimedOut)),
            Ok(0) | Err(nix::Error::EINTR) => return Ok(None),
            ready => ready?,
        };
        if fds.get(1).is_some_and(|it| it.any() != Some(false)) {
            return Ok(Some(Arrival::Interrupted));
        }
        let mut chunk = [0; 64 * 1024];
        match (&self.stream).read(&mut chunk) {
            Ok(0) => return Ok(Some(Arrival::Closed)),
            Ok(count) => self.buffer.extend_from_slice(&chunk[..count]),
            Err(error) => match error.kind() {
                io::ErrorKind::ConnectionReset => return Ok(Some(Arrival::Closed)),
                io::ErrorKind::WouldBlock | io::ErrorKind::Interrupted => {}
                _ => return Err(error),
            },
        }
        Ok(None)
    }
}
