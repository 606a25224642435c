//! The terms of the paper's equation 1, for one job.

use std::time::Duration;

use crate::Time;

/// Running totals for one job. To include cores that it still holds, add them to a clone.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Account {
    arrival: Time,
    work: Duration,
    waste: Duration,
    reallocations: u64,
    with_affinity: u64,
}

/// The terms of equation 1 at one instant.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Terms {
    /// Time since arrival: the response time, once the job has ended.
    pub elapsed: Duration,
    /// Core time held with work to do.
    pub work: Duration,
    /// Core time held with none.
    pub waste: Duration,
    /// How many times the job was given a core.
    pub reallocations: u64,
    /// The share of those that put a worker on its last core; `None` before the first.
    pub affinity_percent: Option<f64>,
    /// Cores held, averaged over `elapsed`; zero until time has passed.
    pub average_allocation: f64,
}

impl Account {
    /// The empty account of a job that arrived at `arrival`.
    pub fn new(arrival: Time) -> Self {
        Self {
            arrival,
            work: Duration::ZERO,
            waste: Duration::ZERO,
            reallocations: 0,
            with_affinity: 0,
        }
    }

    /// Counts one reallocation; `affinity` says that the worker last ran on that core.
    pub fn reallocated(&mut self, affinity: bool) {
        self.reallocations += 1;
        self.with_affinity += u64::from(affinity);
    }

    /// Adds one tenure of a core that lasted `total`, of which `idle` (at most all) was wasted.
    pub fn held(&mut self, total: Duration, idle: Duration) {
        let idle = idle.min(total);
        self.work = self.work.saturating_add(total - idle);
        self.waste = self.waste.saturating_add(idle);
    }

    /// The terms as they stand at `now`.
    pub fn terms(&self, now: Time) -> Terms {
        let elapsed = now.since(self.arrival);
        let held = self.work.saturating_add(self.waste);
        Terms {
            elapsed,
            work: self.work,
            waste: self.waste,
            reallocations: self.reallocations,
            affinity_percent: (self.reallocations > 0)
                .then(|| 100.0 * self.with_affinity as f64 / self.reallocations as f64),
            average_allocation: if elapsed.is_zero() {
                0.0
            } else {
                held.div_duration_f64(elapsed)
            },
        }
    }
}
