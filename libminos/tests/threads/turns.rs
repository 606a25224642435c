//! A job with more busy workers than cores starves no thread, and sheds the workers that it can.

use std::hint::spin_loop;

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex};
use std::thread::{self, ThreadId};
use std::time::{Duration, Instant};

use minos::sync::{Barrier, sync_channel};
use minos::{JoinHandle, Scope};

use crate::{everywhere, on_cores, yield_until};

fn compute_for(micros: u64) {
    let start = Instant::now();
    while start.elapsed() < Duration::from_micros(micros) {
        spin_loop();
    }
}

/// Returns once a new thread is on its way through `count` calls of `step`.
fn start_steps(count: usize, step: fn()) -> JoinHandle<()> {
    let has_started = Arc::new(AtomicBool::new(false));
    let flag = has_started.clone();
    let thread = minos::spawn(move || {
        flag.store(true, SeqCst);
        (0..count).for_each(|_| step());
    });
    yield_until(|| has_started.load(SeqCst));
    thread
}

#[test]
fn threads_that_keep_waking_each_other_let_a_spawned_thread_start() {
    everywhere(|| {
        let (met, (ping, pinged)) = (Barrier::new(2), sync_channel(0));
        let send = || {
            met.wait();
            let thread = minos::spawn(|| ());
            while !thread.is_finished() {
                ping.send(false).unwrap();
            }
            ping.send(true).unwrap();
        };
        let receive = || {
            met.wait();
            pinged.iter().any(|is_last| is_last)
        };
        assert!(minos::join(send, receive).1);
    });
}

#[test]
fn thread_that_waits_for_its_children_goes_on_beside_one_that_only_computes() {
    on_cores(1, || {
        let parent = start_steps(600, || {
            let child = minos::spawn(|| ());
            compute_for(200);
            child.join().unwrap();
        });
        // Uneven, so that some of the steward's rounds fall within the other worker's turns.
        let mut rng = fastrand::Rng::with_seed(1);
        while !parent.is_finished() {
            compute_for(rng.u64(..15_000));
            minos::checkpoint();
        }
        parent.join().unwrap();
    });
}

#[test]
fn critical_thread_that_keeps_spawning_starves_no_other() {
    on_cores(1, || {
        let other = start_steps(100, || {
            compute_for(100);
            minos::yield_now();
        });
        minos::mark_critical();
        while !other.is_finished() {
            let child = minos::spawn(|| ());
            minos::yield_now();
            child.join().unwrap();
        }
        other.join().unwrap();
    });
}

#[test]
fn sleep_of_no_length_lets_others_run() {
    everywhere(|| {
        let thread = minos::spawn(|| 1);
        while !thread.is_finished() {
            minos::sleep(Duration::ZERO);
        }
        assert_eq!(thread.join().unwrap(), 1);
    });
}

#[test]
fn surplus_workers_stop_taking_turns() {
    const WORKERS: usize = 4;
    const MOST_LEGS: usize = 200;

    /// Which worker ran each leg.
    type Log = Mutex<Vec<ThreadId>>;

    fn has_settled(legs: &[ThreadId]) -> bool {
        let mut runs = legs.chunk_by(|one, next| one == next);
        runs.any(|run| run.len() >= 10)
    }

    /// A leg outlasts a round of the steward's, so its worker makes way just before it ends.
    fn relay<'a>(scope: &Scope<'a>, log: &'a Log) {
        let mut legs = log.lock().unwrap();
        if legs.len() < MOST_LEGS && !has_settled(&legs) {
            legs.push(thread::current().id());
            drop(legs);
            compute_for(25_000);
            scope.spawn(|scope| relay(scope, log));
        }
    }

    on_cores(1, || {
        let (log, met) = (Log::default(), std::sync::Barrier::new(WORKERS));
        minos::scope(|scope| {
            for _ in 0..WORKERS {
                scope.spawn(|scope| {
                    minos::blocking(|| met.wait());
                    relay(scope, &log);
                });
            }
        });
        let legs = log.into_inner().unwrap();
        assert!(has_settled(&legs), "{legs:?}");
    });
}
