//! A resident thread sleeps with its worker, so a core has to go to that worker.

use std::rc::Rc;

use crate::job::{Cores, Job, Preemptions, Workers, check};
use crate::runner::{Parker, Runner};

/// Starts "resident", which parks when it proceeds, and then computes again.
pub fn start_resident(job: &Job) -> Rc<Parker> {
    let parker = Rc::new(Parker::default());
    let own = parker.clone();
    job.start("resident", move |runner| {
        runner.compute();
        runner.park(&own);
        runner.compute();
    });
    parker
}

#[test]
fn a_worker_woken_as_it_parks_gets_a_core() {
    check(Cores(1), Workers(1), Preemptions(3), |job| {
        let parker = start_resident(job);
        loom::explore();
        job.proceed("resident");
        job.spawn(move |job| parker.unpark(job));
        job.settle();

        assert_eq!(job.running(), ["resident"]);
        job.wind_up(&["resident"]);
    });
}

#[test]
fn a_worker_woken_as_it_passes_its_core_on_gets_it_back() {
    check(Cores(1), Workers(2), Preemptions(2), |job| {
        let parker = start_resident(job);
        job.make_ready("short", |_| ());
        loom::explore();
        job.proceed("resident");
        job.spawn(move |job| parker.unpark(job));
        job.settle();

        assert_eq!(job.running(), ["resident"]);
        job.wind_up(&["resident"]);
        assert_eq!(job.started(), ["resident", "short"]);
    });
}

#[test]
fn a_worker_woken_as_another_rests_gets_its_core() {
    check(Cores(1), Workers(2), Preemptions(3), |job| {
        let parker = start_resident(job);
        job.proceed("resident");
        job.start("ending", Runner::compute);
        loom::explore();
        job.proceed("ending");
        job.spawn(move |job| parker.unpark(job));
        job.settle();

        assert_eq!(job.running(), ["resident"]);
        job.wind_up(&["resident"]);
    });
}

#[test]
fn a_thread_made_ready_as_the_only_worker_parks_gets_a_new_one() {
    check(Cores(1), Workers(1), Preemptions(3), |job| {
        let parker = start_resident(job);
        loom::explore();
        job.proceed("resident");
        job.spawn(|job| job.make_ready("late", Runner::compute));
        job.settle();
        job.hire_if_rung();

        assert_eq!(job.running(), ["late"]);
        parker.unpark(job);
        job.wind_up(&["late", "resident"]);
    });
}
