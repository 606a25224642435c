//! The identifiers that appear in shared memory.

use std::num::NonZeroU32;

/// An index into the daemon's list of cores. Not a CPU number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Core(pub u16);

/// An index into one job's kernel threads.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Worker(pub u16);

/// A futex in the belfry, through which any job can wake one particular worker.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Bell(pub NonZeroU32);

impl Core {
    /// The position in a list of cores.
    pub fn index(self) -> usize {
        self.0.into()
    }
}

impl Worker {
    /// The position in a list of workers.
    pub fn index(self) -> usize {
        self.0.into()
    }
}

impl Bell {
    /// The bell of `worker`, in a job whose bells start at `self`.
    pub fn of(self, worker: Worker) -> Bell {
        Bell(self.0.saturating_add(worker.0.into()))
    }
}
