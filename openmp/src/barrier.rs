//! A barrier that also waits for tasks.
//!
//! One word holds the number of the round, and a count of the members that have not arrived plus the
//! tasks that have not finished. Only one of those can make a task, so the count never rises from
//! zero. Whoever takes it there starts the next round.

use std::sync::atomic::{AtomicU64, Ordering::*};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Round(pub u32);

pub(crate) struct Barrier {
    word: AtomicU64,
    members: u32,
}

fn split(word: u64) -> (Round, u32) {
    (Round((word >> 32) as u32), word as u32)
}

impl Barrier {
    pub fn new(members: u32) -> Self {
        Self {
            word: AtomicU64::new(members.into()),
            members,
        }
    }

    #[inline]
    pub fn round(&self) -> Round {
        split(self.word.load(Acquire)).0
    }

    /// At least the unfinished tasks.
    pub fn outstanding(&self) -> usize {
        split(self.word.load(Relaxed)).1 as usize
    }

    pub fn add_task(&self) {
        self.word.fetch_add(1, Relaxed);
    }

    /// A member has arrived, or a task has finished. Gives the round, unless that has ended it.
    #[inline]
    pub fn count_down(&self) -> Option<Round> {
        let (round, count) = split(self.word.fetch_sub(1, AcqRel));
        if count > 1 {
            return Some(round);
        }
        let next = u64::from(round.0.wrapping_add(1)) << 32;
        self.word.store(next | u64::from(self.members), Release);
        None
    }

    /// Undoes an arrival. False if the round is over, or about to be.
    pub fn withdraw(&self, round: Round) -> bool {
        let undo = |word| (split(word).0 == round && split(word).1 > 0).then(|| word + 1);
        self.word.fetch_update(AcqRel, Acquire, undo).is_ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_round_ends_with_its_last_member_or_task() {
        let barrier = Barrier::new(2);
        barrier.add_task();
        assert_eq!(
            [barrier.count_down(), barrier.count_down()],
            [Some(Round(0)); 2]
        );
        assert_eq!((barrier.count_down(), barrier.round()), (None, Round(1)));
        assert_eq!(
            [barrier.count_down(), barrier.count_down()],
            [Some(Round(1)), None]
        );
    }

    #[test]
    fn an_arrival_is_withdrawn_only_from_its_own_round() {
        let barrier = Barrier::new(2);
        assert!(barrier.withdraw(barrier.count_down().unwrap()));
        let round = barrier.count_down().unwrap();
        assert_eq!(barrier.count_down(), None);
        assert!(!barrier.withdraw(round));
    }
}
