//! Sending batches of tenures to those who trace. Nothing here waits for a reader.

use std::collections::VecDeque;
use std::io::{self, Read};
use std::net::Shutdown;
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::time::{Duration, Instant};

use minos_host::{clock, descriptors};
use minos_protocol::message::{self, Reply};
use minos_protocol::trace::Batch;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use super::Server;
use crate::limits;
use crate::poller::Source;

/// The most time between batches, in nanoseconds.
const PERIOD: u64 = 250_000_000;
/// A batch goes early once so many tenures have ended, which keeps the daemon's pause short.
const BATCH_TENURES: usize = 1024;
/// How long a daemon that has let its jobs go gives readers to take what is left.
const LINGER: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(super) struct Tracers {
    readers: Vec<Reader>,
    /// When the last batch was made, and how many tenures had ended by then.
    last: (u64, u64),
}

struct Reader {
    /// The number that it had as a client.
    number: u64,
    stream: UnixStream,
    /// Lines, of which the first has been sent up to `sent`.
    queue: VecDeque<Arc<[u8]>>,
    sent: usize,
    queued_bytes: usize,
    /// Its last batch is in the queue.
    is_ending: bool,
    is_gone: bool,
}

impl Reader {
    fn has_room(&self) -> bool {
        !self.is_ending && self.queued_bytes < limits::TRACE_BACKLOG_BYTES
    }

    fn send(&mut self, line: Arc<[u8]>) {
        self.queued_bytes += line.len();
        self.queue.push_back(line);
        self.flush();
    }

    fn flush(&mut self) {
        while let Some(line) = self.queue.front() {
            match descriptors::send(&self.stream, &line[self.sent..], &[]) {
                Ok(count) => self.sent += count,
                Err(error) => {
                    self.is_gone |= error.kind() != io::ErrorKind::WouldBlock;
                    return;
                }
            }
            if self.sent == line.len() {
                self.queued_bytes -= std::mem::take(&mut self.sent);
                self.queue.pop_front();
            }
        }
    }

    /// A reader has nothing to say but that it has had enough.
    fn has_spoken(&self) -> bool {
        let heard = (&self.stream).read(&mut [0]);
        !heard.is_err_and(|error| error.kind() == io::ErrorKind::WouldBlock)
    }

    fn is_done(&self) -> bool {
        self.is_gone || (self.is_ending && self.queue.is_empty())
    }
}

impl Tracers {
    /// When the next batch is due, if anybody wants one.
    pub fn deadline(&self) -> Option<u64> {
        let is_wanted = self.readers.iter().any(|reader| !reader.is_ending);
        is_wanted.then_some(self.last.0 + PERIOD)
    }

    /// Sends `batch` to those with room for it, and as their last to those that `ends`.
    fn send(&mut self, batch: &mut Batch, ends: impl Fn(&Reader) -> bool) {
        let mut lines: [Option<Arc<[u8]>>; 2] = [None, None];
        for reader in self.readers.iter_mut().filter(|it| !it.is_ending) {
            batch.is_last = ends(reader);
            if batch.is_last || reader.has_room() {
                let line = &mut lines[usize::from(batch.is_last)];
                let line = line.get_or_insert_with(|| message::encode(batch).into());
                reader.is_ending = batch.is_last;
                reader.send(line.clone());
            }
        }
        batch.is_last = false;
    }

    /// The only wait for readers, once there is nobody else to serve.
    pub fn linger(self) {
        let end = Instant::now() + LINGER;
        for mut reader in self.readers {
            reader.flush();
            while !reader.is_done()
                && let Some(left) = end.checked_duration_since(Instant::now())
            {
                let room = PollFd::new(reader.stream.as_fd(), PollFlags::POLLOUT);
                let timeout = PollTimeout::try_from(left).unwrap_or(PollTimeout::ZERO);
                let _ = poll(&mut [room], timeout);
                reader.flush();
            }
            let _ = reader.stream.shutdown(Shutdown::Both);
        }
    }
}

impl Server {
    /// Makes a reader of the client `number`, whose socket stays watched under that number.
    pub(super) fn add_tracer(&mut self, number: u64, stream: &UnixStream) -> Result<(), String> {
        if self.tracers.readers.len() >= limits::TRACERS {
            return Err(format!(
                "the daemon has its limit of {} traces; end one",
                limits::TRACERS
            ));
        }
        let exhausted = |error| format!("the daemon is out of resources: {error}");
        let stream = stream.try_clone().map_err(exhausted)?;
        self.poller
            .watch(&stream, Source::Client(number))
            .map_err(|errno| exhausted(errno.into()))?;
        let mut reader = Reader {
            number,
            stream,
            queue: VecDeque::new(),
            sent: 0,
            queued_bytes: 0,
            is_ending: false,
            is_gone: false,
        };
        self.exchange.keep_journal(true);
        let first = self.cut_batch(clock::now(), |_| false);
        reader.send(message::encode(&Reply::Trace(first)).into());
        self.tracers.readers.push(reader);
        Ok(())
    }

    /// The socket of the client `number` has news. Nothing happens unless that is a reader.
    pub(super) fn advance_tracer(&mut self, number: u64) {
        let mut readers = self.tracers.readers.iter_mut();
        let Some(reader) = readers.find(|it| it.number == number) else {
            return;
        };
        reader.flush();
        if !reader.is_ending && reader.has_spoken() {
            self.cut_batch(clock::now(), |it| it.number == number);
        }
    }

    /// Sends a batch if one is due, and hangs up on readers that are done.
    pub(super) fn serve_tracers(&mut self, now: u64) {
        // Every batch repeats the open tenures, which should stay a small part of it.
        let most = BATCH_TENURES.max(4 * self.exchange.cpus().len());
        let is_due = |due| due <= now || self.exchange.journal_length() >= most;
        if self.tracers.deadline().is_some_and(is_due) {
            self.cut_batch(clock::now(), |_| false);
        }
        for reader in self.tracers.readers.extract_if(.., |it| it.is_done()) {
            self.poller.forget(&reader.stream);
            let _ = reader.stream.shutdown(Shutdown::Both);
        }
        self.exchange
            .keep_journal(self.tracers.deadline().is_some());
    }

    /// Ends the current batch. A batch has one policy and one set of CPUs, so call this before
    /// either changes.
    pub(super) fn end_batch(&mut self, now: u64) {
        if self.tracers.deadline().is_some() {
            self.cut_batch(now, |_| false);
        }
    }

    /// Sends every reader its last batch.
    pub(super) fn end_traces(&mut self, now: u64) {
        self.cut_batch(now, |_| true);
    }

    fn cut_batch(&mut self, now: u64, ends: impl Fn(&Reader) -> bool) -> Batch {
        let (since, ended_before) = self.tracers.last;
        let mut batch = Batch {
            since,
            ended_before,
            ..self.exchange.take_batch(now.max(since))
        };
        self.tracers.last = (batch.until, ended_before + batch.ended.len() as u64);
        self.tracers.send(&mut batch, ends);
        batch
    }
}
