//! Why a daemon cannot start or go on.

use std::io;
use std::path::{Path, PathBuf};

use minos_host::CpuSet;
use minos_host::text::printable;
use minos_protocol::Shape;

/// A reason for the daemon to stop. [`Error::help`] gives the way out.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The CPU list names a CPU that the daemon may not use.
    #[error("CPU {cpu} is not available to this process (allowed: {allowed})")]
    CpuNotAllowed {
        /// The first such CPU.
        cpu: u32,
        /// The CPUs that it may use.
        allowed: CpuSet,
    },
    /// There are no cores, or too many.
    #[error("cannot manage {0} cores")]
    CoreCount(usize),
    /// The configuration file cannot be used.
    #[error("{}: {cause}", place(path, *line))]
    #[non_exhaustive]
    File {
        /// The file.
        path: PathBuf,
        /// The line at fault, from 1, if any one is.
        line: Option<usize>,
        /// What is wrong.
        cause: String,
        /// How to put it right.
        help: String,
    },
    /// Another daemon has the socket.
    #[error("another minosd is already running on {}", shown(.0))]
    AlreadyRunning(PathBuf),
    /// The socket cannot be made.
    #[error("cannot listen on {}: {cause}", shown(path))]
    Socket {
        /// Where it was to be.
        path: PathBuf,
        /// What stood in the way.
        cause: io::Error,
    },
    /// The system refused something that the daemon cannot do without.
    #[error("the system refused a resource: {0}")]
    System(#[from] io::Error),
}

impl Error {
    /// What the user can do about it.
    pub fn help(&self) -> String {
        match self {
            Self::CpuNotAllowed { allowed, .. } => {
                format!("pass --cpus {allowed}, or leave --cpus out to use them all")
            }
            Self::CoreCount(_) => format!("give it from 1 to {} cores", Shape::MAX_CORES),
            Self::File { help, .. } => help.clone(),
            Self::AlreadyRunning(_) => {
                "use that one (see `minos status`), stop it, or pass another --socket".into()
            }
            Self::Socket { .. } => {
                "pass --socket with a short path in a directory that you can write to".into()
            }
            Self::System(_) => "check the limits that `ulimit -a` shows".into(),
        }
    }
}

impl From<nix::Error> for Error {
    fn from(errno: nix::Error) -> Self {
        Self::System(errno.into())
    }
}

fn place(path: &Path, line: Option<usize>) -> String {
    shown(path) + &line.map_or_else(String::new, |line| format!(", line {line}"))
}

pub(crate) fn shown(path: &Path) -> String {
    printable(&path.to_string_lossy())
}
