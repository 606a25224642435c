//! Moves cores between owners and keeps the indexes true. Nothing here chooses anything.
//!
//! Whoever changes a job ends by calling [`Allocator::reindex`] on it.

use std::cmp::Reverse;

use super::{Allocator, Task};
use crate::credit::Tariff;
use crate::{CoreId, JobId, WorkerId};

impl Allocator {
    /// Takes `core` from its owner, if it has one, and returns that owner.
    pub(super) fn detach(&mut self, core: CoreId) -> Option<JobId> {
        let slot = self.cores.get_mut(core.index())?;
        let owner = slot.owner.take()?;
        let (older, newer) = (slot.older.take(), slot.newer.take());
        let job = self.jobs[owner.index()].as_mut()?;
        if let Some(older) = older {
            self.cores[older.index()].newer = newer;
        }
        match newer {
            Some(newer) => self.cores[newer.index()].older = older,
            None => job.newest = older,
        }
        job.held -= 1;
        job.cores.remove(core);
        job.willing.remove(core);
        self.offered.remove(core);
        self.tell_siblings(core);
        self.reindex(owner);
        Some(owner)
    }

    /// Leaves `core` unallocated.
    pub(super) fn release(&mut self, core: CoreId) {
        if self.detach(core).is_some() && self.online.contains(core) {
            self.unallocated.insert(core);
            self.newly_available.insert(core);
        }
    }

    /// Makes `to`, which must be present, the owner of `core`, and returns the previous owner.
    pub(super) fn transfer(&mut self, core: CoreId, to: JobId) -> Option<JobId> {
        let from = self.detach(core);
        let job = self.job_mut(to)?;
        job.held += 1;
        job.cores.insert(core);
        let older = job.newest.replace(core);
        if let Some(older) = older {
            self.cores[older.index()].newer = Some(core);
        }
        let slot = &mut self.cores[core.index()];
        (slot.owner, slot.older) = (Some(to), older);
        self.unallocated.remove(core);
        self.newly_available.remove(core);
        self.tell_siblings(core);
        self.reindex(to);
        from
    }

    pub(super) fn set_willing(&mut self, core: CoreId, willing: bool) {
        let Some(owner) = self.owner(core) else {
            return;
        };
        let Some(job) = &mut self.jobs[owner.index()] else {
            return;
        };
        if !willing {
            job.willing.remove(core);
            self.offered.remove(core);
        } else if job.willing.insert(core) && job.standing.offers {
            self.offered.insert(core);
            self.newly_available.insert(core);
        }
        self.tell_siblings(core);
        self.reindex(owner);
    }

    pub(super) fn set_running(&mut self, core: CoreId, worker: WorkerId) {
        let Some(owner) = self.owner(core) else {
            return;
        };
        let Some(job) = self.job_mut(owner) else {
            return;
        };
        job.stop_waiting(worker);
        let arrival = job.arrival;
        self.cores[core.index()].last_task = Some(Task {
            job: owner,
            arrival,
            worker,
        });
    }

    /// Brings the indexes in line with a job that has just changed.
    pub(super) fn reindex(&mut self, id: JobId) {
        let Some(job) = &mut self.jobs[id.index()] else {
            return;
        };
        let (old, new) = (
            job.standing,
            job.current_standing(self.policy.follows_demand()),
        );
        job.standing = new;
        self.asking = self.asking + usize::from(new.asks) - usize::from(old.asks);
        if new.offers != old.offers {
            for core in job.willing.iter() {
                if new.offers {
                    self.offered.insert(core);
                    self.newly_available.insert(core);
                } else {
                    self.offered.remove(core);
                }
            }
        }
        if new.charged != old.charged {
            job.usage = job
                .usage
                .at(self.now, old.charged as f64, self.settings.quantum);
        }
        if new.charged != old.charged || (new.short > 0) != (old.short > 0) {
            self.rank(id);
        }
    }

    fn rank(&mut self, id: JobId) {
        let Some(job) = &self.jobs[id.index()] else {
            return;
        };
        let price = |nth| self.tariff.price(nth, job.reviewed, job.arrival);
        let (charged, short) = (job.standing.charged, job.standing.short);
        self.requests
            .set(id, (short > 0).then(|| price(charged + 1)));
        self.holders
            .set(id, (charged > 0).then(|| Reverse(price(charged))));
        self.settled = false;
    }

    /// Reprices every job from its usage up to now. This visits all jobs, so it runs only once a
    /// quantum while they compete, and when the fair share changes.
    pub(super) fn review(&mut self) {
        self.past_fair_share = self.fair_usage();
        self.fair_share = match self.present {
            0 => 0.0,
            jobs => self.online.len() as f64 / jobs as f64,
        };
        self.tariff = Tariff::new(self.fair_share, self.policy.rules().weighs_credit);
        for id in self.job_ids() {
            let Some(job) = &mut self.jobs[id.index()] else {
                continue;
            };
            job.usage = job
                .usage
                .at(self.now, job.standing.charged as f64, self.settings.quantum);
            job.reviewed = job.usage;
            self.rank(id);
        }
        self.next_review = self.now.after(self.settings.quantum);
    }
}
