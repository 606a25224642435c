//! A job with more busy threads than cores starves none of them.

use std::hint::spin_loop;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use minos::JoinHandle;
use minos::sync::{Barrier, channel, sync_channel};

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
        // Uneven, so that some of the monitor's looks fall within the other thread's turns.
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
fn threads_that_a_finished_parent_left_start_beside_a_caller_that_only_computes() {
    const THREADS: usize = 30;
    on_cores(1, || {
        let ended = Arc::new(AtomicUsize::new(0));
        let count = ended.clone();
        minos::spawn(move || {
            for count in vec![count; THREADS] {
                minos::spawn(move || {
                    compute_for(500);
                    count.fetch_add(1, SeqCst);
                });
            }
        });
        while ended.load(SeqCst) < THREADS {
            minos::parallel_for(0..20, |_| compute_for(50));
        }
    });
}

#[test]
fn thread_whose_parent_waits_in_the_kernel_starts_beside_a_caller_that_only_computes() {
    fn beside_computing_threads(count: usize) {
        let is_over = Arc::new(AtomicBool::new(false));
        let started = Arc::new(AtomicUsize::new(0));
        for (is_over, started) in vec![(is_over.clone(), started.clone()); count] {
            minos::spawn(move || {
                started.fetch_add(1, SeqCst);
                while !is_over.load(SeqCst) {
                    minos::checkpoint();
                }
            });
        }
        yield_until(|| started.load(SeqCst) == count);
        for is_announced in [true, false] {
            let parent = minos::spawn(move || {
                let (send, receive) = mpsc::channel();
                minos::spawn(move || send.send(7).unwrap());
                match is_announced {
                    true => minos::blocking(move || receive.recv()),
                    false => receive.recv(),
                }
            });
            while !parent.is_finished() {
                minos::parallel_for(0..20, |_| compute_for(50));
            }
            assert_eq!(parent.join().unwrap(), Ok(7));
        }
        is_over.store(true, SeqCst);
    }
    on_cores(1, || beside_computing_threads(0));
    on_cores(2, || beside_computing_threads(1));
}

#[test]
fn woken_thread_goes_before_those_that_have_had_a_turn() {
    const BUSY: usize = 6;
    on_cores(1, || {
        let (turns, is_over) = (AtomicUsize::new(0), AtomicBool::new(false));
        let (wake, woken) = channel();
        let mut fewest_turns_between = usize::MAX;
        minos::scope(|s| {
            let (turns, is_over) = (&turns, &is_over);
            for wake in vec![wake; BUSY] {
                s.spawn(move |_| {
                    while !is_over.load(SeqCst) {
                        if turns.fetch_add(1, SeqCst) % 100 == 99 {
                            let _ = wake.send(turns.load(SeqCst));
                        }
                        minos::yield_now();
                    }
                });
            }
            for sent_at in woken.iter().take(20) {
                fewest_turns_between = fewest_turns_between.min(turns.load(SeqCst) - sent_at);
            }
            is_over.store(true, SeqCst);
        });
        assert_eq!(fewest_turns_between, 0);
    });
}

#[test]
fn long_pieces_of_a_loop_start_no_more_threads_than_there_are_cores() {
    on_cores(1, || {
        let (running, peak) = (AtomicUsize::new(0), AtomicUsize::new(0));
        minos::parallel_for(0..8, |_| {
            peak.fetch_max(running.fetch_add(1, SeqCst) + 1, SeqCst);
            for _ in 0..30 {
                compute_for(1_000);
                minos::checkpoint();
            }
            running.fetch_sub(1, SeqCst);
        });
        // More than one only if a thread is held up in the kernel, as by a page fault.
        let peak = peak.into_inner();
        assert!(peak <= 4, "{peak}");
    });
}

#[test]
fn loop_ends_while_every_core_spins_for_its_result() {
    const CORES: usize = 4;
    fn round() {
        let is_over = Arc::new(AtomicBool::new(false));
        // They land on top of the loop's pieces, and take the cores that would have stolen those.
        let start_spinners = || {
            for is_over in vec![is_over.clone(); CORES] {
                minos::spawn(move || {
                    while !is_over.load(SeqCst) {
                        minos::checkpoint();
                    }
                });
            }
        };
        minos::parallel_for(0..64, |index| match index {
            0 => start_spinners(),
            _ => compute_for(300),
        });
        is_over.store(true, SeqCst);
    }
    on_cores(CORES, || {
        (0..10).for_each(|_| minos::spawn(round).join().unwrap());
    });
}
