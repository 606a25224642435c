//! Seats jobs with their users, and remembers what both have used after they leave.

use super::Allocator;
use crate::credit::{Usage, clamp_weight};
use crate::ids::ID_LIMIT;
use crate::service::Service;
use crate::user::User;
use crate::{JobId, UserId};

/// How many users without a job are remembered at most.
const ABSENT_USERS: usize = 1024;
/// After this many quanta, eight time constants of credit, a user's past no longer matters.
const FORGOTTEN_AFTER: u32 = 256;

/// Whose a job is, and its weight among that user's jobs.
#[derive(Clone, Copy, Debug)]
pub(super) struct Membership {
    pub user: UserId,
    pub weight: f64,
}

impl Allocator {
    pub(super) fn set_membership(&mut self, id: JobId, user: UserId, weight: f64) {
        let weight = clamp_weight(weight);
        let membership = Membership { user, weight };
        let Some(job) = self.job(id) else {
            if id.index() < ID_LIMIT {
                let room = self.announced.len().max(id.index() + 1);
                self.announced.resize(room, None);
                self.announced[id.index()] = Some(membership);
            }
            return;
        };
        if self.users[job.user].id != user {
            self.unseat(id);
            self.seat(id, Some(membership));
        } else if let Some(job) = self.job_mut(id).filter(|job| job.weight != weight) {
            job.weight = weight;
            self.rank(id);
        } else {
            return;
        }
        self.shares_changed();
    }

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
            self.users[index].weight = weight;
            self.rank_user(index);
            self.shares_changed();
        }
    }

    /// Makes a job, with whatever it holds, one of its user's.
    pub(super) fn seat(&mut self, id: JobId, membership: Option<Membership>) {
        let (user, weight) = membership.map_or((UserId(0), 1.0), |it| (it.user, it.weight));
        let index = self.activate(user);
        let fresh = self.newcomer_usage(&self.users[index], weight);
        let user = &mut self.users[index];
        let Some(job) = &mut self.jobs[id.index()] else {
            return;
        };
        // Only a driver that names users has jobs that may be earlier ones in disguise.
        job.usage = match user.departed.pop().filter(|_| membership.is_some()) {
            Some(past) => past.resumed(fresh, self.settings.quantum),
            None => fresh,
        };
        job.reviewed = job.usage;
        job.service = Service::new(user.par + std::mem::take(&mut user.turn_debt));
        (job.user, job.seat, job.weight) = (index, user.jobs.len(), weight);
        user.jobs.push(id);
        user.departed.reserve(user.jobs.len());
        user.market.make_room_for(job.seat);
        for core in job.cores.iter() {
            user.cores.insert(core);
        }
        let charged = user.charged + job.standing.charged;
        self.charge_user(index, charged);
        self.rank(id);
    }

    /// Takes a job, with whatever it holds, from its user, who keeps the memory of it.
    pub(super) fn unseat(&mut self, id: JobId) {
        let Some(job) = &self.jobs[id.index()] else {
            return;
        };
        let (index, seat, usage) = (job.user, job.seat, self.usage(job));
        let user = &mut self.users[index];
        user.departed.push(usage);
        user.turn_debt = user.turn_debt.max(job.service.past - user.par);
        user.cores.subtract(&job.cores);
        user.jobs.swap_remove(seat);
        user.market.set(user.jobs.len(), None, None);
        let (moved, charged) = (
            user.jobs.get(seat).copied(),
            user.charged - job.standing.charged,
        );
        self.charge_user(index, charged);
        if let Some(moved) = moved {
            if let Some(job) = self.job_mut(moved) {
                job.seat = seat;
            }
            self.rank(moved);
        }
        self.rank_user(index);
        if self.users[index].jobs.is_empty() {
            self.review_user(index, 0.0);
            self.active.retain(|&other| other != index);
            self.absent.set(index, Some(self.now));
        }
    }

    /// The index of a user that is about to get a job.
    fn activate(&mut self, id: UserId) -> usize {
        let known = self.user_index.get(&id).copied();
        if let Some(index) = known.filter(|&index| !self.users[index].jobs.is_empty()) {
            return index;
        }
        let index = known.unwrap_or_else(|| self.enrol(id));
        let weight = self.user_weights.get(&id).copied().unwrap_or(1.0);
        let fresh = self.new_user_usage(weight);
        let user = &mut self.users[index];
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
        let user = User::new(id, self.enrolments, weighs_credit, self.now);
        self.enrolments += 1;
        let is_full = self.users.len() - self.active.len() >= ABSENT_USERS;
        let memory = self.settings.quantum.saturating_mul(FORGOTTEN_AFTER);
        let may_go = |left| is_full || self.now.since(left) >= memory;
        let index = if let Some((_, index, ())) = self.absent.find(may_go, |_, _| Some(())) {
            let forgotten = std::mem::replace(&mut self.users[index], user);
            self.user_index.remove(&forgotten.id);
            index
        } else {
            self.users.push(user);
            self.users.len() - 1
        };
        self.market.make_room_for(index);
        self.uneven.make_room_for(index);
        self.absent.make_room_for(index);
        self.user_index.insert(id, index);
        index
    }

    /// A newcomer starts level with the richest sibling that is over the new fair share, so
    /// nobody's credit keeps that share from it. With no such job it starts with no credit.
    fn newcomer_usage(&self, user: &User, weight: f64) -> Usage {
        let (jobs, share) = (user.jobs.len() + 1, self.market.tariff.share(user.weight));
        let least = user.market.holders.least_of(|seat| {
            let rival = self.job(user.jobs[seat])?;
            ((rival.standing.charged * jobs) as f64 > share)
                .then(|| self.usage(rival).cores * (weight / rival.weight))
        });
        let neutral = || self.fair_usage(user).cores * user.market.tariff.relative(weight);
        Usage::new(least.unwrap_or_else(neutral), self.now)
    }

    /// The same among users, except that with no such rival it starts as if it had been idle.
    fn new_user_usage(&self, weight: f64) -> Usage {
        let least = self.market.holders.least_of(|index| {
            let rival = &self.users[index];
            (rival.charged * (self.active.len() + 1) > self.online.len())
                .then(|| self.user_usage(rival).cores * (weight / rival.weight))
        });
        Usage::new(least.unwrap_or(0.0), self.now)
    }
}

#[cfg(test)]
#[path = "users_tests.rs"]
mod tests;
