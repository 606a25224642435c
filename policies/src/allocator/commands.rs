//! Commands: groups that have one seat among their user's jobs, and may have a limit.
//!
//! A command that is charged for as many cores as its limit stops bidding, so its jobs can only
//! take from each other. One that gets a core while it offers another gives the idle one up.

use super::Allocator;
use crate::credit::clamp_weight;
use crate::group::{Group, Member, Parent};
use crate::job::Job;
use crate::{Action, Command, CoreId, JobId, Rule};

impl Allocator {
    /// The index of the command that `joiner` is about to be part of. It is made if it is new.
    pub(super) fn open_command(&mut self, user: usize, command: Command, joiner: JobId) -> usize {
        let known = self.commands.get(&(user, command.id)).copied();
        let index = known.unwrap_or_else(|| self.add_command(user, command, joiner));
        self.set_terms(index, command);
        index
    }

    fn add_command(&mut self, user: usize, command: Command, founder: JobId) -> usize {
        let index = self.vacant.pop().unwrap_or(self.groups.len());
        let weight = clamp_weight(command.weight);
        let (seat, usage, service) = self.add_member(user, Member::Command(index), weight, true);
        let arrival = self.job(founder).map_or(0, |job| job.arrival);
        let weighs_credit = self.policy.rules().weighs_credit;
        let key = command.id;
        let group = Group {
            parent: Some(Parent { user, seat, key }),
            usage,
            reviewed: usage,
            service,
            ..Group::new(self.groups[user].id, arrival, weighs_credit, self.now)
        };
        match self.groups.get_mut(index) {
            Some(vacant) => *vacant = group,
            None => self.groups.push(group),
        }
        self.uneven.make_room_for(index);
        self.commands.insert((user, key), index);
        self.vacant.reserve(self.commands.len());
        index
    }

    /// Ends a command that has no job left. Its user remembers it as it would a job.
    pub(super) fn close_command(&mut self, index: usize, parent: Parent) {
        let group = &self.groups[index];
        let (usage, service) = (self.group_usage(group), group.service);
        self.commands.remove(&(parent.user, parent.key));
        self.vacant.push(index);
        self.remove_member(parent.user, parent.seat, usage, service);
    }

    /// Takes up a command's weight and limit. The caller must rank it.
    pub(super) fn set_terms(&mut self, index: usize, command: Command) {
        let (group, limit) = (&mut self.groups[index], command.max_cores.max(1));
        group.weight = clamp_weight(command.weight);
        if std::mem::replace(&mut group.max_cores, limit) == limit {
            return;
        }
        for seat in 0..group.members.len() {
            self.limits_changed = true;
            self.change_member(index, seat, |job| job.group_limit = limit);
        }
    }

    /// After one job has joined or left a group, which only its first and last can notice.
    pub(super) fn note_company(&mut self, index: usize) {
        let group = &self.groups[index];
        if let Some(last) = group.parent.and(group.members.len().checked_sub(1)) {
            for seat in [0, last] {
                self.change_member(index, seat, |job| job.has_company = last > 0);
            }
        }
    }

    fn change_member(&mut self, index: usize, seat: usize, change: impl FnOnce(&mut Job)) {
        if let Some(id) = self.groups[index].members[seat].job() {
            self.job_mut(id).map(change);
            self.reindex(id);
        }
    }

    /// A core that is offered within the command of `job`, if that may hold no more.
    pub(super) fn spare_of_full_command(&self, job: &Job) -> Option<(CoreId, Rule)> {
        let group = Some(&self.groups[job.group]).filter(|it| it.room() == Some(0))?;
        let mut spare = self.offered.common(&group.cores);
        Some((spare.find(|&core| job.usable.contains(core))?, Rule::D2))
    }

    /// Withdraws what the group of `id` holds beyond its limit, idle cores first.
    pub(super) fn shed_excess(&mut self, id: JobId, actions: &mut Vec<Action>) {
        while let Some(core) = self.job(id).and_then(|job| self.excess_core(job.group))
            && let Some(from) = self.owner(core)
        {
            self.release(core);
            actions.push(Action::Withdraw { core, from });
        }
    }

    fn excess_core(&self, index: usize) -> Option<CoreId> {
        let group = Some(&self.groups[index]).filter(|it| it.is_over_limit())?;
        let of_holder = |_, seat: usize| {
            let job = self.job(group.members[seat].job()?)?;
            self.core_to_give_up(job, job)
        };
        let spare = self.offered.common(&group.cores).next();
        spare.or_else(|| Some(group.market.holders.find(|_| true, of_holder)?.2))
    }
}
