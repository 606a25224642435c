//! Who may talk to the daemon, and how much.

use std::collections::HashMap;
use std::time::Duration;

use nix::unistd::geteuid;

use crate::limits::{self, Bucket, Limits};

/// Users are known by the id that the kernel gives for their connection.
pub(crate) struct Gate {
    /// The one user besides root who may steer, and who is served unless the daemon is shared.
    owner: u32,
    is_shared: bool,
    limits: Limits,
    users: HashMap<u32, Usage>,
}

#[derive(Default)]
struct Usage {
    connections: usize,
    jobs: usize,
    requests: Bucket,
    rings: Bucket,
}

impl Gate {
    pub fn new(is_shared: bool, limits: Limits) -> Self {
        Self {
            owner: geteuid().as_raw(),
            is_shared,
            limits,
            users: HashMap::new(),
        }
    }

    /// Whoever is over a new limit keeps what it has.
    pub fn set_limits(&mut self, limits: Limits) {
        if limits.requests_per_second != self.limits.requests_per_second {
            // A bucket's level means nothing at another rate.
            let users = self.users.values_mut();
            users.for_each(|usage| usage.requests = Bucket::default());
        }
        self.limits = limits;
    }

    /// Says why `user` may not do `deed`, which is for the daemon's own user and root.
    pub fn check_owner(&self, user: u32, deed: &str) -> Result<(), String> {
        match self.owner {
            owner if [owner, 0].contains(&user) => Ok(()),
            0 => Err(format!("only root may {deed}")),
            owner => Err(format!(
                "only root and user {owner}, who runs the daemon, may {deed}"
            )),
        }
    }

    /// Counts a new connection, or says why it is refused.
    pub fn connect(&mut self, user: u32, now: u64) -> Result<(), String> {
        let owner = self.owner;
        if !self.is_shared && ![owner, 0].contains(&user) {
            return Err(format!(
                "this daemon serves only user {owner}; start your own, or have it started with --shared"
            ));
        }
        if !self.users.contains_key(&user) {
            self.users
                .retain(|_, it| it.connections + it.jobs > 0 || !it.requests.is_full(now));
        }
        self.charge(user, 1, now)?;
        let usage = self.users.entry(user).or_default();
        if usage.connections >= self.limits.connections_per_user {
            return Err(format!(
                "user {user} has its limit of {} open connections; close some",
                self.limits.connections_per_user
            ));
        }
        usage.connections += 1;
        Ok(())
    }

    pub fn disconnect(&mut self, user: u32) {
        self.users
            .entry(user)
            .and_modify(|usage| usage.connections -= 1);
    }

    /// Counts work that is worth `requests`, or says why it is refused.
    pub fn charge(&mut self, user: u32, requests: usize, now: u64) -> Result<(), String> {
        match self.users.entry(user).or_default().requests.take(
            self.limits.requests(),
            requests as u64,
            now,
        ) {
            true => Ok(()),
            false => Err(format!(
                "user {user} is over its limit of {} requests a second; slow down",
                self.limits.requests_per_second
            )),
        }
    }

    /// Counts the time that a request turned out to take.
    pub fn bill(&mut self, user: u32, took: Duration, now: u64) {
        let requests = (took.as_nanos() / limits::NANOS_PER_REQUEST) as u64;
        self.users
            .entry(user)
            .or_default()
            .requests
            .owe(self.limits.requests(), requests, now);
    }

    /// Counts a ring of a job with `workers`. False if the user's jobs ring too often.
    pub fn ring(&mut self, user: u32, workers: usize, now: u64) -> bool {
        let rings = 1 + (workers / limits::WORKERS_PER_RING) as u64;
        self.users
            .entry(user)
            .or_default()
            .rings
            .take(limits::USER_RINGS, rings, now)
    }

    /// Counts a new job, or says why it is refused.
    pub fn join(&mut self, user: u32) -> Result<(), String> {
        let usage = self.users.entry(user).or_default();
        if usage.jobs >= self.limits.jobs_per_user {
            return Err(format!(
                "user {user} has its limit of {} jobs; wait for some to end",
                self.limits.jobs_per_user
            ));
        }
        usage.jobs += 1;
        Ok(())
    }

    pub fn leave(&mut self, user: u32) {
        self.users.entry(user).and_modify(|usage| usage.jobs -= 1);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_users_limits_leave_room_for_another() {
        let mut gate = Gate::new(true, Limits::default());
        let admitted =
            |gate: &mut Gate, user| (0..5000).filter(|_| gate.join(user).is_ok()).count();
        assert_eq!(admitted(&mut gate, 7), 2048);
        let connected = (0..20_000).filter(|_| gate.connect(7, 0).is_ok()).count();
        assert_eq!(connected, 512);
        assert!(
            gate.connect(7, 0)
                .unwrap_err()
                .contains("requests a second")
        );
        assert_eq!((gate.connect(8, 0), gate.join(8)), (Ok(()), Ok(())));
        gate.leave(7);
        assert_eq!(admitted(&mut gate, 7), 1);
    }

    #[test]
    fn raised_rate_applies_at_once() {
        let slow = Limits {
            requests_per_second: 1,
            ..Limits::default()
        };
        let mut gate = Gate::new(true, slow);
        while gate.charge(7, 1, 0).is_ok() {}
        gate.set_limits(Limits::default());
        assert_eq!(gate.charge(7, 1, 0), Ok(()));
    }

    #[test]
    fn only_the_owner_and_root_steer_a_shared_daemon() {
        let (gate, me) = (Gate::new(true, Limits::default()), geteuid().as_raw());
        let check = |user| gate.check_owner(user, "steer");
        assert_eq!((check(me), check(0)), (Ok(()), Ok(())));
        assert!(check(me + 1).unwrap_err().contains("may steer"));
    }

    #[test]
    fn private_daemon_serves_its_owner_and_root() {
        let (mut gate, me) = (Gate::new(false, Limits::default()), geteuid().as_raw());
        assert_eq!((gate.connect(me, 0), gate.connect(0, 0)), (Ok(()), Ok(())));
        assert!(gate.connect(me + 1, 0).unwrap_err().contains("--shared"));
    }
}
