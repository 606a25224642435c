//! The daemon takes and gives cores while the job moves them between its workers.

use crate::daemon::{self, OTHER_JOB};
use crate::job::{Cores, Preemptions, Workers, check};
use crate::parking::start_resident;
use crate::runner::Runner;
use crate::{Core, Worker};

const CORE: Core = Core(0);

#[test]
fn a_willing_core_goes_to_the_daemon_or_to_the_job_and_never_both() {
    check(Cores(1), Workers(1), Preemptions(3), |job| {
        loom::explore();
        let taker = job.spawn(|job| daemon::take(job, CORE));
        job.make_ready("thread", Runner::compute);
        job.settle();

        if taker.join().unwrap() {
            assert_eq!(job.running(), [OTHER_JOB]);
            daemon::give_back(job, CORE);
        }
        assert_eq!(job.running(), ["thread"]);
        job.wind_up(&["thread"]);
    });
}

#[test]
fn a_job_that_loses_one_willing_core_uses_the_other() {
    for core in [Core(0), Core(1)] {
        check(Cores(2), Workers(1), Preemptions(3), move |job| {
            loom::explore();
            job.spawn(move |job| daemon::take(job, core));
            job.make_ready("thread", Runner::compute);
            job.settle();

            assert!(job.running().contains(&"thread"));
            job.wind_up(&["thread"]);
        });
    }
}

#[test]
fn a_core_revoked_as_it_passes_between_workers_reaches_the_daemon() {
    check(Cores(1), Workers(2), Preemptions(2), |job| {
        let parker = start_resident(job);
        job.make_ready("short", |_| ());
        job.link.region.demand().observe();
        job.link.has_rung_daemon.set(false);
        loom::explore();
        job.proceed("resident");
        let taker = job.spawn(|job| daemon::take(job, CORE));
        job.settle();

        if !taker.join().unwrap() {
            assert!(job.link.has_rung_daemon.take(), "the daemon was not rung");
            assert!(daemon::take(job, CORE));
        }
        job.link.region.demand().forget();
        parker.unpark(job);
        daemon::give_back(job, CORE);
        job.wind_up(&["resident"]);
        assert_eq!(job.started(), ["resident", "short"]);
    });
}

#[test]
fn a_worker_that_daemon_and_job_both_seat_runs_on_one_core() {
    check(Cores(2), Workers(1), Preemptions(3), |job| {
        assert!(daemon::take(job, CORE));
        loom::explore();
        job.spawn(|job| daemon::seat(job, Worker(0), CORE));
        job.make_ready("thread", Runner::compute);
        job.settle();

        assert!(job.running().contains(&"thread"));
        job.wind_up(&["thread"]);
    });
}

#[test]
fn a_parked_worker_that_the_daemon_seats_runs_only_once_it_is_woken() {
    check(Cores(1), Workers(1), Preemptions(2), |job| {
        let parker = start_resident(job);
        job.proceed("resident");
        job.settle();
        assert!(daemon::take(job, CORE));
        loom::explore();
        let giver = job.spawn(|job| daemon::seat(job, Worker(0), CORE));
        job.spawn(move |job| parker.unpark(job));
        job.settle();

        // The job claims the worker for a moment, to try a core that it has lost.
        if !giver.join().unwrap() {
            daemon::give_back(job, CORE);
        }
        assert_eq!(job.running(), ["resident"]);
        job.wind_up(&["resident"]);
    });
}
