//! Getting a pinned worker out from behind a program that Minos does not manage.

use minos_policies::{CoreSet, Event};
use minos_protocol::Core;

use super::{Desk, Exchange, core_id};

/// The least time between two such moves of one job, in nanoseconds. The free core may turn out to
/// be no better.
const PAUSE: u64 = 250_000_000;

impl Exchange {
    /// Takes a contested core from its job, if the job can have a free one in its place.
    pub(super) fn move_trapped_workers(&mut self, now: u64) {
        while let Some(contested) = self.scratch.contested.pop() {
            if !self.has_way_out(contested, now) {
                continue;
            }
            let cores: CoreSet = self
                .cores()
                .filter(|&core| core != contested)
                .map(core_id)
                .collect();
            self.record(now, Event::Online { cores: &cores });
            self.decide(now);
            self.record(
                now,
                Event::Online {
                    cores: &CoreSet::full(self.desks.len()),
                },
            );
        }
    }

    fn has_way_out(&mut self, contested: Core, now: u64) -> bool {
        let Desk {
            tenure: Some(tenure),
            deadline: None,
            ..
        } = self.desks[contested.index()]
        else {
            return false;
        };
        let is_quiet = self.plan.policy.follows_demand() && self.allocator.asking() == 0;
        let Some(Some(job)) = self.jobs.get_mut(usize::from(tenure.job.0)) else {
            return false;
        };
        let is_free = |core: minos_policies::CoreId| {
            self.desks[core.0 as usize]
                .tenure
                .is_none_or(|it| it.is_willing)
        };
        let has_way_out =
            is_quiet && now >= job.may_move_at && job.limits.cores.iter().any(is_free);
        if has_way_out {
            tracing::debug!(
                pid = job.pid.0,
                core = contested.0,
                "another program is using the core"
            );
            job.may_move_at = now + PAUSE;
        }
        has_way_out
    }
}
