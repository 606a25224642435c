//! A job's or a group's place in the queue for turns.

use crate::job::Job;

/// Absorbs rounding in shares.
pub(crate) const SLACK: f64 = 1e-6;

/// Cores used, relative to the share.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Service {
    /// The present figure, and its decaying average.
    pub rate: f64,
    pub past: f64,
    /// `past` when this turn began.
    rank: f64,
}

impl Service {
    /// A newcomer's. It is last in line until the next turn.
    pub fn new(past: f64) -> Self {
        Self {
            rate: past,
            past,
            rank: f64::INFINITY,
        }
    }

    /// Lets time pass, after which the part `kept` of the past still counts.
    pub fn fade(&mut self, kept: f64) {
        self.past = self.rate + (self.past - self.rate) * kept;
    }

    pub fn begin_turn(&mut self) {
        self.rank = self.past;
    }

    /// Lower is sooner. Service is never negative, so its bits are in its order.
    pub fn place(self) -> u64 {
        self.rank.to_bits()
    }
}

/// What newcomers start with, and the idle drift towards: the mean of `rivals`. It is at most a
/// full share, so that nobody's lead can put a newcomer far behind.
pub(crate) fn par(rivals: impl Iterator<Item = Service>) -> f64 {
    let (count, sum) = rivals.fold((0.0, 0.0), |(count, sum), it| (count + 1.0, sum + it.past));
    if sum < count { sum / count } else { 1.0 }
}

/// What a job has to do with turns.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Claim {
    /// The most that the job has wanted in this quantum, so that a brief lull starts no team.
    pub appetite: usize,
    /// Its fair part of the machine, given every job's appetite.
    pub share: f64,
    /// Whether [`Job::cores_in_turn`] were free when it last came up in the queue.
    pub is_met: bool,
}

impl Job {
    /// Its place in its group. Lower is sooner.
    pub fn place(&self) -> (u64, u64) {
        (self.service.place(), self.arrival)
    }

    pub fn is_waiting_team(&self) -> bool {
        self.standing.is_team && self.held == 0
    }

    /// The cores that it keeps from teams behind it in the queue.
    pub fn cores_in_turn(&self) -> usize {
        match self.standing.is_team {
            true => self.claim.appetite,
            false => ((self.claim.share + SLACK) as usize).max(1),
        }
    }

    /// Cores set aside count too, or a job that seldom uses them could keep a team waiting for ever.
    pub fn cores_served(&self) -> f64 {
        let set_aside = match self.claim.is_met {
            true => self.claim.share.max(1.0),
            false => 0.0,
        };
        set_aside.max(self.standing.charged as f64)
    }
}
