//! Setting a runtime up.

use std::path::PathBuf;

use crate::cores::Seek;
use crate::global;
use crate::options::{BuildError, Options};
use crate::runtime::Runtime;

/// Sets up a [`Runtime`], or the global one that the free functions use.
///
/// ```
/// let runtime = minos::Builder::new().name("indexer").max_cores(2).standalone().build()?;
/// assert_eq!(runtime.run(|| minos::join(|| 1, || 2)), (1, 2));
/// # Ok::<(), minos::BuildError>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Builder(pub(crate) Options);

impl Builder {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// The job's name in `minos status`. The default is `MINOS_NAME`, or the program's file name.
    pub fn name(mut self, name: impl Into<String>) -> Self {
        self.0.name = Some(name.into());
        self
    }

    /// The most cores that the job will use at once: the paper's maximum parallelism.
    ///
    /// The default is `MINOS_MAX_CORES`. Without that it is every core that the daemon offers or, with
    /// no daemon, every CPU that the process may use, up to its cgroup quota.
    pub fn max_cores(mut self, cores: usize) -> Self {
        self.0.max_cores = Some(cores);
        self
    }

    /// The job's share relative to its user's other jobs, from 0.01 to 100. The default is
    /// `MINOS_WEIGHT`, or 1.
    pub fn weight(mut self, weight: f64) -> Self {
        self.0.weight = Some(weight);
        self
    }

    /// Whether to print the job's statistics on standard error when the runtime is dropped or, for the
    /// global one, when the program exits. The default is to do so if `MINOS_STATS` is 1.
    pub fn print_stats(mut self, is_printed: bool) -> Self {
        self.0.prints_stats = Some(is_printed);
        self
    }

    /// The size of each thread's stack. The default is 2 MiB. Only the part in use takes memory.
    pub fn stack_size(mut self, bytes: usize) -> Self {
        self.0.stack_size = Some(bytes);
        self
    }

    /// The daemon's socket, in place of `MINOS_SOCKET` or the default.
    pub fn socket(mut self, path: impl Into<PathBuf>) -> Self {
        self.0.daemon = Seek::At(path.into());
        self
    }

    /// Never joins a daemon.
    pub fn standalone(mut self) -> Self {
        self.0.daemon = Seek::Nowhere;
        self
    }

    /// Starts a runtime of its own, which is a job of its own to the daemon.
    pub fn build(self) -> Result<Runtime, BuildError> {
        Runtime::start(self.0)
    }

    /// Starts the global runtime, which otherwise starts with the defaults on first use.
    pub fn build_global(self) -> Result<(), BuildError> {
        global::start(self.0)
    }
}
