//! Names the successors of busy cores ahead of time.

use std::ops::Range;

use super::Allocator;
use crate::group::{Group, Member};
use crate::job::Job;
use crate::{CoreId, CoreSet, JobId, Rule, Successor, Time};

impl Allocator {
    /// Appends, for busy cores, who would get each if its owner ran out of work for it at `now`.
    /// Call it after [`decide`](Self::decide).
    ///
    /// A core is only ever promised to the job that is first in line for it, so a hand-over cannot
    /// jump the queue. Each waiting worker is named at most once and each job at most as often as
    /// it is short of cores, which leaves other cores with no successor. With affinity, workers
    /// are named under A.1 and A.2 first. A policy that ignores demand names nobody.
    pub fn forecast(&self, now: Time, successors: &mut Vec<Successor>) {
        if !self.policy.follows_demand() {
            return;
        }
        if self.review_is_due(now) {
            // A decision at `now` would review priorities first. Only a late caller pays for this.
            let mut reviewed = self.clone();
            reviewed.now = self.now.max(now);
            reviewed.review();
            reviewed.name_successors(successors);
        } else {
            self.name_successors(successors);
        }
    }

    /// Goes down the queue until every core has met the job that is first in line for it.
    fn name_successors(&self, successors: &mut Vec<Successor>) {
        let mut open = self.online.clone();
        let start = successors.len();
        if !self.commands.is_empty() {
            self.market.holders.for_each(|index| {
                let user = &self.groups[index];
                user.market.holders.for_each(|seat| {
                    if let Member::Command(command) = user.members[seat] {
                        self.name_siblings(command, &mut open, start..start, successors);
                    }
                });
            });
        }
        if self.active.len() > 1 {
            let earlier = start..successors.len();
            self.market.holders.for_each(|index| {
                self.name_siblings(index, &mut open, earlier.clone(), successors);
            });
        }
        let earlier = start..successors.len();
        let mut previous = None;
        while !open.is_empty() {
            let next_in_line = |bid, index: usize| {
                let user = Some(&self.groups[index]).filter(|_| Some(bid) > previous)?;
                self.next_in_line(user, &open).map(|_| user)
            };
            let Some((bid, _, user)) = self.market.requests.find(|_| true, next_in_line) else {
                return;
            };
            while let Some((id, job)) = self.next_in_line(user, &open) {
                let cores = Self::claim(job, &mut open);
                let most = self.most_to_name(id, job, &cores, earlier.clone(), successors);
                self.name_workers(id, job, cores, most, successors);
            }
            previous = Some(bid);
        }
    }

    /// A core that falls idle is no longer charged, so its group bids for it at the price of its
    /// last core. This closes the cores that the group would win back for another of its jobs.
    fn name_siblings(
        &self,
        index: usize,
        open: &mut CoreSet,
        earlier: Range<usize>,
        successors: &mut Vec<Successor>,
    ) {
        let group = &self.groups[index];
        if group.market.requests.least().is_none() {
            return;
        }
        let mut kept = group.cores.intersection(open);
        for bidder in self.lineage(index).map(|index| &self.groups[index]) {
            while let Some(rival) = self.outbidder(bidder, &kept) {
                kept.subtract(&rival.usable);
            }
        }
        while let Some((id, job)) = self.next_in_line(group, &kept) {
            let cores = Self::claim(job, &mut kept);
            open.subtract(&cores);
            let most = self.most_to_name(id, job, &cores, earlier.clone(), successors);
            self.name_workers(id, job, cores, most, successors);
        }
    }

    /// A job that wants one of `cores` and comes before the last core of `group`.
    fn outbidder(&self, group: &Group, cores: &CoreSet) -> Option<&Job> {
        let price = self.group_price(group, group.charged);
        let is_lower = |bid| !cores.is_empty() && bid < price;
        let contests = |_, job| Self::wants_any(job, cores).then_some(job);
        let found = match group.parent {
            Some(parent) => self.find_request_of(&self.groups[parent.user], is_lower, contests),
            None => self.find_request(is_lower, contests),
        };
        Some(found?.1)
    }

    /// For how many of `cores` a job may be named. The forecast starts with `earlier`, which are
    /// from the passes before this one. Every hand-over may happen, so all must fit a limit.
    fn most_to_name(
        &self,
        id: JobId,
        job: &Job,
        cores: &CoreSet,
        earlier: Range<usize>,
        successors: &[Successor],
    ) -> usize {
        if successors[earlier.clone()].iter().any(|it| it.job == id) {
            return 0;
        }
        let group = &self.groups[job.group];
        let is_from_outside = || cores.select(|i| !group.cores.word(i)).next().is_some();
        let Some(room) = group.room().filter(|_| is_from_outside()) else {
            return job.standing.short;
        };
        let gains = successors[earlier.start..].iter().filter(|it| {
            !group.cores.contains(it.core)
                && self.job(it.job).is_some_and(|it| it.group == job.group)
        });
        job.standing.short.min(room.saturating_sub(gains.count()))
    }

    /// The first job of `group` that asks for any of `cores`.
    fn next_in_line(&self, group: &Group, cores: &CoreSet) -> Option<(JobId, &Job)> {
        let wants = |_, job| Self::wants_any(job, cores).then_some(job);
        self.find_request_of(group, |_| !cores.is_empty(), wants)
    }

    fn wants_any(job: &Job, cores: &CoreSet) -> bool {
        let others = |i| job.usable.word(i) & !job.cores.word(i);
        cores.select(others).next().is_some()
    }

    /// Takes out of `open` the cores of others that `job` may use.
    fn claim(job: &Job, open: &mut CoreSet) -> CoreSet {
        let mut cores = open.intersection(&job.usable);
        cores.subtract(&job.cores);
        open.subtract(&cores);
        cores
    }

    /// Pairs up to `most` waiting workers of one job with busy cores out of `cores`.
    fn name_workers(
        &self,
        id: JobId,
        job: &Job,
        mut cores: CoreSet,
        most: usize,
        successors: &mut Vec<Successor>,
    ) {
        let start = successors.len();
        let successor = |core, worker, rule| Successor {
            core,
            job: id,
            worker,
            rule,
        };
        // Worker ids are as dense and as bounded as core ids.
        let mut named = CoreSet::new();
        let rules = self.policy.rules();
        if rules.affinity {
            for core in cores.clone().iter().filter(|&core| self.is_busy(core)) {
                let last_task = self.runnable_last_task(core);
                let Some((heir, worker)) = last_task.filter(|it| Some(it.0) != self.owner(core))
                else {
                    continue;
                };
                // Another job's claim depends on priorities at the time, so that gets no forecast.
                cores.remove(core);
                if heir == id && named.len() < most && named.insert(CoreId(worker.0)) {
                    successors.push(successor(core, worker, Rule::A1));
                }
            }
            let desiring = if rules.weighs_distance { usize::MAX } else { 1 };
            for entry in job.waiting.iter().take(desiring) {
                let worker = CoreId(entry.worker.0);
                if let Some(core) = entry.last_core.filter(|&core| self.is_busy(core))
                    && named.len() < most
                    && !named.contains(worker)
                    && cores.remove(core)
                {
                    named.insert(worker);
                    successors.push(successor(core, entry.worker, Rule::A2));
                }
            }
        }

        let mut next_busy = |last| loop {
            let core = match rules.weighs_distance {
                true => self.nearest(job, last, |index| cores.word(index))?,
                false => cores.iter().next()?,
            };
            cores.remove(core);
            if self.is_busy(core) {
                return Some(core);
            }
        };
        for entry in &job.waiting {
            if successors.len() - start == most {
                return;
            }
            if !named.contains(CoreId(entry.worker.0))
                && let Some(core) = next_busy(entry.last_core)
            {
                successors.push(successor(core, entry.worker, Rule::D2));
            }
        }
    }

    pub(super) fn is_busy(&self, core: CoreId) -> bool {
        let owner = self.owner(core).and_then(|owner| self.job(owner));
        owner.is_some_and(|job| !job.willing.contains(core))
    }
}
