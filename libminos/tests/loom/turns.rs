//! More threads than cores: the end of a turn gives the core to the head of the queue.

use crate::Core;
use crate::job::{Cores, Job, Preemptions, Workers, check};
use crate::runner::Runner;

/// Starts `hog` on the only core, and queues two threads behind it.
fn queue_behind(job: &Job, hog: impl FnOnce(&Runner) + 'static) {
    job.start("hog", hog);
    job.slow_monitor();
    job.make_ready("head", Runner::compute);
    job.make_ready("tail", |_| ());
}

/// Ends the turn of "hog" around the first of its two scheduling points.
fn end_turn(job: &Job) {
    loom::explore();
    job.proceed("hog");
    job.start_quantum_if_hurried();
    job.settle();
    if job.running() == ["hog"] {
        job.proceed("hog");
        job.settle();
    }
    assert_eq!(job.running(), ["head"]);
    job.wind_up(&["head"]);
    while job.running() == ["hog"] {
        job.proceed("hog");
        job.settle();
    }
}

#[test]
fn a_resident_thread_whose_turn_is_ended_passes_its_core_to_the_head() {
    check(Cores(1), Workers(2), Preemptions(3), |job| {
        queue_behind(job, |runner| {
            for _ in 0..2 {
                runner.compute();
                runner.checkpoint();
            }
            runner.compute();
        });
        end_turn(job);
        assert_eq!(job.started(), ["hog", "head", "tail"]);
    });
}

#[test]
fn a_carried_thread_whose_turn_is_ended_goes_behind_the_queue() {
    check(Cores(1), Workers(1), Preemptions(3), |job| {
        queue_behind(job, |runner| {
            runner.compute();
            runner.checkpoint_then(|runner| {
                runner.compute();
                runner.checkpoint_then(Runner::compute);
            });
        });
        end_turn(job);
        assert_eq!(job.started(), ["hog", "head", "tail", "hog"]);
    });
}

#[test]
fn a_core_that_the_monitor_takes_passes_once_even_if_its_thread_checks_in() {
    for checks_in in [false, true] {
        check(Cores(1), Workers(2), Preemptions(2), move |job| {
            queue_behind(job, |runner| {
                // It may run on beside the head, until it checks in.
                runner.leave_core();
                runner.compute();
                runner.checkpoint();
                runner.compute();
            });
            let hog = job.link.core(Core(0)).word().load().worker().unwrap();
            job.start_quantum_if_hurried();
            loom::explore();
            if checks_in {
                job.proceed("hog");
            }
            job.spawn(move |job| job.scheduler.change(|state| state.take_core(hog)));
            job.settle();

            assert_eq!(job.running(), ["head"]);
            match checks_in {
                true => job.wind_up(&["head", "hog"]),
                false => job.wind_up(&["hog", "head", "hog"]),
            }
            assert_eq!(job.started(), ["hog", "head", "tail"]);
        });
    }
}

#[test]
fn the_monitor_hears_of_a_thread_that_a_searcher_leaves_waiting() {
    check(Cores(1), Workers(1), Preemptions(2), |job| {
        let take_turn = |runner: &Runner| {
            runner.compute();
            runner.checkpoint_then(|_| ());
        };
        job.start("ending", Runner::compute);
        job.slow_monitor();
        loom::explore();
        job.proceed("ending");
        job.spawn(move |job| {
            job.make_ready("hog", take_turn);
            job.make_ready("head", Runner::compute);
        });
        job.settle();
        job.start_quantum_if_hurried();
        job.wind_up(&["hog", "head"]);

        assert_eq!(job.started(), ["ending", "hog", "head", "hog"]);
    });
}

#[test]
fn a_waiting_caller_gets_the_core_of_one_that_has_returned() {
    check(Cores(1), Workers(0), Preemptions(3), |job| {
        job.spawn(|job| Runner::visit(job, "first", Runner::compute));
        job.settle();
        job.slow_monitor();
        loom::explore();
        job.proceed("first");
        job.spawn(|job| Runner::visit(job, "second", |_| ()));
        job.settle();
        // Each may just miss the other.
        job.start_quantum_if_hurried();
        job.settle();

        assert_eq!(job.started(), ["first", "second"]);
        job.wind_up(&["first", "second"]);
    });
}
