//! Turns the state into actions, by the rules of the policy.

use std::cmp::Reverse;

use super::Allocator;
use crate::credit::{Price, Tier};
use crate::job::Job;
use crate::{Action, CoreId, JobId, Rule, Time, WorkerId};

/// An assignment that has been chosen and not yet made.
struct Grant {
    core: CoreId,
    to: JobId,
    /// Set if the rule names the worker.
    worker: Option<WorkerId>,
    rule: Rule,
}

impl Allocator {
    /// Applies the policy and appends what the driver must do to `actions`.
    ///
    /// Ownership changes here at once, so deciding again at the same instant adds nothing.
    pub fn decide(&mut self, now: Time, actions: &mut Vec<Action>) {
        self.now = self.now.max(now);
        if std::mem::take(&mut self.limits_changed) {
            self.enforce_limits(actions);
        }
        let reviewing = self.review_is_due(self.now);
        if reviewing {
            self.review();
        }
        while let Some(core) = self.next_newly_available() {
            if let Some(grant) = self.grant_to_last_task(core) {
                self.assign(grant, actions);
            }
        }
        while let Some(grant) = self.grant_available().or_else(|| self.grant_preempted()) {
            self.assign(grant, actions);
        }
        self.newly_available.clear();
        if reviewing {
            self.settled = self.no_request_is_behind();
        }
    }

    /// When to decide again if nothing happens first: at most once a quantum, and `None` if no
    /// job is waiting for something that time could give it.
    pub fn next_deadline(&self) -> Option<Time> {
        let rules = self.policy.rules();
        let time_matters = if rules.weighs_credit && rules.preemption.is_some() {
            self.requests.least().is_some() && !self.settled
        } else {
            let coreless = |price: Price| price.tier == Tier::First;
            let rotates = |_, id| self.job(id).filter(|job| self.is_crowded(job));
            self.requests.find(coreless, rotates).is_some()
        };
        self.next_review.filter(|_| time_matters)
    }

    pub(super) fn review_is_due(&self, now: Time) -> bool {
        self.requests.least().is_some() && self.next_review.is_some_and(|due| due <= now)
    }

    /// Credit drifts in favour of whoever has fewer cores. If no requesting job has fewer than
    /// any other job, then what it cannot take at current prices it never can.
    fn no_request_is_behind(&self) -> bool {
        let standings = || self.jobs.iter().flatten().map(|job| job.standing);
        let most = standings().map(|standing| standing.charged).max();
        standings().all(|standing| standing.short == 0 || Some(standing.charged) == most)
    }

    fn enforce_limits(&mut self, actions: &mut Vec<Action>) {
        for from in self.job_ids() {
            while let Some(core) = self.job(from).and_then(|job| self.core_beyond_limits(job)) {
                self.release(core);
                actions.push(Action::Withdraw { core, from });
            }
        }
    }

    fn core_beyond_limits(&self, job: &Job) -> Option<CoreId> {
        let forbidden = self.cores_of(job).find(|&core| !job.usable.contains(core));
        forbidden.or_else(|| {
            self.core_to_give_up(job, job)
                .filter(|_| job.held > job.limit())
        })
    }

    fn next_newly_available(&mut self) -> Option<CoreId> {
        self.requests.least()?;
        let core = self.newly_available.iter().next()?;
        self.newly_available.remove(core);
        Some(core)
    }

    /// A.1.
    fn grant_to_last_task(&self, core: CoreId) -> Option<Grant> {
        if !self.is_available(core) {
            return None;
        }
        let (to, worker) = (self.policy.rules().first_claim)(self, core)?;
        Some(Grant {
            core,
            to,
            worker: Some(worker),
            rule: Rule::A1,
        })
    }

    /// D.1, D.2 and A.2, for the request of highest priority that can use an available core.
    fn grant_available(&self) -> Option<Grant> {
        if self.unallocated.is_empty() && self.offered.is_empty() {
            return None;
        }
        let core_for = |_, id| (self.policy.rules().available_core)(self, self.job(id)?);
        let (_, to, (core, rule)) = self.requests.find(|_| true, core_for)?;
        let prior_claim = self.grant_to_last_task(core).filter(|claim| claim.to != to);
        prior_claim.or(Some(Grant {
            core,
            to,
            worker: None,
            rule,
        }))
    }

    /// D.3 and rotation, for the request of highest priority that outranks some holder.
    fn grant_preempted(&self) -> Option<Grant> {
        let Reverse(dearest) = self.holders.least()?;
        let for_equity = self.policy.rules().preemption;
        let may_preempt =
            |bid: Price| dearest.exceeds(bid) && (for_equity.is_some() || bid.tier == Tier::First);
        let core_for = |bid, id| {
            let job = self
                .job(id)
                .filter(|job| for_equity.is_some() || self.is_crowded(job))?;
            self.held_by_largest_job(job, bid)
        };
        let (_, to, (core, tier)) = self.requests.find(may_preempt, core_for)?;
        let rule = for_equity
            .filter(|_| tier != Tier::First)
            .unwrap_or(Rule::Rotation);
        Some(Grant {
            core,
            to,
            worker: None,
            rule,
        })
    }

    /// A core for `taker` from the job with the largest allocation net of credit, provided that
    /// its price exceeds `bid`.
    fn held_by_largest_job(&self, taker: &Job, bid: Price) -> Option<(CoreId, Tier)> {
        let outranked = |Reverse(price): Reverse<Price>| price.exceeds(bid);
        let core_of = |Reverse(price), id| match self.policy.rules().weighs_distance {
            true => self.nearest_to_preempt(self.job(id)?, price, taker, bid),
            false => self.core_to_give_up(self.job(id)?, taker),
        };
        let (Reverse(price), _, core) = self.holders.find(outranked, core_of)?;
        Some((core, price.tier))
    }

    /// Of the cores that `taker` may use, the one that `holder` misses least: an idle one, or else
    /// the one whose cache it has had the least time to fill.
    fn core_to_give_up(&self, holder: &Job, taker: &Job) -> Option<CoreId> {
        let idle = holder.willing.common(&taker.usable).next();
        idle.or_else(|| {
            self.cores_of(holder)
                .find(|&core| taker.usable.contains(core))
        })
    }

    /// Whether `job` has too few usable cores to be sure of one without taking turns.
    fn is_crowded(&self, job: &Job) -> bool {
        job.usable.len() < self.present
    }

    fn assign(
        &mut self,
        Grant {
            core,
            to,
            worker,
            rule,
        }: Grant,
        actions: &mut Vec<Action>,
    ) {
        let rules = self.policy.rules();
        let worker = self.jobs[to.index()].as_mut().and_then(|job| {
            let worker = worker.or_else(|| match rules.weighs_distance {
                true => job.nearest_worker(core, &self.topology),
                false => job.worker_for(core, rules.affinity),
            })?;
            job.stop_waiting(worker);
            Some(worker)
        });
        let from = self.transfer(core, to);
        actions.push(Action::Assign {
            core,
            from,
            to,
            worker,
            rule,
        });
    }
}

/// The words in which policies state their rules.
impl Allocator {
    /// An unallocated core that `job` may use.
    pub(crate) fn unallocated(&self, job: &Job) -> Option<CoreId> {
        self.unallocated.common(&job.usable).next()
    }

    /// Another job's willing-to-yield core that `job` may use.
    pub(crate) fn willing_to_yield(&self, job: &Job) -> Option<CoreId> {
        self.offered.common(&job.usable).next()
    }

    /// Whether `core` can be reallocated without preempting useful work.
    pub(crate) fn is_available(&self, core: CoreId) -> bool {
        self.unallocated.contains(core) || self.offered.contains(core)
    }

    /// The last task to run on `core`, if it has work, is not active elsewhere, and belongs to a
    /// job that is requesting cores.
    pub(crate) fn runnable_last_task(&self, core: CoreId) -> Option<(JobId, WorkerId)> {
        let task = self.cores[core.index()].last_task?;
        let job = self
            .job(task.job)
            .filter(|job| job.arrival == task.arrival)?;
        let requesting = job.standing.short > 0 && job.usable.contains(core);
        (requesting && job.is_waiting(task.worker)).then_some((task.job, task.worker))
    }

    /// Whether the priority of `id` is as high as that of any job that could be given `core`.
    pub(crate) fn has_top_priority(&self, id: JobId, core: CoreId) -> bool {
        self.job(id).is_some_and(|job| {
            let own = self
                .tariff
                .price(job.standing.charged + 1, job.reviewed, job.arrival);
            let may_use = |_, rival| self.job(rival).filter(|rival| rival.usable.contains(core));
            self.requests
                .find(|bid| own.exceeds(bid), may_use)
                .is_none()
        })
    }
}
