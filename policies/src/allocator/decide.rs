//! Turns the state into actions, by the rules of the policy.

use super::Allocator;
use crate::credit::{Price, Tier};
use crate::job::Job;
use crate::{Action, CoreId, JobId, Rule, Time, WorkerId};

/// An assignment that has been chosen and not yet made.
pub(super) struct Grant {
    pub core: CoreId,
    pub to: JobId,
    /// Set if the rule names the worker.
    pub worker: Option<WorkerId>,
    pub rule: Rule,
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
        self.serve_teams(actions);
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
        self.note_service();
        if reviewing {
            self.settled = self.no_request_is_behind();
        }
    }

    /// When to decide again if nothing happens first: once or twice a quantum, and `None` if no
    /// job is waiting for something that time could give it.
    pub fn next_deadline(&self) -> Option<Time> {
        let rules = self.policy.rules();
        let is_shared = self.active.len() > 1;
        let crowded = |_, job| self.is_crowded(job).then_some(());
        let time_matters = if rules.preemption.is_some() && (rules.weighs_credit || is_shared) {
            self.market.requests.least().is_some() && !self.settled
        } else if is_shared {
            self.find_request(|_| true, crowded).is_some()
        } else {
            let coreless = |price: Price| price.tier == Tier::First;
            (self.active_users())
                .any(|user| self.find_request_of(user, coreless, crowded).is_some())
        };
        let review = self.next_review.filter(|_| time_matters);
        review.into_iter().chain(self.turns.deadline()).min()
    }

    pub(super) fn review_is_due(&self, now: Time) -> bool {
        self.market.requests.least().is_some() && self.next_review.is_some_and(|due| due <= now)
    }

    /// Credit drifts in favour of whoever has fewer cores for its weight. If no requesting user
    /// or job has fewer than a rival, then what it cannot take at current prices it never can.
    fn no_request_is_behind(&self) -> bool {
        let weighs_credit = self.policy.rules().weighs_credit;
        let users = self.active_users().map(|user| {
            let asks = user.market.requests.least().is_some();
            (user.charged as f64 / user.weight, asks)
        });
        is_level(users)
            && self.active_users().all(|user| {
                is_level(self.jobs_of(user).map(|job| {
                    let (charged, short) = (job.standing.charged, job.standing.short);
                    let drifts = weighs_credit || charged == 0;
                    (charged as f64 / job.weight, short > 0 && drifts)
                }))
            })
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
        self.market.requests.least()?;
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
        let core_for = |_, job| (self.policy.rules().available_core)(self, job);
        let (to, (core, rule)) = self.find_request(|_| true, core_for)?;
        let prior_claim = self.grant_to_last_task(core).filter(|claim| claim.to != to);
        prior_claim.or(Some(Grant {
            core,
            to,
            worker: None,
            rule,
        }))
    }

    pub(super) fn assign(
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

/// Whether, of these pairs of an allocation and whether more is asked for, all that ask have most.
fn is_level(mut claims: impl Iterator<Item = (f64, bool)> + Clone) -> bool {
    let most = claims.clone().map(|(cores, _)| cores).fold(0.0, f64::max);
    claims.all(|(cores, asks)| !asks || cores == most)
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
            let user = &self.users[job.user];
            let own = self.price(job, job.standing.charged + 1);
            let users = self.user_price(user, user.charged + 1);
            let may_use = |_, rival: &Job| rival.usable.contains(core).then_some(());
            self.find_request(|bid| users.exceeds(bid), may_use)
                .or_else(|| self.find_request_of(user, |bid| own.exceeds(bid), may_use))
                .is_none()
        })
    }
}
