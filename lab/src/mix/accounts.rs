//! Matching the daemon's accounts to the jobs that ran.

use std::iter;
use std::time::Duration;

use minos_protocol::status::{JobStatus, Usage};
use minosd::Loopback;

use crate::job::Finished;

/// How long the daemon may take to notice an exit. Only a job that never joined uses it up.
const PATIENCE: Duration = Duration::from_secs(5);

/// A job waits half a second to be welcomed. Any more of its life outside the account was spent
/// running on its own.
const LONGEST_JOIN_S: f64 = 0.5;

/// Why the daemon's account does not describe a job's whole run.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(super) enum Gap {
    #[error("ran without the daemon")]
    NeverJoined,
    #[error("ran partly without the daemon")]
    Partial,
    #[error("joined the daemon {0} times")]
    Rejoined(usize),
}

/// Every account that `daemon` has closed, once all of `jobs` have exited.
pub(super) fn departures(daemon: &Loopback, jobs: &[Finished]) -> Vec<JobStatus> {
    // An earlier account of the same process must not pass for the one that is still open.
    let open = daemon.status().map(|it| it.jobs).unwrap_or_default();
    let mut closed: Vec<JobStatus> = Vec::new();
    closed.extend(iter::from_fn(|| daemon.next_departure(Duration::ZERO)));
    while !(open.iter()).all(|job| closed.iter().any(|it| it.id == job.id))
        || !(jobs.iter()).all(|job| closed.iter().any(|it| it.pid == job.pid.0))
    {
        match daemon.next_departure(PATIENCE) {
            Some(account) => closed.push(account),
            None => break,
        }
    }
    closed
}

/// The account of `job`, if exactly one covers its run.
pub(super) fn of<'a>(job: &Finished, departures: &'a [JobStatus]) -> Result<&'a Usage, Gap> {
    let own: Vec<_> = departures.iter().filter(|it| it.pid == job.pid.0).collect();
    match own[..] {
        [] => Err(Gap::NeverJoined),
        [only] if job.output.elapsed_s - only.usage.elapsed_s > LONGEST_JOIN_S => Err(Gap::Partial),
        [only] => Ok(&only.usage),
        _ => Err(Gap::Rejoined(own.len())),
    }
}
