//! The verdict on one gang, from its trials.

use std::collections::{HashMap, HashSet};

use minos_host::Tid;

use super::trial::Finding;
use crate::registers::{Doing, Sample};

/// A stuck witness adds two to the score, and a free one takes one off. So a verdict takes three in a
/// row, or more than one in three for a while.
const CONVICTION: u32 = 5;
const ACQUITTAL: u32 = 2;
const HIGHEST_SCORE: u32 = 6;

// In nanoseconds.
/// Between trials. It grows while they bring no news.
const SHORTEST_PAUSE: u64 = 2_000_000;
const LONGEST_PAUSE: u64 = 250_000_000;
/// How long a trial may take. It grows while witnesses get no CPU.
const SHORTEST_PATIENCE: u64 = 20_000_000;
const LONGEST_PATIENCE: u64 = 1_280_000_000;

/// Trials take at most one part in this of the time, once they bring no news.
const TRIALS_SHARE: u64 = 100;

#[derive(Default)]
pub(super) struct Case {
    pub spins: bool,
    pub trials: u32,
    pub next_trial: u64,
    /// Of each witness, at its last sample.
    pub cpu_times: HashMap<Tid, u64>,
    score: u32,
    pause: u64,
    patience: u64,
    /// The first state that each witness had at each place.
    states: HashMap<(Tid, Doing, u64), u64>,
    /// Those that have had another there since. A thread that never does is waiting for nobody.
    moved_on: HashSet<Tid>,
    /// Whether one of those has been stuck.
    has_waited: bool,
}

impl Case {
    pub fn patience(&self) -> u64 {
        self.patience.max(SHORTEST_PATIENCE)
    }

    /// Whether the next few trials may well find that it spins.
    pub fn is_open(&self) -> bool {
        let is_idle = !self.has_waited && self.trials > HIGHEST_SCORE;
        !self.spins && (self.trials == 0 || self.score > 1 && !is_idle)
    }

    pub fn states(&self) -> Vec<u64> {
        self.states.values().copied().collect()
    }

    pub fn note_states(&mut self, witness: Tid, samples: &[Sample]) {
        // A gang that computes has new places for ever.
        if self.states.len() > 1000 {
            self.states.clear();
            self.moved_on.clear();
            self.cpu_times.clear();
        }
        for sample in samples {
            let first = self.states.entry((witness, sample.doing, sample.place));
            if *first.or_insert(sample.state) != sample.state {
                self.moved_on.insert(witness);
            }
        }
    }

    /// For a team that would otherwise be folded, where spinning costs far more. A member of one is
    /// never idle in a loop of its own.
    pub fn stress_next_finding(&mut self) {
        self.score += 2;
        self.has_waited = true;
    }

    pub fn judge(&mut self, witness: Tid, finding: Finding, began: u64, now: u64) {
        self.has_waited |= finding == Finding::Stuck && self.moved_on.contains(&witness);
        self.trials += 1;
        match finding {
            Finding::Stuck => self.score = (self.score + 2).min(HIGHEST_SCORE),
            Finding::Free => self.score = self.score.saturating_sub(1),
            Finding::Unknown => self.patience = (2 * self.patience()).min(LONGEST_PATIENCE),
        }
        self.spins = match self.spins {
            true => self.score > ACQUITTAL,
            false => self.score >= CONVICTION && self.has_waited,
        };
        let longest = LONGEST_PAUSE
            .max(TRIALS_SHARE * (now - began))
            .min(LONGEST_PAUSE * 8);
        self.pause = match self.spins {
            true => longest,
            false if self.is_open() => SHORTEST_PAUSE,
            false => (3 * self.pause.max(SHORTEST_PAUSE)).min(longest),
        };
        self.next_trial = now + self.pause;
    }
}

#[cfg(test)]
mod tests {
    use super::Finding::{Free, Stuck};
    use super::*;

    /// Whether it spins after each trial. One witness is always stuck, and another never.
    fn verdicts(trials: &[(Finding, u64)]) -> Vec<u8> {
        let mut case = Case::default();
        let hear = |&(finding, state): &(Finding, u64)| {
            let sample = Sample {
                doing: Doing::Relaxing,
                place: 1,
                state,
                outline: 0,
            };
            let witness = Tid(i32::from(finding == Stuck));
            case.note_states(witness, &[sample]);
            case.judge(witness, finding, 0, 0);
            case.spins.into()
        };
        trials.iter().map(hear).collect()
    }

    #[test]
    fn verdict_takes_several_trials_each_way() {
        let findings = [Stuck, Stuck, Stuck, Free, Free, Free, Free];
        let trials = Vec::from_iter(findings.into_iter().zip(0..));
        assert_eq!(verdicts(&trials), [0, 0, 1, 1, 1, 1, 0]);
    }

    #[test]
    fn gang_that_is_seldom_stuck_does_not_spin() {
        let findings = [Stuck, Free, Free].into_iter().cycle();
        let trials = Vec::from_iter(findings.zip(0..60));
        assert_eq!(verdicts(&trials), [0; 60]);
    }

    #[test]
    fn loop_that_never_ends_waits_for_nobody() {
        assert_eq!(verdicts(&[(Stuck, 7); 9]), [0; 9]);
        let beside_work = (0..20).flat_map(|state| [(Stuck, 7), (Free, state)]);
        assert_eq!(verdicts(&Vec::from_iter(beside_work)), [0; 40]);
    }
}
