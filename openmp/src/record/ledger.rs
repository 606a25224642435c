//! The work that a team does from one barrier to the next, in bounded memory.

use std::iter::repeat_n;
use std::sync::{Mutex, MutexGuard, PoisonError};

/// Chunks and tasks that are too many to list become this many equal pieces for each member.
const PIECES_PER_MEMBER: usize = 4;

/// That of one outermost region.
pub(super) struct Ledger {
    size: usize,
    /// For even and odd rounds. The leader empties one before it reaches the next barrier, and so
    /// before anybody can begin the round after that.
    rounds: [Mutex<Round>; 2],
}

impl Ledger {
    pub fn new(size: usize) -> Self {
        Self {
            size,
            rounds: [(); 2].map(|()| Mutex::new(Round::new(size))),
        }
    }

    pub fn round(&self, number: usize) -> MutexGuard<'_, Round> {
        (self.rounds[number % 2].lock()).unwrap_or_else(PoisonError::into_inner)
    }

    /// Empties a round that is over, and gives pieces that could run side by side.
    pub fn close(&self, number: usize) -> Vec<u64> {
        std::mem::replace(&mut *self.round(number), Round::new(self.size)).pieces()
    }
}

/// Times are nanoseconds of CPU.
#[derive(Default)]
pub(super) struct Round {
    size: usize,
    /// What each member did that no other could have.
    own: Vec<u64>,
    /// Chunks and tasks, which go to whoever is free.
    loose: Vec<u64>,
    /// The sum of those that were too small to keep.
    dust: u64,
    /// The longest chain of work that waits for other work.
    span: u64,
    /// How long each `critical` or `ordered` section was held, by its address.
    held: Vec<(usize, u64)>,
}

impl Round {
    fn new(size: usize) -> Self {
        Self {
            size,
            ..Self::default()
        }
    }

    /// `path` is when the piece would end, from the start of the round, on endless cores.
    pub fn add_own(&mut self, work: u64, path: u64) {
        self.own.push(work);
        self.span = self.span.max(path);
    }

    pub fn add_loose(&mut self, work: u64, path: u64) {
        self.loose.push(work);
        self.span = self.span.max(path);
        if self.loose.len() > 2 * PIECES_PER_MEMBER * self.size {
            self.grind();
        }
    }

    pub fn add_held(&mut self, section: usize, time: u64) {
        match self.held.iter_mut().find(|it| it.0 == section) {
            Some((_, total)) => *total += time,
            None => self.held.push((section, time)),
        }
    }

    /// Leaves no more than [`PIECES_PER_MEMBER`] loose pieces for each member.
    fn grind(&mut self) {
        let total = self.dust + self.loose.iter().sum::<u64>();
        let grain = total / (PIECES_PER_MEMBER * self.size) as u64;
        self.loose.retain(|&it| it > grain);
        self.dust = total - self.loose.iter().sum::<u64>();
    }

    fn pieces(mut self) -> Vec<u64> {
        if self.dust > 0 {
            self.grind();
            let parts = PIECES_PER_MEMBER * self.size;
            (self.loose).extend(repeat_n(self.dust / parts as u64, parts));
        }
        let pieces = [self.own, self.loose].concat();
        let (work, longest) = (pieces.iter().sum::<u64>(), pieces.iter().max());
        let span = self.held.iter().map(|it| it.1).fold(self.span, u64::max);
        // Pieces that wait for each other cannot keep the team as busy as their number suggests.
        let is_chained = longest.is_some_and(|it| span > it + it / 4);
        if !is_chained || work / span >= self.size as u64 {
            return pieces;
        }
        let chains = repeat_n(span, (work / span) as usize).chain([work % span]);
        chains.filter(|&it| it > 0).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn many_chunks_become_a_few_equal_pieces_and_a_long_one_stays() {
        let mut round = Round::new(2);
        round.add_loose(500_000, 500_000);
        (0..100_000).for_each(|_| round.add_loose(8, 8));
        assert_eq!(round.pieces(), [&[500_000][..], &[100_000; 8]].concat());
    }

    #[test]
    fn chain_of_tasks_or_a_busy_section_narrows_the_round() {
        let (mut chained, mut locked) = (Round::new(8), Round::new(8));
        for step in 1..=5 {
            chained.add_loose(10, 10 * step);
            chained.add_loose(10, 10 * step);
            locked.add_own(10, 10);
            locked.add_held(1, 4);
        }
        assert_eq!(chained.pieces(), [50, 50]);
        assert_eq!(locked.pieces(), [20, 20, 10]);
    }
}
