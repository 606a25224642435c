//! Which idle core time was a loss to somebody.
//!
//! Equation 1 counts all the time for which a job holds a core with no work. But a core that is on
//! offer stays with its job until another wants it, for an hour if the job sleeps that long. So idle
//! time is a *loss* only while the job keeps the core from another that asks for one.

use std::time::Duration;

use minos_protocol::Core;

use super::{Exchange, Tenure};

/// The loss of one tenure. The job's idle clock is read only when the core begins or ceases to be
/// missed.
#[derive(Clone, Copy, Default)]
pub(super) struct Loss {
    past: Duration,
    /// While the core is missed: the tenure's idle time when that began.
    missed_since: Option<Duration>,
}

impl Loss {
    /// For a tenure that began before the daemon heard of it, among jobs that compete.
    pub const MISSED: Self = Self {
        past: Duration::ZERO,
        missed_since: Some(Duration::ZERO),
    };

    /// When the tenure's idle time is `idle`.
    pub fn total(self, idle: Duration) -> Duration {
        let present = self.missed_since.map(|since| idle.saturating_sub(since));
        (self.past + present.unwrap_or_default()).min(idle)
    }
}

impl Exchange {
    /// Notes which cores are missed from `now` until the next step.
    pub(super) fn note_missed_cores(&mut self, now: u64) {
        for core in self.cores() {
            let Some(tenure) = self.desks[core.index()].tenure else {
                continue;
            };
            let is_missed = self.is_missed(core, tenure);
            if is_missed != tenure.loss.missed_since.is_some()
                && let Some(job) = self.job(tenure.job)
            {
                let (_, idle) = job.tenure(core, tenure.since, now);
                let loss = Loss {
                    past: tenure.loss.total(idle),
                    missed_since: is_missed.then_some(idle),
                };
                self.desks[core.index()].tenure = Some(Tenure { loss, ..tenure });
            }
        }
    }

    fn is_missed(&self, core: Core, tenure: Tenure) -> bool {
        if !self.plan.policy.follows_demand() {
            // Jobs do not say when they want more, so any other may.
            return self.job_count() > 1;
        }
        let has_rival = match self.allocator.asking() {
            0 => false,
            1 => self.allocator.unmet(tenure.job.id()) == 0,
            _ => true,
        };
        // An offer that still stands is of no use to those who ask.
        (has_rival && !tenure.is_willing) || self.desks[core.index()].deadline.is_some()
    }
}
