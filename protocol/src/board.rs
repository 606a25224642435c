//! The memory that the daemon writes and every job can only read.
//!
//! It holds the number of jobs that are asking for cores, the daemon's pulse, and a bell for every
//! worker. A bell is a futex whose value never changes. Waking a futex needs no write access, so
//! one job can wake another's worker without being able to alter anything.

use std::io;
use std::num::NonZeroU32;
use std::os::fd::{BorrowedFd, OwnedFd};
use std::sync::atomic::Ordering;

use minos_host::memory::{ReadOnlyMemory, ReadOnlyWord, SharedMemory};

use crate::demand::Asking;
use crate::{Bell, Shape};

const ASKING: usize = 0;
const PULSE: usize = 64;
const BELLS: usize = 128;

fn bytes(bells: u32) -> usize {
    BELLS + bells as usize * size_of::<u32>()
}

/// The daemon's side.
pub struct Board {
    memory: SharedMemory,
    bells: u32,
    bells_per_job: u32,
}

impl Board {
    /// Makes a board for up to `jobs` jobs, and the descriptor to send to each.
    pub fn create(jobs: u16, shape: Shape) -> io::Result<(Self, OwnedFd)> {
        let bells_per_job = u32::from(shape.workers);
        let bells = u32::from(jobs) * bells_per_job;
        let (memory, fd) = SharedMemory::create_read_only_for_others("minos-board", bytes(bells))?;
        Ok((
            Self {
                memory,
                bells,
                bells_per_job,
            },
            fd,
        ))
    }

    /// How many bells there are.
    pub fn bells(&self) -> u32 {
        self.bells
    }

    /// The first bell of the job in slot `job`.
    pub fn first_bell(&self, job: u16) -> Bell {
        Bell(NonZeroU32::MIN.saturating_add(u32::from(job) * self.bells_per_job))
    }

    /// Shows the jobs that the daemon is alive.
    pub fn beat(&self) {
        self.memory.u32_at(PULSE).fetch_add(1, Ordering::Relaxed);
    }

    /// Publishes the number of jobs with unmet demand. While it is zero jobs offer cores without
    /// ringing, so after raising it from zero, look at the cores once more before sleeping.
    pub fn set_asking(&self, jobs: u32) {
        Asking(self.memory.u32_at(ASKING)).set(jobs);
    }
}

/// A job's side.
pub struct BoardView {
    memory: ReadOnlyMemory,
    bells: u32,
}

impl BoardView {
    /// Maps the board that the daemon sent.
    pub fn map(fd: BorrowedFd<'_>, bells: u32) -> io::Result<Self> {
        Ok(Self {
            memory: ReadOnlyMemory::map(fd, bytes(bells))?,
            bells,
        })
    }

    /// A number that changes whenever the daemon wakes.
    pub fn pulse(&self) -> u32 {
        self.memory.word_at(PULSE).load()
    }

    /// Whether any job has unmet demand. A hint: it may be stale.
    pub fn is_anyone_asking(&self) -> bool {
        self.memory.word_at(ASKING).load() != 0
    }

    /// Whether the daemon must be rung about a core that has just been offered.
    pub fn is_offer_wanted(&self) -> bool {
        Asking(|| self.memory.word_at(ASKING).load()).is_offer_wanted()
    }

    /// The futex of `bell`, if there is one.
    pub fn bell(&self, bell: Bell) -> Option<ReadOnlyWord<'_>> {
        let index = bell.0.get() - 1;
        (index < self.bells).then(|| self.memory.word_at(bytes(index)))
    }
}
