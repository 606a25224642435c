//! Names the successors of busy cores ahead of time.

use super::Allocator;
use crate::job::Job;
use crate::{CoreId, CoreSet, JobId, Successor, Time};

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
        let mut previous = None;
        while !open.is_empty() {
            let next_in_line = |bid, id| {
                let job = self.job(id).filter(|_| Some(bid) > previous)?;
                let other_jobs = |core| self.owner(core) != Some(id);
                open.common(&job.usable).any(other_jobs).then_some(job)
            };
            let Some((bid, id, job)) = self.requests.find(|_| true, next_in_line) else {
                return;
            };
            let mut first_in_line = open.intersection(&job.usable);
            for own in self.cores_of(job) {
                first_in_line.remove(own);
            }
            open.subtract(&first_in_line);
            self.name_workers(id, job, first_in_line, successors);
            previous = Some(bid);
        }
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
        let successor = |core, worker| Successor {
            core,
            job: id,
            worker,
        };
        if self.policy.rules().affinity {
            let returning = job.waiting.iter().filter_map(|entry| {
                let core = entry.last_core.filter(|&core| self.is_busy(core))?;
                cores.remove(core).then(|| successor(core, entry.worker))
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
                successors.push(successor(core, entry.worker));
            }
        }
    }

    pub(super) fn is_busy(&self, core: CoreId) -> bool {
        let owner = self.owner(core).and_then(|owner| self.job(owner));
        owner.is_some_and(|job| !job.willing.contains(core))
    }
}
