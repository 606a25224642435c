//! Work that is queued while workers come and go is run, with no help from the monitor's rounds.

use crate::job::{Cores, Preemptions, Workers, check};
use crate::runner::Runner;

#[test]
fn a_thread_made_ready_as_the_last_worker_rests_is_run() {
    for cores in [1, 2] {
        check(Cores(cores), Workers(1), Preemptions(2), |job| {
            job.start("ending", Runner::compute);
            loom::explore();
            job.proceed("ending");
            job.spawn(|job| job.make_ready("late", Runner::compute));
            job.settle();

            assert_eq!(job.running(), ["late"]);
            job.wind_up(&["late"]);
        });
    }
}

#[test]
fn a_task_submitted_as_the_last_worker_rests_is_run() {
    for cores in [1, 2] {
        check(Cores(cores), Workers(1), Preemptions(2), |job| {
            job.start("ending", Runner::compute);
            loom::explore();
            job.proceed("ending");
            job.spawn(|job| job.submit());
            job.settle();

            assert_eq!(job.running(), ["task"]);
            job.wind_up(&["task"]);
        });
    }
}

#[test]
fn no_core_stays_idle_when_a_thread_and_a_task_count_on_one_searcher() {
    check(Cores(2), Workers(2), Preemptions(1), |job| {
        job.start("ending", Runner::compute);
        loom::explore();
        job.proceed("ending");
        job.spawn(|job| {
            job.make_ready("thread", Runner::compute);
            job.submit();
        });
        job.settle();

        assert_eq!(job.running(), ["task", "thread"]);
        job.wind_up(&["task", "thread"]);
    });
}

#[test]
fn two_workers_run_each_of_three_threads_once() {
    check(Cores(2), Workers(2), Preemptions(1), |job| {
        loom::explore();
        for name in ["a", "b", "c"] {
            job.make_ready(name, |_| ());
        }
        job.settle();

        let mut started = job.started();
        started.sort_unstable();
        assert_eq!(started, ["a", "b", "c"]);
        job.wind_up(&[]);
    });
}

#[test]
fn two_wakers_put_one_worker_on_one_core() {
    check(Cores(1), Workers(2), Preemptions(2), |job| {
        loom::explore();
        for name in ["a", "b"] {
            job.spawn(move |job| job.make_ready(name, Runner::compute));
        }
        job.settle();

        match job.started()[..] {
            ["a"] => job.wind_up(&["a", "b"]),
            ["b"] => job.wind_up(&["b", "a"]),
            ref started => panic!("one core has started {started:?}"),
        }
    });
}

#[test]
fn a_thread_made_ready_as_the_idle_worker_is_dismissed_gets_a_new_one() {
    check(Cores(1), Workers(1), Preemptions(2), |job| {
        loom::explore();
        job.spawn(|job| job.scheduler.change(|state| state.dismiss_idle_worker()));
        job.make_ready("late", Runner::compute);
        job.settle();
        job.hire_if_rung();

        assert_eq!(job.running(), ["late"]);
        job.wind_up(&["late"]);
    });
}
