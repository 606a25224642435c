//! Names the successors of busy cores ahead of time.

use super::Allocator;
use crate::job::Job;
use crate::user::User;
use crate::{CoreId, CoreSet, JobId, Rule, Successor, Time};

impl Allocator {
    /// Appends, for busy cores, who would get each if its owner ran out of work for it at `now`.
    /// Call it after [`decide`](Self::decide).
    ///
    /// A core is only ever promised to the job that is first in line for it, so a hand-over cannot
    /// jump the queue. Each waiting worker is named at most once and each job at most as often as
    /// it is short of cores, which leaves other cores with no successor. With affinity, workers
    /// are named for their last cores first. A policy that ignores demand names nobody.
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
        if self.active.len() > 1 {
            self.market.holders.for_each(|index| {
                self.name_siblings(&self.users[index], &mut open, successors);
            });
        }
        let siblings = start..successors.len();
        let mut previous = None;
        while !open.is_empty() {
            let next_in_line = |bid, index: usize| {
                let user = Some(&self.users[index]).filter(|_| Some(bid) > previous)?;
                self.next_in_line(user, &open).map(|_| user)
            };
            let Some((bid, _, user)) = self.market.requests.find(|_| true, next_in_line) else {
                return;
            };
            while let Some((id, job)) = self.next_in_line(user, &open) {
                let cores = Self::claim(job, &mut open);
                if !successors[siblings.clone()].iter().any(|it| it.job == id) {
                    self.name_workers(id, job, cores, successors);
                }
            }
            previous = Some(bid);
        }
    }

    /// A core that falls idle is no longer charged, so its user bids for it at the price of its
    /// last core. This closes the cores that `user` would win back for another of its jobs.
    fn name_siblings(&self, user: &User, open: &mut CoreSet, successors: &mut Vec<Successor>) {
        if user.market.requests.least().is_none() {
            return;
        }
        let price = self.user_price(user, user.charged);
        let mut kept = user.cores.intersection(open);
        while !kept.is_empty() {
            let contests = |_, job| Self::wants_any(job, &kept).then_some(job);
            let Some((_, rival)) = self.find_request(|bid| bid < price, contests) else {
                break;
            };
            kept.subtract(&rival.usable);
        }
        while let Some((id, job)) = self.next_in_line(user, &kept) {
            let cores = Self::claim(job, &mut kept);
            open.subtract(&cores);
            self.name_workers(id, job, cores, successors);
        }
    }

    /// The first job of `user` that asks for any of `cores`.
    fn next_in_line(&self, user: &User, cores: &CoreSet) -> Option<(JobId, &Job)> {
        let wants = |_, job| Self::wants_any(job, cores).then_some(job);
        self.find_request_of(user, |_| !cores.is_empty(), wants)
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

    /// Pairs the waiting workers of one job with busy cores out of `cores`.
    fn name_workers(
        &self,
        id: JobId,
        job: &Job,
        mut cores: CoreSet,
        successors: &mut Vec<Successor>,
    ) {
        let start = successors.len();
        let successor = |core, worker, rule| Successor {
            core,
            job: id,
            worker,
            rule,
        };
        if self.policy.rules().affinity {
            let returning = job.waiting.iter().filter_map(|entry| {
                let core = entry.last_core.filter(|&core| self.is_busy(core))?;
                cores
                    .remove(core)
                    .then(|| successor(core, entry.worker, Rule::A2))
            });
            successors.extend(returning.take(job.standing.short));
        }

        // The workers just named are in the same order as `waiting`, so one pass skips them.
        let mut named = start..successors.len();
        let mut next_busy = |last| loop {
            let core = match self.policy.rules().weighs_distance {
                true => self.nearest(job, last, |index| cores.word(index))?,
                false => cores.iter().next()?,
            };
            cores.remove(core);
            if self.is_busy(core) {
                return Some(core);
            }
        };
        for entry in &job.waiting {
            if successors.len() - start == job.standing.short {
                return;
            }
            if !named.is_empty() && successors[named.start].worker == entry.worker {
                named.start += 1;
            } else if let Some(core) = next_busy(entry.last_core) {
                successors.push(successor(core, entry.worker, Rule::D2));
            }
        }
    }

    pub(super) fn is_busy(&self, core: CoreId) -> bool {
        let owner = self.owner(core).and_then(|owner| self.job(owner));
        owner.is_some_and(|job| !job.willing.contains(core))
    }
}
