//! Building, sharing, nesting and dropping runtimes.

use std::hint::black_box;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::Duration;

use minos::sync::{Barrier, channel};
use minos::{BuildError, Builder};
use minos_host::{Pid, Tid, process};

use crate::{cause_of_panic, everywhere, fail, for_each_size, runtime, threads, within_deadline};

fn assert_computes() {
    let sum = || minos::parallel_reduce(0..1000, || 0, black_box, |a, b| a + b);
    let spawned = minos::spawn(sum);
    assert_eq!((sum(), spawned.join().unwrap()), (499_500, 499_500));
}

#[test]
fn many_kernel_threads_share_one_runtime() {
    for_each_size(|cores| {
        let (runtime, barrier) = (runtime(cores), Barrier::new(48));
        thread::scope(|s| {
            for _ in 0..48 {
                s.spawn(|| {
                    for _ in 0..5 {
                        runtime.run(|| minos::join(assert_computes, || barrier.wait()));
                    }
                });
            }
        });
    });
}

#[test]
fn runtime_serves_more_visits_than_it_has_places_for_workers() {
    for_each_size(|cores| {
        let runtime = runtime(cores);
        for visit in 0..5000 {
            assert_eq!(runtime.run(|| minos::join(|| visit, || 1)), (visit, 1));
        }
    });
}

#[test]
fn calls_use_the_innermost_runtime() {
    everywhere(|| {
        let (outer_cores, inner) = (minos::max_cores(), runtime(3));
        threads(8, |_| {
            inner.run(|| {
                assert_computes();
                assert_eq!(minos::spawn(minos::max_cores).join().unwrap(), 3);
                assert_eq!(inner.run(minos::max_cores), 3);
            });
            assert_eq!(minos::max_cores(), outer_cores);
        });
    });
}

#[test]
fn inner_runtime_can_wait_for_the_outer_ones_started_threads() {
    everywhere(|| {
        let (inner, barrier, leaders) = (runtime(2), Barrier::new(20), AtomicUsize::new(0));
        threads(20, |_| {
            barrier.wait();
            leaders.fetch_add(inner.run(|| barrier.wait().is_leader()).into(), SeqCst);
        });
        assert_eq!(leaders.into_inner(), 1);
    });
}

#[test]
fn two_runtimes_can_call_into_each_other() {
    for_each_size(|cores| {
        let (first, second) = (runtime(cores), runtime(cores));
        first.run(|| {
            threads(4, |_| {
                second.run(|| threads(4, |_| first.run(assert_computes)))
            })
        });
    });
}

#[test]
fn panic_passes_through_run_and_leaves_the_runtime_usable() {
    everywhere(|| {
        let inner = runtime(2);
        assert_eq!(cause_of_panic(|| inner.run(|| fail("inside"))), "inside");
        inner.run(assert_computes);
        assert_computes();
    });
}

#[test]
fn handle_can_be_joined_outside_its_runtime() {
    for_each_size(|cores| {
        let runtime = runtime(cores);
        let thread = runtime.run(|| minos::spawn(minos::max_cores));
        assert_eq!(thread.join().unwrap(), cores);
    });
}

#[test]
fn drop_waits_for_threads_and_for_those_that_they_spawn() {
    fn relay(left: usize, finished: Arc<AtomicUsize>) {
        minos::spawn(move || {
            minos::sleep(Duration::from_millis(2));
            finished.fetch_add(1, SeqCst);
            if left > 1 {
                relay(left - 1, finished);
            }
        });
    }
    for_each_size(|cores| {
        let (runtime, finished) = (runtime(cores), Arc::new(AtomicUsize::new(0)));
        runtime.run(|| (0..20).for_each(|_| relay(5, finished.clone())));
        drop(runtime);
        assert_eq!(finished.load(SeqCst), 100);
    });
}

#[test]
fn drop_ends_the_workers() {
    for_each_size(|cores| {
        let (sender, receiver) = mpsc::channel();
        runtime(cores).run(|| minos::spawn(move || sender.send(Tid::current())));
        let worker = receiver.recv().unwrap();
        // The kernel lists a thread for a moment after it has been joined.
        while process::has_thread(Pid::current(), worker) {
            thread::yield_now();
        }
    });
}

#[test]
fn runtime_can_be_dropped_by_its_own_thread() {
    for_each_size(|cores| {
        let (runtime, (sender, receiver)) = (runtime(cores), channel());
        let thread = runtime.run(|| {
            minos::spawn(move || {
                drop(receiver.recv());
                assert_computes();
            })
        });
        sender.send(runtime).unwrap();
        thread.join().unwrap();
    });
}

#[test]
fn runtime_can_be_dropped_by_its_own_thread_inside_another_runtime() {
    for_each_size(|cores| {
        let (outer, (sender, receiver)) = (runtime(cores), channel::<minos::Runtime>());
        let thread = outer.run(|| {
            minos::spawn(move || {
                let outer = receiver.recv().unwrap();
                runtime(cores).run(move || drop(outer));
                assert_computes();
            })
        });
        sender.send(outer).unwrap();
        thread.join().unwrap();
    });
}

#[test]
fn stack_size_makes_room_for_deep_recursion() {
    fn descend(levels: usize) -> usize {
        let frame = black_box([1u8; 4096]);
        match levels {
            0 => 0,
            _ => descend(levels - 1) + usize::from(black_box(&frame)[0]),
        }
    }
    within_deadline("on a large stack".into(), || {
        let runtime = Builder::new()
            .standalone()
            .stack_size(64 << 20)
            .build()
            .unwrap();
        assert_eq!(
            runtime.run(|| minos::spawn(|| descend(2000)).join().unwrap()),
            2000
        );
    });
}

#[test]
fn options_out_of_range_are_refused_with_the_range() {
    for cores in [0, 1 << 16, usize::MAX] {
        let error = Builder::new()
            .standalone()
            .max_cores(cores)
            .build()
            .unwrap_err();
        assert!(matches!(error, BuildError::MaxCores(it) if it == cores));
        assert!(error.to_string().contains("use 1 to"));
    }
    for bytes in [0, (64 << 10) - 1, (1 << 30) + 1, usize::MAX] {
        let error = Builder::new()
            .standalone()
            .stack_size(bytes)
            .build()
            .unwrap_err();
        assert!(matches!(error, BuildError::StackSize(it) if it == bytes));
        assert!(error.to_string().contains("64 KiB to 1 GiB"));
    }
}

/// The only test in this binary that uses the global runtime.
#[test]
fn global_runtime_is_built_once_and_serves_the_free_functions() {
    within_deadline("on the global runtime".into(), || {
        let build = |cores| Builder::new().standalone().max_cores(cores).build_global();
        assert!(matches!(build(0), Err(BuildError::MaxCores(0))));
        build(1).unwrap();
        assert!(matches!(build(2), Err(BuildError::AlreadyStarted)));
        assert_eq!(minos::max_cores(), 1);

        // Between its calls this thread has the only core.
        for pause in [minos::yield_now, std::hint::spin_loop] {
            let thread = minos::spawn(assert_computes);
            while !thread.is_finished() {
                pause();
            }
            thread.join().unwrap();
        }
        thread::scope(|s| (0..16).for_each(|_| _ = s.spawn(assert_computes)));
    });
}
