//! `minos trace`.

mod destination;
mod timeline;

use std::io;
use std::os::fd::BorrowedFd;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use minos_host::text::{format_duration, parse_duration};
use minos_protocol::socket::ClientError;
use minos_protocol::trace::{Arrival, PATIENCE, Subscription};

use crate::interrupt;
use crate::layout::count;
use crate::output::{Failure, say};
use crate::status::Socket;
use destination::Destination;
use timeline::{Summary, Timeline};

#[derive(clap::Args)]
#[command(after_help = "\
It records until Ctrl-C, the end of --duration or the end of the daemon. Open
the file at https://ui.perfetto.dev. Only the daemon's user and root may trace.

Examples:
  minos trace
  minos trace --duration 10s --output build.json")]
pub struct Arguments {
    /// Where to write, or - for standard output [default: a new minos-trace.json]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Stop after this long, such as 500ms or 10s
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    duration: Option<Duration>,
    #[command(flatten)]
    socket: Socket,
}

/// Why the recording stopped.
enum Ending {
    /// The daemon sent its last batch.
    Whole,
    /// It did not, for this reason.
    CutShort(&'static str),
    Unintelligible(ClientError),
}

struct Recording {
    subscription: Subscription,
    timeline: Timeline,
    destination: Destination,
}

pub fn run(arguments: Arguments) -> Result<(), Failure> {
    // First, so that an earlier trace is not overwritten for nothing.
    let (subscription, first) = Subscription::start(&arguments.socket.path())?;
    let deadline = arguments.duration.map(|duration| Instant::now() + duration);
    let recording = Recording {
        subscription,
        timeline: Timeline::new(first),
        destination: Destination::open(arguments.output)?,
    };
    interrupt::deferred(|signals| recording.run(deadline, signals))
        .map_err(|error| Failure::new(error, "check the limits that `ulimit -a` shows"))?
}

impl Recording {
    fn run(mut self, deadline: Option<Instant>, signals: BorrowedFd<'_>) -> Result<(), Failure> {
        let name = self.destination.name().to_owned();
        let (ending, summary) = match self.record(deadline, signals) {
            Ok(outcome) => outcome,
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => return Ok(()),
            Err(error) => {
                self.destination.salvage(timeline::END);
                return Err(Failure::new(
                    format!("cannot write the trace to {name}: {error}"),
                    "free some space, or pass another --output",
                ));
            }
        };
        say(&format!(
            "wrote {name}: {} in {}, {} dropped",
            count(summary.tenures as usize, "tenure"),
            format_duration(summary.duration),
            summary.dropped,
        ));
        if summary.dropped > 0 {
            let cause = "the trace has gaps, because it was not read as fast as it was made";
            Failure::new(
                cause,
                "write to a faster disk, and do not stop `minos trace`",
            )
            .warn();
        }
        match ending {
            Ending::Whole => {}
            Ending::CutShort(cause) => Failure::new(
                format!("{cause}, so the last events are missing and not counted"),
                "the file is good up to the daemon's last report",
            )
            .warn(),
            Ending::Unintelligible(error) => return Err(error.into()),
        }
        Ok(())
    }

    /// Fails only if the destination does.
    fn record(
        &mut self,
        deadline: Option<Instant>,
        signals: BorrowedFd<'_>,
    ) -> io::Result<(Ending, Summary)> {
        self.destination.write(&self.timeline.take_text())?;
        let name = self.destination.name();
        // `minos bench watching` waits for the first two words.
        say(&format!("tracing to {name}; Ctrl-C ends it"));
        let ending = self.follow(deadline, signals)?;
        let summary = self.timeline.finish(matches!(ending, Ending::Whole));
        self.destination.write(&self.timeline.take_text())?;
        Ok((ending, summary))
    }

    fn follow(&mut self, deadline: Option<Instant>, signals: BorrowedFd<'_>) -> io::Result<Ending> {
        let (mut is_ending, mut has_had_signal) = (false, false);
        loop {
            if !is_ending && (has_had_signal || deadline.is_some_and(|it| it <= Instant::now())) {
                self.subscription.ask_to_end();
                is_ending = true;
            }
            let until = is_ending.then(|| Instant::now() + PATIENCE).or(deadline);
            match self.subscription.next_batch(until, Some(signals)) {
                Ok(Arrival::Message(batch)) => {
                    let is_last = batch.is_last;
                    self.timeline.add(batch);
                    self.destination.write(&self.timeline.take_text())?;
                    if is_last {
                        return Ok(Ending::Whole);
                    }
                }
                // `timeout` and `sudo` may send two, so a second signal does not cut the wait short.
                Ok(Arrival::Interrupted) => {
                    // A signal is the usual way to end. Taking it keeps it from being fatal later.
                    let _ = nix::unistd::read(signals, &mut [0; 512]);
                    has_had_signal = true;
                }
                Ok(Arrival::TimedOut) if !is_ending => {}
                Ok(Arrival::TimedOut) => return Ok(Ending::CutShort("the daemon does not answer")),
                Ok(Arrival::Closed) => return Ok(Ending::CutShort("the daemon went away")),
                Err(error) => return Ok(Ending::Unintelligible(error)),
            }
        }
    }
}
