//! The memory that the daemon writes and every job can only read.
//!
//! It holds the number of jobs that are asking for cores, whether any spins, and the daemon's pulse.

use std::io;
use std::os::fd::{BorrowedFd, OwnedFd};
use std::sync::atomic::Ordering;

use minos_host::memory::{ReadOnlyMemory, SharedMemory};

use crate::demand::Asking;

const ASKING: usize = 0;
const IS_ANYONE_SPINNING: usize = 4;
const PULSE: usize = 64;
const BYTES: usize = 128;

/// The daemon's side.
pub struct Board {
    memory: SharedMemory,
}

impl Board {
    /// Makes a board, and the descriptor to send to each job.
    pub fn create() -> io::Result<(Self, OwnedFd)> {
        let (memory, fd) = SharedMemory::create_read_only_for_others("minos-board", BYTES)?;
        Ok((Self { memory }, fd))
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

    /// Sets [`BoardView::is_anyone_spinning`].
    pub fn set_spinning(&self, is_anyone: bool) {
        (self.memory.u32_at(IS_ANYONE_SPINNING)).store(is_anyone.into(), Ordering::Relaxed);
    }
}

/// A job's side.
pub struct BoardView {
    memory: ReadOnlyMemory,
}

impl BoardView {
    /// Maps the board that the daemon sent.
    pub fn map(fd: BorrowedFd<'_>) -> io::Result<Self> {
        Ok(Self {
            memory: ReadOnlyMemory::map(fd, BYTES)?,
        })
    }

    /// A number that changes whenever the daemon wakes.
    pub fn pulse(&self) -> u32 {
        self.memory.word_at(PULSE).load()
    }

    /// Whether any job has unmet demand. A hint: it may be stale.
    pub fn is_anyone_asking(&self) -> bool {
        self.asking() != 0
    }

    /// How many have. Always zero under a policy that ignores demand.
    pub fn asking(&self) -> usize {
        self.memory.word_at(ASKING).load() as usize
    }

    /// Whether any job [spins](crate::Region::is_spinning), so that one with no core should not run.
    pub fn is_anyone_spinning(&self) -> bool {
        self.memory.word_at(IS_ANYONE_SPINNING).load() != 0
    }

    /// Whether the daemon must be rung about a core that has just been offered.
    pub fn is_offer_wanted(&self) -> bool {
        Asking(|| self.memory.word_at(ASKING).load()).is_offer_wanted()
    }
}
