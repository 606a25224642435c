//! What each job would get if cores could be split: first between users, then within each group.

use super::Allocator;
use crate::group::{Group, Member};

impl Allocator {
    /// Sets every job's share. What one does not want goes to the others.
    pub(super) fn divide_shares(&mut self) {
        let users = (self.active_users()).map(|user| (self.group_appetite(user), user.weight));
        let per_user = cores_per_weight(self.online.len() as f64, users);
        for nth in 0..self.active.len() {
            let index = self.active[nth];
            self.divide_within(index, per_user * self.groups[index].weight);
        }
    }

    fn divide_within(&mut self, index: usize, cores: f64) {
        let group = &self.groups[index];
        let claims = (group.members.iter()).map(|&it| (self.appetite(it), self.weight_of(it)));
        let level = cores_per_weight(cores.min(group.max_cores as f64), claims);
        for seat in 0..group.members.len() {
            let member = self.groups[index].members[seat];
            let share = level * self.weight_of(member);
            match member {
                Member::Job(id) => {
                    if let Some(job) = self.job_mut(id) {
                        job.claim.share = share.min(job.claim.appetite as f64);
                    }
                }
                Member::Command(command) => self.divide_within(command, share),
            }
        }
    }

    pub(super) fn appetite(&self, member: Member) -> f64 {
        match member {
            Member::Job(id) => self.job(id).map_or(0.0, |job| job.claim.appetite as f64),
            Member::Command(index) => self.group_appetite(&self.groups[index]),
        }
    }

    pub(super) fn group_appetite(&self, group: &Group) -> f64 {
        let sum: f64 = group.members.iter().map(|&it| self.appetite(it)).sum();
        sum.min(group.max_cores as f64)
    }
}

/// The level to which `cores` fill these claims, each an appetite and a weight. It is infinite if
/// there is enough for all.
fn cores_per_weight(cores: f64, claims: impl Iterator<Item = (f64, f64)> + Clone) -> f64 {
    let mut level = 0.0;
    loop {
        let (mut left, mut hungry) = (cores, 0.0);
        for (appetite, weight) in claims.clone() {
            if appetite <= level * weight {
                left -= appetite;
            } else {
                hungry += weight;
            }
        }
        let raised = if hungry > 0.0 {
            left / hungry
        } else {
            f64::INFINITY
        };
        if raised <= level {
            return level;
        }
        level = raised;
    }
}
