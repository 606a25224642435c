//! Moves cores between owners and keeps the indexes true. Nothing here chooses anything.
//!
//! Whoever changes a job ends by calling [`Allocator::reindex`] on it.

use super::{Allocator, Task};
use crate::credit::Tariff;
use crate::group::Member;
use crate::job::Standing;
use crate::{CoreId, JobId, WorkerId};

/// How many jobs a review may visit for each arrival or departure.
const VISITS_PER_CHANGE: usize = 128;

impl Allocator {
    /// Takes `core` from its owner, if it has one, and returns that owner.
    pub(super) fn detach(&mut self, core: CoreId) -> Option<JobId> {
        let slot = self.cores.get_mut(core.index())?;
        let owner = slot.owner.take()?;
        slot.last_task = slot.running.take().or(slot.last_task);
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
        let group = job.group;
        for index in self.lineage(group) {
            self.groups[index].cores.remove(core);
        }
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
        let job = self.jobs.get_mut(to.index())?.as_mut()?;
        job.held += 1;
        job.cores.insert(core);
        let (group, older) = (job.group, job.newest.replace(core));
        for index in self.lineage(group) {
            self.groups[index].cores.insert(core);
        }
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
        self.cores[core.index()].running = Some(Task {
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
        self.short = self.short + usize::from(new.short > 0) - usize::from(old.short > 0);
        self.limits_changed |= job.held > 0 && job.stands_aside(self.policy.follows_demand());
        self.turns.teams = self.turns.teams + usize::from(new.is_team) - usize::from(old.is_team);
        let peak = if new.is_team == old.is_team {
            job.claim.appetite
        } else {
            0
        };
        job.claim.appetite = peak.max(job.wanted(self.policy.follows_demand()));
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
            let group = job.group;
            self.recharge(group, old.charged, new.charged);
        }
        let ranked = |it: Standing| (it.charged, it.short > 0, it.is_team);
        if ranked(new) != ranked(old) {
            self.rank(id);
        }
    }

    /// A job of the group at `index` that was charged for `old` cores is now charged for `new`.
    pub(super) fn recharge(&mut self, index: usize, old: usize, new: usize) {
        for index in self.lineage(index) {
            let usage = self.group_usage(&self.groups[index]);
            let group = &mut self.groups[index];
            (group.usage, group.charged) = (usage, group.charged + new - old);
        }
    }

    pub(super) fn rank(&mut self, id: JobId) {
        if let Some(group) = self.rank_among_siblings(id) {
            self.rank_group(group);
        }
    }

    /// Returns the job's group, which must be ranked next.
    fn rank_among_siblings(&mut self, id: JobId) -> Option<usize> {
        let job = self.job(id)?;
        let (group, seat, charged) = (job.group, job.seat, job.standing.charged);
        let next = (job.standing.short > 0).then(|| self.price(job, charged + 1));
        let last = (charged > 0 && !job.standing.is_team).then(|| self.price(job, charged));
        self.groups[group].market.set(seat, next, last);
        Some(group)
    }

    /// Ranks a user, or a command and then its user.
    pub(super) fn rank_group(&mut self, index: usize) {
        let group = &self.groups[index];
        let price = |nth| self.group_price(group, nth);
        let next = (group.market.requests.least()).map(|_| price(group.charged + 1));
        let last = (group.charged > 0).then(|| price(group.charged));
        self.uneven
            .set(index, next.filter(|_| group.market.is_uneven()));
        self.settled = false;
        let Some(parent) = group.parent else {
            return self.market.set(index, next, last);
        };
        let next = next.filter(|_| group.may_grow());
        // Like a team, a command that runs only teams is not preempted core by core.
        let last = group.market.dearest().and(last);
        self.groups[parent.user].market.set(parent.seat, next, last);
        self.rank_group(parent.user);
    }

    /// Reviews at once, unless there are so many jobs that several changes must share the cost.
    /// Until then, prices are those of the last review.
    pub(super) fn shares_changed(&mut self) {
        self.unreviewed_changes += 1;
        if self.unreviewed_changes * VISITS_PER_CHANGE >= self.present {
            self.review();
        }
    }

    /// Reprices everybody from their usage up to now. This visits all jobs, so it runs only once a
    /// quantum while they compete, and when fair shares change.
    pub(super) fn review(&mut self) {
        let weights = self.active_users().map(|user| user.weight);
        // Under every policy: only credit can even out a core that is left over between users.
        self.market.tariff = Tariff::new(self.online.len() as f64, weights, true);
        for nth in 0..self.active.len() {
            let index = self.active[nth];
            self.review_group(index, self.fair_share(&self.groups[index]));
        }
        self.unreviewed_changes = 0;
        self.next_review = self.now.after(self.settings.quantum);
    }

    /// Reprices a group whose fair share is `cores`, and its members.
    pub(super) fn review_group(&mut self, index: usize, cores: f64) {
        let group = &self.groups[index];
        let weights = group.members.iter().map(|&member| self.weight_of(member));
        let tariff = Tariff::new(cores, weights, self.policy.rules().weighs_credit);
        let (usage, fair) = (self.group_usage(group), self.fair_usage(group));
        let group = &mut self.groups[index];
        (group.usage, group.reviewed) = (usage, usage);
        (group.past_fair_share, group.market.tariff) = (fair, tariff);
        for seat in 0..group.members.len() {
            match self.groups[index].members[seat] {
                Member::Job(id) => self.review_job(id),
                Member::Command(it) => self.review_group(it, self.fair_share(&self.groups[it])),
            }
        }
        self.rank_group(index);
    }

    fn review_job(&mut self, id: JobId) {
        let Some(job) = &mut self.jobs[id.index()] else {
            return;
        };
        job.usage = job
            .usage
            .at(self.now, job.standing.charged as f64, self.settings.quantum);
        job.reviewed = job.usage;
        self.rank_among_siblings(id);
    }
}
