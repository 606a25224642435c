//! A job's place in the queue for turns.

use crate::job::Job;

/// Absorbs rounding in shares.
const SLACK: f64 = 1e-6;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Service {
    /// The most that the job has wanted in this quantum, so that a brief lull starts no team.
    pub appetite: usize,
    /// Its fair part of the machine, given every job's appetite.
    pub share: f64,
    /// Whether [`Job::cores_in_turn`] were free when it last came up in the queue.
    pub is_served: bool,
    /// What it has now, relative to its share, and the decaying average of that.
    pub rate: f64,
    pub past: f64,
    /// `past` when this turn began.
    pub rank: f64,
}

impl Service {
    /// A newcomer's. It is last in line until the next turn.
    pub fn new(past: f64) -> Self {
        Self {
            appetite: 0,
            share: 0.0,
            is_served: false,
            rate: past,
            past,
            rank: f64::INFINITY,
        }
    }
}

impl Job {
    /// The cores that it keeps from teams behind it in the queue.
    pub fn cores_in_turn(&self) -> usize {
        match self.standing.is_team {
            true => self.service.appetite,
            false => ((self.service.share + SLACK) as usize).max(1),
        }
    }

    /// None if it wants nothing. Cores set aside count as used, or a job that seldom uses them
    /// could keep a team waiting for ever.
    pub fn service_rate(&self) -> Option<f64> {
        let service = self.service;
        let least = f64::from(u8::from(service.is_served));
        (service.share > 0.0).then(|| (self.standing.charged as f64 / service.share).max(least))
    }
}
