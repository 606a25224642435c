//! Users coming and going, and the memory of what they have used.

use super::Allocator;
use crate::UserId;
use crate::credit::{Usage, clamp_weight};
use crate::group::Group;
use crate::ids::ID_LIMIT;
use crate::service::Service;

/// How many users without a job are remembered at most.
const ABSENT_USERS: usize = 1024;
/// After this many quanta, eight time constants of credit, a user's past no longer matters.
const FORGOTTEN_AFTER: u32 = 256;

impl Allocator {
    pub(super) fn set_user_weight(&mut self, user: UserId, weight: f64) {
        let weight = clamp_weight(weight);
        if weight == 1.0 {
            self.user_weights.remove(&user);
        } else if self.user_weights.len() < ID_LIMIT || self.user_weights.contains_key(&user) {
            self.user_weights.insert(user, weight);
        } else {
            return;
        }
        if let Some(&index) = self.user_index.get(&user) {
            self.groups[index].weight = weight;
            self.rank_group(index);
            self.shares_changed();
        }
    }

    /// The user at `index` has no job left.
    pub(super) fn deactivate(&mut self, index: usize) {
        self.review_group(index, 0.0);
        self.active.retain(|&other| other != index);
        self.absent.set(index, Some(self.now));
    }

    /// The index of a user that is about to get a job.
    pub(super) fn activate(&mut self, id: UserId) -> usize {
        let known = self.user_index.get(&id).copied();
        if let Some(index) = known.filter(|&index| !self.groups[index].members.is_empty()) {
            return index;
        }
        let index = known.unwrap_or_else(|| self.enrol(id));
        let weight = self.user_weights.get(&id).copied().unwrap_or(1.0);
        let fresh = self.new_user_usage(weight);
        let user = &mut self.groups[index];
        user.weight = weight;
        user.service = Service::new(user.service.past.max(self.turns.par));
        user.usage = match known {
            Some(_) => user.usage.resumed(fresh, self.settings.quantum),
            None => fresh,
        };
        user.reviewed = user.usage;
        self.absent.set(index, None);
        self.active.push(index);
        index
    }

    /// Makes a record for an unknown user, in place of the longest absent one if that may go.
    fn enrol(&mut self, id: UserId) -> usize {
        let weighs_credit = self.policy.rules().weighs_credit;
        let user = Group::new(id, self.enrolments, weighs_credit, self.now);
        self.enrolments += 1;
        let is_full = self.user_index.len() - self.active.len() >= ABSENT_USERS;
        let memory = self.settings.quantum.saturating_mul(FORGOTTEN_AFTER);
        let may_go = |left| is_full || self.now.since(left) >= memory;
        let index = if let Some((_, index, ())) = self.absent.find(may_go, |_, _| Some(())) {
            let forgotten = std::mem::replace(&mut self.groups[index], user);
            self.user_index.remove(&forgotten.id);
            index
        } else {
            self.groups.push(user);
            self.groups.len() - 1
        };
        self.market.make_room_for(index);
        self.uneven.make_room_for(index);
        self.absent.make_room_for(index);
        self.user_index.insert(id, index);
        index
    }

    /// A new user starts level with the richest one that is over the new fair share. With no such
    /// rival it starts as if it had been idle.
    fn new_user_usage(&self, weight: f64) -> Usage {
        let least = self.market.holders.least_of(|index| {
            let rival = &self.groups[index];
            (rival.charged * (self.active.len() + 1) > self.online.len())
                .then(|| self.group_usage(rival).cores * (weight / rival.weight))
        });
        Usage::new(least.unwrap_or(0.0), self.now)
    }
}

#[cfg(test)]
#[path = "users_tests.rs"]
mod tests;
