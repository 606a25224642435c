//! A runtime's options.

use std::io::Write;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::str::FromStr;
use std::{env, io};

use minos_host::affinity;
use minos_protocol::Shape;
use minos_protocol::message::Weight;
use minos_protocol::supervision::Supervision;

use crate::pool::{Seek, Settings};
use crate::runtime::{self, Runtime};

pub(crate) const DEFAULT_STACK_SIZE: usize = 2 << 20;
const STACK_SIZES: std::ops::RangeInclusive<usize> = (64 << 10)..=(1 << 30);

/// Sets up a [`Runtime`], or the global one that the free functions use.
///
/// ```
/// let runtime = minos::Builder::new().name("indexer").max_cores(2).standalone().build()?;
/// assert_eq!(runtime.run(|| minos::join(|| 1, || 2)), (1, 2));
/// # Ok::<(), minos::BuildError>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Builder {
    name: Option<String>,
    max_cores: Option<usize>,
    weight: Option<f64>,
    prints_stats: Option<bool>,
    stack_size: Option<usize>,
    daemon: Seek,
}

/// Why a runtime could not start. A missing daemon is never the reason.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum BuildError {
    /// [`Builder::max_cores`] is out of range.
    #[error("max_cores is {0}; use 1 to {most}, or leave it unset", most = Shape::MAX_CORES)]
    MaxCores(usize),
    /// [`Builder::stack_size`] is out of range.
    #[error("stack_size is {0} bytes; use 64 KiB to 1 GiB")]
    StackSize(usize),
    /// [`Builder::weight`] is out of range.
    #[error("weight is {0}; use 0.01 to 100")]
    Weight(f64),
    /// [`Builder::build_global`] came too late.
    #[error(
        "the global runtime has started already; call build_global before any other Minos call"
    )]
    AlreadyStarted,
    /// The system refused memory, a descriptor or a thread.
    #[error("cannot start the Minos runtime: {0}; check the limits that `ulimit -a` shows")]
    System(#[from] io::Error),
}

impl Builder {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// The job's name in `minos status`. The default is `MINOS_NAME`, or the program's file name.
    pub fn name(mut self, name: impl Into<String>) -> Self {
        self.name = Some(name.into());
        self
    }

    /// The most cores that the job will use at once: the paper's maximum parallelism.
    ///
    /// The default is `MINOS_MAX_CORES`. Without that it is every core that the daemon offers or, with
    /// no daemon, every CPU that the process may use, up to its cgroup quota.
    pub fn max_cores(mut self, cores: usize) -> Self {
        self.max_cores = Some(cores);
        self
    }

    /// The job's share relative to its user's other jobs, from 0.01 to 100. The default is
    /// `MINOS_WEIGHT`, or 1.
    pub fn weight(mut self, weight: f64) -> Self {
        self.weight = Some(weight);
        self
    }

    /// Whether to print the job's statistics on standard error when the runtime is dropped or, for the
    /// global one, when the program exits. The default is to do so if `MINOS_STATS` is 1.
    pub fn print_stats(mut self, is_printed: bool) -> Self {
        self.prints_stats = Some(is_printed);
        self
    }

    /// The size of each thread's stack. The default is 2 MiB. Only the part in use takes memory.
    pub fn stack_size(mut self, bytes: usize) -> Self {
        self.stack_size = Some(bytes);
        self
    }

    /// The daemon's socket, in place of `MINOS_SOCKET` or the default.
    pub fn socket(mut self, path: impl Into<PathBuf>) -> Self {
        self.daemon = Seek::At(path.into());
        self
    }

    /// Never joins a daemon.
    pub fn standalone(mut self) -> Self {
        self.daemon = Seek::Nowhere;
        self
    }

    /// Starts a runtime of its own, which is a job of its own to the daemon.
    pub fn build(self) -> Result<Runtime, BuildError> {
        Runtime::start(self.settings()?)
    }

    /// Starts the global runtime, which otherwise starts with the defaults on first use.
    pub fn build_global(self) -> Result<(), BuildError> {
        runtime::start_global(self)
    }

    pub(crate) fn check(&self) -> Result<(), BuildError> {
        if let Some(cores) = self
            .max_cores
            .filter(|cores| !(1..=Shape::MAX_CORES).contains(cores))
        {
            return Err(BuildError::MaxCores(cores));
        }
        if let Some(bytes) = self.stack_size.filter(|it| !STACK_SIZES.contains(it)) {
            return Err(BuildError::StackSize(bytes));
        }
        if let Some(weight) = self.weight.filter(|&it| Weight::try_from(it).is_err()) {
            return Err(BuildError::Weight(weight));
        }
        Ok(())
    }

    fn settings(self) -> Result<Settings, BuildError> {
        self.check()?;
        let stack_size = self.stack_size.unwrap_or(DEFAULT_STACK_SIZE);
        let weight = self.weight.and_then(|it| Weight::try_from(it).ok());
        let max_cores = self.max_cores.and_then(NonZeroUsize::new);
        let max_cores = max_cores.or_else(|| variable("MINOS_MAX_CORES", "a whole number from 1"));
        let supervision = Supervision::inherited().filter(|_| !matches!(self.daemon, Seek::At(_)));
        let started_on =
            crate::threads::context::unpinned_cpus().map_or_else(affinity::allowed, Ok)?;
        Ok(Settings {
            name: self
                .name
                .or_else(|| variable("MINOS_NAME", "text"))
                .unwrap_or_else(program_name),
            weight: weight.or_else(|| variable("MINOS_WEIGHT", "a number from 0.01 to 100")),
            prints_stats: self.prints_stats.unwrap_or_else(|| {
                variable::<u8>("MINOS_STATS", "0 or 1").is_some_and(|it| it > 0)
            }),
            is_supervised: supervision.is_some(),
            max_cores: [
                max_cores,
                supervision.and_then(|it| NonZeroUsize::new(it.cores)),
            ]
            .into_iter()
            .flatten()
            .min(),
            stack_size,
            daemon: self.daemon,
            allowed: started_on.clone().into(),
            started_on,
        })
    }
}

/// A value that does not parse is ignored with a warning: Minos is never why a program cannot start.
fn variable<T: FromStr>(name: &str, expected: &str) -> Option<T> {
    let value = env::var_os(name).filter(|value| !value.is_empty())?;
    let parsed = value.to_string_lossy().trim().parse().ok();
    if parsed.is_none() {
        let _ = writeln!(
            io::stderr(),
            "minos: warning: ignoring {name}={value:?}; it takes {expected}"
        );
    }
    parsed
}

fn program_name() -> String {
    let path = env::args_os().next().map(PathBuf::from).unwrap_or_default();
    path.file_name()
        .map_or("job".into(), |name| name.to_string_lossy().into_owned())
}
