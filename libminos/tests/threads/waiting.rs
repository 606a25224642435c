//! Waits in the kernel, and very many waits at once.

use std::process::Command;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, mpsc};
use std::time::Duration;
use std::{env, fs, thread};

use minos::sync::{Barrier, channel};
use minos_host::Tid;

use crate::{
    cause_of_panic, everywhere, fail, for_each_size, on_any_cores, on_cores, runtime, threads,
    yield_until,
};

#[test]
fn blocking_returns_the_result_or_the_panic() {
    everywhere(|| {
        for count in [1, 20] {
            threads(count, |number| {
                minos::yield_now();
                assert_eq!(minos::blocking(|| number), number);
                assert_eq!(
                    cause_of_panic(|| minos::blocking(|| fail("waiting"))),
                    "waiting"
                );
            });
        }
    });
}

#[test]
fn blocking_has_the_stack_size_of_a_thread() {
    const STACK: usize = 32 << 20;
    #[inline(never)]
    fn deep() -> u8 {
        std::hint::black_box(&[std::hint::black_box(1); STACK / 8])[9]
    }
    let builder = minos::Builder::new().standalone().max_cores(1);
    let (runtime, met) = (builder.stack_size(STACK).build().unwrap(), Barrier::new(2));
    let block = |_| {
        met.wait();
        assert_eq!(minos::blocking(deep), 1);
    };
    // One of the two runs on the caller's stack.
    let caller = std::thread::Builder::new().stack_size(STACK);
    std::thread::scope(|scope| {
        let test = || runtime.run(|| threads(2, block));
        caller.spawn_scoped(scope, test).unwrap();
    });
}

#[test]
fn blocking_can_wait_for_a_thread_that_has_not_started() {
    everywhere(|| {
        let (sender, receiver) = mpsc::channel();
        minos::spawn(move || sender.send(1));
        assert_eq!(minos::blocking(move || receiver.recv()), Ok(1));

        let (sender, receiver) = mpsc::channel();
        let wait = move || minos::blocking(move || receiver.recv());
        assert_eq!(minos::join(wait, || sender.send(2)), (Ok(2), Ok(())));
    });
}

#[test]
fn blocking_can_wait_for_a_thread_that_has_started() {
    everywhere(|| {
        let (met, in_kernel) = (Barrier::new(40), std::sync::Barrier::new(40));
        let leaders = AtomicUsize::new(0);
        threads(40, |_| {
            met.wait();
            let is_leader = minos::blocking(|| in_kernel.wait().is_leader());
            leaders.fetch_add(is_leader.into(), SeqCst);
        });
        assert_eq!(leaders.into_inner(), 1);
    });
}

#[test]
fn minos_wait_inside_blocking_starts_no_thread_that_the_call_would_hold_up() {
    on_any_cores(|| {
        let ((first, at_first), (second, at_second)) = (channel(), mpsc::channel());
        let (inside, is_inside) = channel();
        let waiter = minos::spawn(move || {
            minos::blocking(move || {
                inside.send(()).unwrap();
                (at_first.recv(), at_second.recv())
            })
        });
        is_inside.recv().unwrap();
        minos::spawn(move || {
            first.send(1).unwrap();
            minos::sleep(Duration::from_millis(20));
            second.send(2).unwrap();
        });
        assert_eq!(waiter.join().unwrap(), (Ok(1), Ok(2)));
    });
}

#[test]
fn blocking_stays_on_one_kernel_thread_through_minos_calls() {
    everywhere(|| {
        let nap = || minos::sleep(Duration::from_micros(300));
        threads(8, |_| {
            minos::blocking(|| {
                let first = Tid::current();
                for _ in 0..10 {
                    minos::join(nap, nap);
                    nap();
                    assert_eq!(Tid::current(), first);
                }
            });
        });
    });
}

#[test]
fn more_threads_than_the_daemon_has_slots_for_can_be_in_blocking_at_once() {
    const THREADS: usize = 4200;
    on_cores(2, || {
        let (in_kernel, leaders) = (std::sync::Barrier::new(THREADS), AtomicUsize::new(0));
        threads(THREADS, |_| {
            let is_leader = minos::blocking(|| in_kernel.wait().is_leader());
            leaders.fetch_add(is_leader.into(), SeqCst);
        });
        assert_eq!(leaders.into_inner(), 1);
    });
}

#[test]
fn hundreds_of_threads_can_be_in_blocking_at_once() {
    for_each_size(|cores| {
        let (in_kernel, passed) = (std::sync::Barrier::new(400), AtomicUsize::new(0));
        runtime(cores).run(|| {
            threads(400, |_| {
                minos::blocking(|| in_kernel.wait());
                passed.fetch_add(1, SeqCst);
            });
        });
        assert_eq!(passed.into_inner(), 400);
    });
}

#[test]
fn unannounced_wait_in_the_kernel_does_not_hold_up_a_queued_thread() {
    everywhere(|| {
        let (sender, receiver) = mpsc::channel();
        minos::spawn(move || sender.send(1));
        assert_eq!(receiver.recv(), Ok(1));
    });
}

#[test]
fn std_lock_whose_holder_has_no_core_is_released() {
    for_each_size(|cores| {
        let (runtime, lock) = (runtime(cores), std::sync::Mutex::new(0));
        let (is_held, arrived) = (AtomicBool::new(false), AtomicUsize::new(0));
        let hold = || {
            let _guard = lock.lock().unwrap();
            is_held.store(true, SeqCst);
            // By then the waiters have taken every core into the kernel with them.
            yield_until(|| arrived.load(SeqCst) == cores);
        };
        let wait = || {
            yield_until(|| is_held.load(SeqCst));
            arrived.fetch_add(1, SeqCst);
            *lock.lock().unwrap() += 1;
        };
        thread::scope(|s| {
            s.spawn(|| runtime.run(hold));
            for _ in 0..cores {
                s.spawn(|| runtime.run(wait));
            }
        });
        assert_eq!(lock.into_inner().unwrap(), cores);
    });
}

/// Whether a stack's guard needs no mapping of its own, as from Linux 6.13.
fn has_cheap_guards() -> bool {
    let release = fs::read_to_string("/proc/sys/kernel/osrelease").unwrap();
    let mut numbers = release
        .split(['.', '-'])
        .map(|it| it.parse::<u32>().unwrap_or(0));
    (numbers.next(), numbers.next()) >= (Some(6), Some(13))
}

fn meet_forty_thousand_threads(cores: usize) {
    let barrier = Arc::new(Barrier::new(40_000));
    runtime(cores).run(|| {
        let threads = Vec::from_iter((0..40_000).map(|_| {
            let barrier = barrier.clone();
            minos::spawn(move || barrier.wait().is_leader())
        }));
        let leaders = threads
            .into_iter()
            .map(|it| usize::from(it.join().unwrap()));
        assert_eq!(leaders.sum::<usize>(), 1);
    });
}

/// Running out of stacks ends the process, so the test runs itself again in another.
#[test]
fn forty_thousand_threads_wait_at_once_or_get_a_clear_error() {
    const IS_CHILD: &str = "MINOS_TEST_CHILD";
    if env::var_os(IS_CHILD).is_some() {
        return for_each_size(meet_forty_thousand_threads);
    }
    let output = Command::new(env::current_exe().unwrap())
        .arg("forty_thousand_threads_wait_at_once")
        .env(IS_CHILD, "1")
        .output()
        .unwrap();
    let has_passed = String::from_utf8_lossy(&output.stdout).contains("ok. 1 passed");
    let has_explained = String::from_utf8_lossy(&output.stderr).contains("raise vm.max_map_count");
    assert!(
        has_passed || (has_explained && !has_cheap_guards()),
        "{output:?}"
    );
}
