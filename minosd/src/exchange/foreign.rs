//! Keeping workers out from behind programs that Minos does not manage.

use std::cell::LazyCell;
use std::collections::BTreeSet;

use minos_host::{Cpu, Pid};
use minos_policies::{CoreId, CoreSet, Event};
use minos_protocol::Core;

use super::audit::{self, Audit};
use super::busy::BusyCores;
use super::{Desk, Exchange, core_id};
use crate::idle_times;

/// The least time between two moves of one job to a free core, in nanoseconds. The free core may turn out to
/// be no better.
const PAUSE: u64 = 250_000_000;

/// What the daemon knows of other programs' load.
pub(super) struct Foreign {
    pub busy: BusyCores,
    /// The cores that the allocator takes for offline.
    pub withheld: CoreSet,
    /// When to step for their sake. None while no job wants a core, so that an idle daemon sleeps.
    pub deadline: Option<u64>,
    /// The last one since `withheld` changed.
    audit: Option<Audit>,
    idle_times: fn(&[Cpu]) -> Vec<Option<u64>>,
    cpu_time: fn(Pid) -> Option<u64>,
}

impl Foreign {
    pub fn new(cores: usize) -> Self {
        Self {
            busy: BusyCores::new(cores),
            withheld: CoreSet::new(),
            deadline: None,
            audit: None,
            idle_times: idle_times::read,
            cpu_time: audit::cpu_time,
        }
    }
}

impl Exchange {
    /// Hands out no core that another program keeps busy, unless a job would then have to wait.
    pub(super) fn withhold_busy_cores(&mut self, now: u64) {
        let has_news = self.plan.avoids_busy_cpus && self.watch_load(now);
        let Foreign {
            busy,
            withheld,
            deadline,
            ..
        } = &mut self.foreign;
        *deadline = None;
        if busy.next_look().is_none() && withheld.is_empty() {
            return;
        }
        let needs = (self.jobs.iter().flatten())
            .filter(|job| job.need > 0 && !job.vitals.is_suspended)
            .map(|job| (job.need, &job.limits.cores));
        *deadline = needs.clone().next().and(busy.next_look());
        let mut cores = busy.dispensable(needs);
        if !has_news {
            // Each change visits every job, so no job may cause one with each ring.
            cores = cores.intersection(withheld);
        }
        if cores != *withheld {
            tracing::debug!(?cores, "leaving these cores to other programs");
            *withheld = cores;
            self.foreign.audit = None;
            self.tell_online(None, now);
        }
    }

    /// Returns whether it has marked a core or looked at the marked ones.
    fn watch_load(&mut self, now: u64) -> bool {
        let has_looked = self.foreign.busy.next_look().is_some_and(|due| due <= now);
        if has_looked {
            let idle = (self.foreign.idle_times)(&self.plan.cpus);
            self.foreign.busy.look(now, &idle);
            self.audit_cores_in_use(now, &idle);
        }
        let Foreign {
            busy, idle_times, ..
        } = &mut self.foreign;
        let idle = LazyCell::new(|| idle_times(&self.plan.cpus));
        let mut has_marked = false;
        for &core in &self.scratch.contested {
            has_marked |= busy.report(core_id(core), now, || idle[core.index()]);
        }
        has_looked || has_marked
    }

    fn audit_cores_in_use(&mut self, now: u64, idle: &[Option<u64>]) {
        let is_due = self.foreign.audit.as_ref().is_none_or(|it| it.is_due(now));
        if !is_due || self.foreign.withheld.is_empty() {
            return;
        }
        let earlier = self.foreign.audit.take();
        self.foreign.audit = self.read_audit(now, idle);
        if let (Some(earlier), Some(later)) = (earlier, &self.foreign.audit)
            && earlier.shows_crowding(later)
        {
            self.foreign.busy.give_up(now);
        }
    }

    /// None while a supervisor holds a core, because other processes use it.
    fn read_audit(&self, now: u64, idle: &[Option<u64>]) -> Option<Audit> {
        let is_in_use = |&core: &Core| !self.foreign.withheld.contains(core_id(core));
        let cores = Vec::from_iter(self.cores().filter(is_in_use).map(Core::index));
        let holders = (cores.iter()).filter_map(|&core| self.job(self.desks[core].tenure?.job));
        let pids = holders.map(|job| (!job.is_supervised).then_some(job.pid.0));
        let pids: BTreeSet<_> = pids.collect::<Option<_>>()?;
        let with_time = |pid| Some((Pid(pid), (self.foreign.cpu_time)(Pid(pid))?));
        Some(Audit {
            at: now,
            cores: cores.len() as u64,
            idle: cores.iter().map(|&core| idle[core]).sum::<Option<_>>()?,
            holders: pids.into_iter().map(with_time).collect::<Option<_>>()?,
        })
    }

    fn tell_online(&mut self, except: Option<Core>, now: u64) {
        let cores = (self.cores().filter(|&core| Some(core) != except))
            .map(core_id)
            .filter(|&core| !self.foreign.withheld.contains(core));
        let cores = &cores.collect();
        self.record(now, Event::Online { cores });
    }

    /// Takes a contested core from its job, if the job can have a free one in its place.
    pub(super) fn move_trapped_workers(&mut self, now: u64) {
        while let Some(contested) = self.scratch.contested.pop() {
            if !self.has_way_out(contested, now) {
                continue;
            }
            self.tell_online(Some(contested), now);
            self.decide(now);
            self.tell_online(None, now);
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
        let is_free = |core: CoreId| {
            let tenure = self.desks[core.0 as usize].tenure;
            tenure.is_none_or(|it| it.is_willing) && !self.foreign.withheld.contains(core)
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

#[cfg(test)]
#[path = "foreign_tests.rs"]
mod tests;
