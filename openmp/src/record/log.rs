//! Sending one leader's rounds to `minos profile`.

use std::io::Write;
use std::net::Shutdown;
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixStream;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::{io, mem};

use minos_host::{Tid, clock, process};
use minos_protocol::message;
use minos_protocol::recording::{Batch, Round};
use nix::sys::socket::{MsgFlags, send};
use nix::time::ClockId;

use super::stopwatch::cpu_time;
use crate::settings;

/// Rounds wait for at most this long while others follow them. A process that is killed, or ends
/// with `_exit`, loses those that are waiting.
const BATCH_NS: u64 = 5_000_000;

/// The CPU time of the process that has been reported.
static REPORTED: AtomicU64 = AtomicU64::new(0);

/// For a fork child, whose clock starts again.
pub(super) fn forget() {
    REPORTED.store(0, Relaxed);
}

#[derive(Default)]
pub(super) struct Log {
    rounds: Vec<Round>,
    /// The one that is under way.
    next: Round,
    last_sent: u64,
    /// How long the thread had waited for a CPU by then.
    delay: u64,
}

fn run_delay() -> u64 {
    process::run_delay(Tid::current()).map_or(0, |it| it.as_nanos() as u64)
}

impl Log {
    /// The thread has worked alone for `serial_ns` since its last round.
    pub fn add_serial(&mut self, serial_ns: u64) {
        let mut began = clock::now().saturating_sub(serial_ns);
        if began > self.next.began + BATCH_NS {
            began = began.saturating_sub(run_delay().saturating_sub(self.delay));
        }
        self.next.began = self.next.began.max(began);
        self.next.serial_ns += serial_ns;
    }

    pub fn add_threads(&mut self, threads_ns: Vec<u64>) {
        let ended = clock::now();
        self.rounds.push(Round {
            ended,
            threads_ns,
            ..mem::take(&mut self.next)
        });
        self.next.began = ended;
        if ended > self.last_sent + BATCH_NS {
            self.send();
        }
    }

    /// Nothing is lost if nobody listens: the recording is over then.
    pub fn send(&mut self) {
        let used = cpu_time(ClockId::CLOCK_PROCESS_CPUTIME_ID);
        let batch = Batch {
            thread: Tid::current().0,
            process_ns: used.saturating_sub(REPORTED.fetch_max(used, Relaxed)),
            rounds: mem::take(&mut self.rounds),
        };
        let order = settings::get().recording.as_ref();
        if let Some(Ok(stream)) = order.map(|it| UnixStream::connect(&it.socket)) {
            let mut stream = WithoutSigpipe(stream);
            let _ = stream.write_all(&message::encode(&batch));
            // A fork child may have a copy, and the reader waits for the end.
            let _ = stream.0.shutdown(Shutdown::Write);
        }
        (self.last_sent, self.delay) = (clock::now(), run_delay());
    }
}

/// Unlike a Rust program, this one may die of SIGPIPE.
struct WithoutSigpipe(UnixStream);

impl Write for WithoutSigpipe {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        Ok(send(self.0.as_raw_fd(), bytes, MsgFlags::MSG_NOSIGNAL)?)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
