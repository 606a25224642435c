//! The daemon's steps on one job's region.

use crate::core_word::Revocation;
use crate::job::Job;
use crate::region::WORKERS;
use crate::{Core, Wish, Worker};

pub const OTHER_JOB: &str = "other job";

/// Runs another job on `core` if it can be had at once, and otherwise asks for it.
pub fn take(job: &Job, core: Core) -> bool {
    let is_taken = job.link.core(core).word().revoke(None) != Revocation::Asked;
    if is_taken {
        job.occupy(core, OTHER_JOB);
    }
    is_taken
}

/// Takes `core` from the other job for `worker`. False if that is not asleep.
pub fn seat(job: &Job, worker: Worker, core: Core) -> bool {
    let Some(claim) = job.link.worker(worker).word().claim() else {
        return false;
    };
    job.vacate(core);
    job.link.core(core).word().grant(Some(worker));
    claim.seat(core);
    job.link.wake(worker);
    true
}

/// Gives `core` to a job that has to have asked for it, for the worker with the most urgent wish.
pub fn give_back(job: &Job, core: Core) {
    assert!(job.link.has_rung_daemon.take(), "the daemon was not rung");
    assert!(job.link.region.demand().observe() > 0, "nothing is wanted");
    let wishes = (0..WORKERS).map(|it| (job.link.worker(Worker(it)).wish(), Worker(it)));
    let (wish, worker) = wishes.min().unwrap();
    assert!(wish != Wish::Nothing, "no worker wants a core");
    assert!(seat(job, worker, core));
    job.settle();
}
