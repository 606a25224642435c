//! Seats jobs in their groups, which remember what their members have used after they leave.

use super::Allocator;
use crate::credit::{Usage, clamp_weight};
use crate::group::{Group, Member};
use crate::ids::ID_LIMIT;
use crate::service::Service;
use crate::{Command, JobId, UserId};

/// Whose a job is, and its weight among its siblings.
#[derive(Clone, Copy, Debug)]
pub(super) struct Membership {
    user: UserId,
    weight: f64,
    command: Option<Command>,
}

impl Allocator {
    pub(super) fn set_membership(
        &mut self,
        id: JobId,
        user: UserId,
        weight: f64,
        command: Option<Command>,
    ) {
        let weight = clamp_weight(weight);
        let membership = Membership {
            user,
            weight,
            command,
        };
        let Some(job) = self.job_mut(id) else {
            if id.index() < ID_LIMIT {
                let room = self.announced.len().max(id.index() + 1);
                self.announced.resize(room, None);
                self.announced[id.index()] = Some(membership);
            }
            return;
        };
        let (index, old_weight) = (job.group, std::mem::replace(&mut job.weight, weight));
        let group = &self.groups[index];
        if (group.id, group.parent.map(|it| it.key)) != (user, command.map(|it| it.id)) {
            self.unseat(id);
            self.seat(id, Some(membership));
        } else if let Some(command) = command {
            self.set_terms(index, command);
            self.rank(id);
        } else if old_weight != weight {
            self.rank(id);
        } else {
            return;
        }
        self.shares_changed();
    }

    /// Makes a job, with whatever it holds, a member of its group.
    pub(super) fn seat(&mut self, id: JobId, membership: Option<Membership>) {
        let (user, weight) = membership.map_or((UserId(0), 1.0), |it| (it.user, it.weight));
        let user = self.activate(user);
        let command = membership.and_then(|it| it.command);
        let index = command.map_or(user, |command| self.open_command(user, command, id));
        // Only a driver that names users has jobs that may be earlier ones in disguise.
        let (seat, usage, service) =
            self.add_member(index, Member::Job(id), weight, membership.is_some());
        let lineage = self.lineage(index);
        let Some(job) = &mut self.jobs[id.index()] else {
            return;
        };
        (job.usage, job.reviewed, job.service) = (usage, usage, service);
        (job.group, job.seat, job.weight) = (index, seat, weight);
        (job.group_limit, job.has_company) = (self.groups[index].max_cores, false);
        for index in lineage {
            for core in job.cores.iter() {
                self.groups[index].cores.insert(core);
            }
        }
        self.limits_changed |= job.held > 0;
        let charged = job.standing.charged;
        self.recharge(index, 0, charged);
        self.rank(id);
        self.reindex(id);
        self.note_company(index);
    }

    /// Takes a job, with whatever it holds, from its group. A command ends with its last job.
    pub(super) fn unseat(&mut self, id: JobId) {
        let Some(job) = &self.jobs[id.index()] else {
            return;
        };
        let (index, seat, charged) = (job.group, job.seat, job.standing.charged);
        let (usage, service) = (self.usage(job), job.service);
        for index in self.lineage(index) {
            self.groups[index].cores.subtract(&job.cores);
        }
        self.recharge(index, charged, 0);
        self.remove_member(index, seat, usage, service);
    }

    /// Returns the newcomer's seat, and the past that it starts with. The caller must rank it.
    pub(super) fn add_member(
        &mut self,
        index: usize,
        member: Member,
        weight: f64,
        inherits: bool,
    ) -> (usize, Usage, Service) {
        let fresh = self.newcomer_usage(&self.groups[index], weight);
        let group = &mut self.groups[index];
        let usage = match group.departed.pop().filter(|_| inherits) {
            Some(past) => past.resumed(fresh, self.settings.quantum),
            None => fresh,
        };
        let service = Service::new(group.par + std::mem::take(&mut group.turn_debt));
        let seat = group.members.len();
        group.members.push(member);
        group.departed.reserve(group.members.len());
        group.market.make_room_for(seat);
        (seat, usage, service)
    }

    pub(super) fn remove_member(
        &mut self,
        index: usize,
        seat: usize,
        usage: Usage,
        service: Service,
    ) {
        let group = &mut self.groups[index];
        group.departed.push(usage);
        group.turn_debt = group.turn_debt.max(service.past - group.par);
        group.members.swap_remove(seat);
        group.market.set(group.members.len(), None, None);
        match group.members.get(seat).copied() {
            Some(Member::Job(moved)) => {
                if let Some(job) = self.job_mut(moved) {
                    job.seat = seat;
                }
                self.rank(moved);
            }
            Some(Member::Command(moved)) => {
                if let Some(parent) = &mut self.groups[moved].parent {
                    parent.seat = seat;
                }
                self.rank_group(moved);
            }
            None => self.rank_group(index),
        }
        let group = &self.groups[index];
        match group.parent {
            _ if !group.members.is_empty() => self.note_company(index),
            Some(parent) => self.close_command(index, parent),
            None => self.deactivate(index),
        }
    }

    /// A newcomer starts level with the richest sibling that is over the new fair share, so
    /// nobody's credit keeps that share from it. With no such sibling it starts with no credit.
    fn newcomer_usage(&self, group: &Group, weight: f64) -> Usage {
        let (members, share) = (group.members.len() + 1, self.fair_share(group));
        let least = group.market.holders.least_of(|seat| {
            let rival = group.members[seat];
            if (self.charge_of(rival) * members) as f64 <= share {
                return None;
            }
            let usage = match rival {
                Member::Job(id) => self.usage(self.job(id)?),
                Member::Command(index) => self.group_usage(&self.groups[index]),
            };
            Some(usage.cores * (weight / self.weight_of(rival)))
        });
        let neutral = || self.fair_usage(group).cores * group.market.tariff.relative(weight);
        Usage::new(least.unwrap_or_else(neutral), self.now)
    }
}
