//! Who may talk to the daemon, and how much.

use std::collections::HashMap;
use std::time::Duration;

use nix::unistd::geteuid;

use crate::limits::{self, Bucket};

/// Users are known by the id that the kernel gives for their connection.
pub(crate) struct Gate {
    /// The one user besides root who is served, unless the daemon is shared.
    only: Option<u32>,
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
    pub fn new(is_shared: bool) -> Self {
        Self {
            only: (!is_shared).then(|| geteuid().as_raw()),
            users: HashMap::new(),
        }
    }

    /// Counts a new connection, or says why it is refused.
    pub fn connect(&mut self, user: u32, now: u64) -> Result<(), String> {
        if let Some(owner) = self.only.filter(|&owner| ![owner, 0].contains(&user)) {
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
        if usage.connections >= limits::CONNECTIONS_PER_USER {
            return Err(format!(
                "user {user} has its limit of {} open connections; close some",
                usage.connections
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
            limits::REQUESTS,
            requests as u64,
            now,
        ) {
            true => Ok(()),
            false => Err(format!(
                "user {user} is over its limit of {} requests a second; slow down",
                limits::REQUESTS.per_second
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
            .owe(limits::REQUESTS, requests, now);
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
        if usage.jobs >= limits::JOBS_PER_USER {
            return Err(format!(
                "user {user} has its limit of {} jobs; wait for some to end",
                usage.jobs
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
        let mut gate = Gate::new(true);
        let admitted =
            |gate: &mut Gate, user| (0..5000).filter(|_| gate.join(user).is_ok()).count();
        assert_eq!(admitted(&mut gate, 7), limits::JOBS_PER_USER);
        let connected = (0..20_000).filter(|_| gate.connect(7, 0).is_ok()).count();
        assert_eq!(connected, limits::CONNECTIONS_PER_USER);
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
    fn private_daemon_serves_its_owner_and_root() {
        let (mut gate, me) = (Gate::new(false), geteuid().as_raw());
        assert_eq!((gate.connect(me, 0), gate.connect(0, 0)), (Ok(()), Ok(())));
        assert!(gate.connect(me + 1, 0).unwrap_err().contains("--shared"));
    }
}
