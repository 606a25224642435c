//! The memory that holds every worker's bell. The daemon makes it and never looks at it.

use std::io;
use std::num::NonZeroU32;
use std::os::fd::{BorrowedFd, OwnedFd};

use minos_host::memory::SharedMemory;

use crate::{Bell, BellWord, Shape};

/// A job's view of all the bells.
pub struct Belfry {
    memory: SharedMemory,
    bells: u32,
}

impl Belfry {
    /// Daemon: the descriptor of a belfry with `bells` bells.
    pub fn create(bells: u32) -> io::Result<OwnedFd> {
        Ok(SharedMemory::create("minos-belfry", bytes(bells))?.1)
    }

    /// How many bells `jobs` jobs need.
    pub fn bells_for(jobs: u16, shape: Shape) -> u32 {
        u32::from(jobs) * u32::from(shape.workers)
    }

    /// The first bell of the job in slot `job`.
    pub fn first_bell(job: u16, shape: Shape) -> Bell {
        Bell(NonZeroU32::MIN.saturating_add(Self::bells_for(job, shape)))
    }

    /// Job: maps the belfry that the daemon sent.
    pub fn map(fd: BorrowedFd<'_>, bells: u32) -> io::Result<Self> {
        Ok(Self {
            memory: SharedMemory::map(fd, bytes(bells))?,
            bells,
        })
    }

    /// The word of `bell`, if there is one.
    pub fn word(&self, bell: Bell) -> Option<BellWord<'_>> {
        let index = bell.0.get() - 1;
        (index < self.bells).then(|| BellWord(self.memory.u32_at(bytes(index))))
    }
}

fn bytes(bells: u32) -> usize {
    bells as usize * size_of::<u32>()
}
