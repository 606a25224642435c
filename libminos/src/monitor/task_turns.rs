//! When queued tasks get a turn, although every core has a thread.
//!
//! A running thread may be spinning for one of them, and nothing tells that from computing. But each
//! turn starts a thread, with a stack and a working set, so turns come more slowly the more threads
//! share a core already.

use minos_host::clock;

use crate::cores::QUANTUM;
use crate::tasks::Census;

// In quanta.
/// The wait of forked tasks while cores keep taking others, and so are probably not spinning.
const WHILE_OTHERS_START: u64 = 25;
const LONGEST_WAIT: u64 = 125;

#[derive(Default)]
pub(super) struct TaskTurns {
    last: Census,
    waiting_since: Option<u64>,
    has_moved: bool,
}

impl TaskTurns {
    /// Called at the start of each quantum. `surplus` threads per core have none.
    pub fn is_due(&mut self, census: Census, searching: usize, surplus: usize) -> bool {
        let before = std::mem::replace(&mut self.last, census);
        self.has_moved = census.taken != before.taken;
        if census.forked + census.spawned <= searching {
            self.waiting_since = None;
            return false;
        }
        let now = clock::now();
        let waited = now - *self.waiting_since.get_or_insert(now);
        let is_due = waited >= QUANTUM * patience(census, self.has_moved, surplus as u64);
        if is_due {
            self.waiting_since = Some(now);
        }
        is_due
    }

    /// Whether the next turn may be due within a few quanta.
    pub fn is_pressing(&self) -> bool {
        self.waiting_since.is_some() && (self.last.spawned > 0 || !self.has_moved)
    }
}

/// In quanta. A program that spawns threads expects them to run together, and one that forks does not.
fn patience(census: Census, has_moved: bool, surplus: u64) -> u64 {
    let forked = 2 * (1 + surplus).saturating_pow(2);
    let quanta = match (census.spawned, has_moved) {
        (1.., _) => surplus,
        (0, true) => forked.max(WHILE_OTHERS_START),
        (0, false) => forked,
    };
    quanta.min(LONGEST_WAIT)
}
