//! D.3 and rotation: first between users, then between the members of each group.
//!
//! A move between users swaps a user's price for a lower one, and a move within a group leaves the
//! prices above it alone, so neither undoes the other.

use std::cmp::Reverse;

use super::Allocator;
use super::decide::Grant;
use crate::credit::{Price, Tier};
use crate::group::{Group, Member};
use crate::job::Job;
use crate::{CoreId, JobId, Rule};

impl Allocator {
    /// A core for the request of highest priority that outranks some holder.
    pub(super) fn grant_preempted(&self) -> Option<Grant> {
        let between_siblings = || {
            let within = |_, index: usize| self.preempt_sibling(&self.groups[index]);
            Some(self.uneven.find(|_| true, within)?.2)
        };
        let (to, (core, tier)) = self.preempt_other_user().or_else(between_siblings)?;
        let rule = (self.policy.rules().preemption)
            .filter(|_| tier != Tier::First)
            .unwrap_or(Rule::Rotation);
        // D.3 makes a core available too, so A.1 chooses among the taker's workers.
        let last_task = (self.policy.rules().first_claim)(self, core).filter(|it| it.0 == to);
        Some(Grant {
            core,
            to,
            worker: last_task.map(|(_, worker)| worker),
            rule,
        })
    }

    fn preempt_other_user(&self) -> Option<(JobId, (CoreId, Tier))> {
        let dearest = self.market.dearest()?;
        let for_equity = self.policy.rules().preemption.is_some();
        let core_for = |bid, taker: &Job| {
            if !for_equity && !self.is_crowded(taker) {
                return None;
            }
            let outranked = |Reverse(price): Reverse<Price>| price.exceeds(bid);
            let core_of =
                |_, index: usize| self.held_by_largest_job(&self.groups[index], taker, None);
            Some(self.market.holders.find(outranked, core_of)?.2)
        };
        self.find_request(|bid| dearest.exceeds(bid), core_for)
    }

    fn preempt_sibling(&self, group: &Group) -> Option<(JobId, (CoreId, Tier))> {
        let dearest = group.market.dearest()?;
        let for_equity = self.policy.rules().preemption.is_some();
        let may_preempt =
            |bid: Price| dearest.exceeds(bid) && (for_equity || bid.tier == Tier::First);
        self.find_request_of(group, may_preempt, |bid, taker| {
            (for_equity || self.is_crowded(taker))
                .then(|| self.held_by_largest_job(group, taker, Some(bid)))?
        })
    }

    /// A core for `taker` from the member of `group` with the largest allocation net of credit,
    /// provided that its price exceeds `bid`, if there is one.
    fn held_by_largest_job(
        &self,
        group: &Group,
        taker: &Job,
        bid: Option<Price>,
    ) -> Option<(CoreId, Tier)> {
        let outranked = |Reverse(price): Reverse<Price>| bid.is_none_or(|bid| price.exceeds(bid));
        let core_of = |Reverse(price), seat: usize| {
            let holder = match group.members[seat] {
                Member::Job(id) => self.job(id)?,
                Member::Command(index) => {
                    return Some(
                        self.held_by_largest_job(&self.groups[index], taker, None)?
                            .0,
                    );
                }
            };
            match self.policy.rules().weighs_distance {
                true => self.nearest_to_preempt(holder, price, taker, bid),
                false => self.core_to_give_up(holder, taker),
            }
        };
        let (Reverse(price), _, core) = group.market.holders.find(outranked, core_of)?;
        Some((core, price.tier))
    }

    /// Of the cores that `taker` may use, an idle one of `holder`'s, or else the last. The paper
    /// does not say which, and this has no regard for caches, like D.1 and D.2.
    pub(super) fn core_to_give_up(&self, holder: &Job, taker: &Job) -> Option<CoreId> {
        let idle = holder.willing.common(&taker.usable).next();
        idle.or_else(|| holder.cores.common(&taker.usable).last())
    }

    /// Whether `job` has too few usable cores to be sure of one without taking turns.
    pub(super) fn is_crowded(&self, job: &Job) -> bool {
        let group = &self.groups[job.group];
        job.usable.len() < self.present || group.max_cores < group.members.len()
    }
}
