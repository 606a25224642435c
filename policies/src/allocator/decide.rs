//! Turns the state into actions, by the rules of the policy.

use super::Allocator;
use crate::credit::{Price, Tier};
use crate::group::{Group, Member};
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
                self.assign_within_limit(grant, actions);
            }
        }
        loop {
            if let Some(grant) = self.grant_available().or_else(|| self.grant_preempted()) {
                self.assign_within_limit(grant, actions);
            } else if let Some((core, grant)) = self.grant_apart() {
                let from = grant.to;
                self.release(core);
                actions.push(Action::Withdraw { core, from });
                self.assign(grant, actions);
            } else {
                break;
            }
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
        let coreless = |price: Price| price.tier == Tier::First;
        let rotates = |command| {
            let may_preempt =
                |_, job| (rules.preemption.is_some() || self.is_crowded(job)).then_some(());
            self.find_request_of(command, coreless, may_preempt)
                .is_some()
        };
        let time_matters = if rules.preemption.is_some() && (rules.weighs_credit || is_shared) {
            self.short > 0 && !self.settled
        } else if self.all_commands().any(rotates) {
            true
        } else if is_shared {
            self.find_request(|_| true, crowded).is_some()
        } else {
            (self.active_users())
                .any(|user| self.find_request_of(user, coreless, crowded).is_some())
        };
        let review = self.next_review.filter(|_| time_matters);
        review.into_iter().chain(self.turns.deadline()).min()
    }

    pub(super) fn review_is_due(&self, now: Time) -> bool {
        self.short > 0 && self.next_review.is_some_and(|due| due <= now)
    }

    /// Credit drifts in favour of whoever has fewer cores for its weight. If no requesting group
    /// or job has fewer than a rival, then what it cannot take at current prices it never can.
    fn no_request_is_behind(&self) -> bool {
        let weighs_credit = self.policy.rules().weighs_credit;
        let bids = |group: &Group| group.market.requests.least().is_some() && group.may_grow();
        let users = (self.active_users()).map(|it| (it.charged as f64 / it.weight, bids(it)));
        let claim = |&member: &Member| {
            let asks = match member {
                Member::Job(id) => self.job(id).is_some_and(|job| job.standing.short > 0),
                Member::Command(index) => bids(&self.groups[index]),
            };
            let charged = self.charge_of(member);
            let drifts = weighs_credit || charged == 0;
            (charged as f64 / self.weight_of(member), asks && drifts)
        };
        let mut groups = self.active_users().chain(self.all_commands());
        is_level(users) && groups.all(|group| is_level(group.members.iter().map(claim)))
    }

    fn enforce_limits(&mut self, actions: &mut Vec<Action>) {
        for from in self.job_ids() {
            while let Some(core) = self.job(from).and_then(|job| self.core_beyond_limits(job)) {
                self.release(core);
                actions.push(Action::Withdraw { core, from });
            }
        }
        for id in self.job_ids() {
            self.shed_excess(id, actions);
        }
    }

    fn core_beyond_limits(&self, job: &Job) -> Option<CoreId> {
        let forbidden = self.cores_of(job).find(|&core| !job.usable.contains(core));
        let has_too_many = job.held > job.limit() || job.stands_aside(self.policy.follows_demand());
        forbidden.or_else(|| self.core_to_give_up(job, job).filter(|_| has_too_many))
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
        let core_for = |_, job| {
            let spare = self.spare_of_full_command(job);
            spare.or_else(|| (self.policy.rules().available_core)(self, job))
        };
        let (to, (core, rule)) = self.find_request(|_| true, core_for)?;
        Some(Grant {
            core,
            to,
            worker: None,
            rule,
        })
    }

    fn assign_within_limit(&mut self, grant: Grant, actions: &mut Vec<Action>) {
        let to = grant.to;
        self.assign(grant, actions);
        self.shed_excess(to, actions);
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
                false => Some(job.waiting.first()?.worker),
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

    /// The last task to run on `core`, if it has useful work, is not active elsewhere, and belongs to
    /// a job that is requesting cores.
    pub(crate) fn runnable_last_task(&self, core: CoreId) -> Option<(JobId, WorkerId)> {
        let task = self.cores[core.index()].last_task?;
        let job = self
            .job(task.job)
            .filter(|job| job.arrival == task.arrival)?;
        let requesting = job.standing.short > 0
            && job.usable.contains(core)
            && self.groups[job.group].may_grow();
        (requesting && job.has_work_for(task.worker)).then_some((task.job, task.worker))
    }

    /// Whether the priority of `id` is as high as that of any job that could be given `core`.
    pub(crate) fn has_top_priority(&self, id: JobId, core: CoreId) -> bool {
        let Some(job) = self.job(id) else {
            return false;
        };
        let may_use = |_, rival: &Job| rival.usable.contains(core).then_some(());
        let mut own = self.price(job, job.standing.charged + 1);
        for index in self.lineage(job.group) {
            let group = &self.groups[index];
            if self
                .find_request_of(group, |bid| own.exceeds(bid), may_use)
                .is_some()
            {
                return false;
            }
            own = self.group_price(group, group.charged + 1);
        }
        self.find_request(|bid| own.exceeds(bid), may_use).is_none()
    }
}
