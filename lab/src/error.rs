//! Why an experiment has no result.

use std::io;

use minos_apps::App;
use minos_host::text::printable;

use crate::Scheduler;

/// A reason for an experiment to stop. [`Error::help`] gives the way out.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The caller asked it to stop.
    #[error("interrupted")]
    Interrupted,
    /// The private daemon did not start, or could not with these cores.
    #[error(transparent)]
    Daemon(#[from] minosd::Error),
    /// A job did not deliver its result.
    #[error("{app} failed: {}", printable(cause))]
    Job {
        /// The job's application.
        app: App,
        /// How it ended, and what it said.
        cause: String,
    },
    /// One of a benchmark's programs did not deliver its samples.
    #[error("a benchmark failed: {}", printable(.0))]
    Probe(String),
    /// The same input gave two results.
    #[error("{app} gave checksum {} under {} but {} under {}", first.1, first.0, second.1, second.0)]
    ChecksumsDiffer {
        /// The application.
        app: App,
        /// Its first run and checksum.
        first: (Scheduler, String),
        /// The run that disagrees.
        second: (Scheduler, String),
    },
    /// The jobs of `minos grain` did not deliver their times.
    #[error("the experiment failed: {}", printable(.0))]
    Grain(String),
    /// One of them gave two results for the same input.
    #[error("a job gave one checksum under {0} and another under {1}")]
    GrainChecksums(Scheduler, Scheduler),
    /// A measurement was asked for on a CPU that is out of reach.
    #[error("CPU {cpu} is not available to this process (allowed: {allowed})")]
    CpuNotAllowed {
        /// The CPU.
        cpu: u32,
        /// Those that would do.
        allowed: minos_host::CpuSet,
    },
    /// A saved result is in the way or cannot be read.
    #[error(transparent)]
    Store(#[from] crate::store::StoreError),
    /// The system refused something.
    #[error("cannot run the experiment: {0}")]
    System(#[from] io::Error),
}

impl Error {
    /// What the user can do about it.
    pub fn help(&self) -> String {
        let help = match self {
            Self::Daemon(minosd::Error::Socket { .. }) => {
                "set TMPDIR to a directory with a short path that you can write to"
            }
            Self::Daemon(error) => return error.help(),
            Self::Store(error) => error.help(),
            Self::CpuNotAllowed { .. } => "pass one of those, or leave --cpu out",
            Self::Probe(_) => "run it again with nothing else running, or name the other groups",
            Self::Interrupted => "run it again and let it finish",
            Self::Job { .. } => "if it ran short of memory, pass a --scale below 1",
            Self::Grain(_) => "run it again with nothing else running, or a smaller --working-set",
            Self::ChecksumsDiffer { .. } | Self::GrainChecksums(..) => {
                "this is a bug in Minos or a hardware fault: please report it with the command line"
            }
            Self::System(_) => {
                "check that you can write to TMPDIR, and the limits that `ulimit -a` shows"
            }
        };
        help.into()
    }
}
