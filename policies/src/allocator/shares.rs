//! What each job would get if cores could be split: first between users, then between their jobs.

use super::Allocator;

impl Allocator {
    /// Sets every job's share. What one does not want goes to the others.
    pub(super) fn divide_shares(&mut self) {
        let users = self.active_users().map(|user| {
            let appetite: usize = self.jobs_of(user).map(|job| job.claim.appetite).sum();
            (appetite as f64, user.weight)
        });
        let per_user = cores_per_weight(self.online.len() as f64, users);
        for &index in &self.active {
            let user = &self.users[index];
            let jobs = (self.jobs_of(user)).map(|job| (job.claim.appetite as f64, job.weight));
            let per_job = cores_per_weight(per_user * user.weight, jobs);
            for id in &user.jobs {
                if let Some(job) = &mut self.jobs[id.index()] {
                    job.claim.share = (per_job * job.weight).min(job.claim.appetite as f64);
                }
            }
        }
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
