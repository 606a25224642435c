//! Threads with a life of their own.

use std::cell::Cell;
use std::hint::black_box;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::time::{Duration, Instant};
use std::{ptr, thread};

use minos::sync::{Barrier, channel};

use crate::{everywhere, fail, threads, yield_until};

#[test]
fn each_joiner_gets_its_own_threads_result() {
    everywhere(|| {
        let threads = Vec::from_iter((0..2000).map(|i| minos::spawn(move || i)));
        assert!(threads.into_iter().map(|it| it.join().unwrap()).eq(0..2000));
    });
}

#[test]
fn threads_spawn_and_join_threads() {
    fn fibonacci(n: u32) -> u32 {
        if n < 2 {
            return n;
        }
        let other = minos::spawn(move || fibonacci(n - 1));
        fibonacci(n - 2) + other.join().unwrap()
    }
    everywhere(|| assert_eq!(fibonacci(15), 610));
}

#[test]
fn panic_reaches_the_joiner_and_the_worker_lives_on() {
    everywhere(|| {
        for _ in 0..50 {
            let panic = minos::spawn(|| fail("in the thread")).join().unwrap_err();
            assert_eq!(panic.downcast_ref(), Some(&"in the thread"));
        }
        assert_eq!(minos::spawn(|| 1).join().unwrap(), 1);
    });
}

#[test]
fn handle_says_whether_the_thread_has_finished() {
    everywhere(|| {
        let (sender, receiver) = channel();
        let thread = minos::spawn(move || receiver.recv());
        minos::yield_now();
        assert!(!thread.is_finished());
        sender.send(7).unwrap();
        yield_until(|| thread.is_finished());
        assert_eq!(thread.join().unwrap(), Ok(7));
    });
}

#[test]
fn thread_without_a_handle_runs_and_its_result_is_dropped() {
    everywhere(|| {
        let (sender, receiver) = channel();
        drop(minos::spawn(move || sender.send(1).map(|()| sender)));
        assert_eq!(Vec::from_iter(receiver), [1]);
    });
}

#[test]
fn sleep_lasts_at_least_as_long_as_asked() {
    everywhere(|| {
        threads(100, |number| {
            let (start, duration) = (Instant::now(), Duration::from_micros(100 * number as u64));
            minos::sleep(duration);
            assert!(start.elapsed() >= duration);
        });
    });
}

#[test]
fn sleeping_threads_leave_their_cores_to_others() {
    everywhere(|| {
        let awake = AtomicUsize::new(0);
        threads(200, |_| {
            awake.fetch_add(1, SeqCst);
            while awake.load(SeqCst) < 200 {
                minos::sleep(Duration::from_millis(1));
            }
        });
        assert_eq!(awake.into_inner(), 200);
    });
}

#[test]
fn threads_that_yield_can_take_strict_turns() {
    everywhere(|| {
        let turn = AtomicUsize::new(0);
        threads(8, |number| {
            for round in 0..10 {
                yield_until(|| turn.load(SeqCst) == round * 8 + number);
                turn.fetch_add(1, SeqCst);
            }
        });
        assert_eq!(turn.into_inner(), 80);
    });
}

#[test]
fn yield_loop_lets_a_spawned_thread_set_its_flag() {
    everywhere(|| {
        let flag = Arc::new(AtomicBool::new(false));
        let setter = minos::spawn({
            let flag = flag.clone();
            move || flag.swap(true, SeqCst)
        });
        yield_until(|| flag.load(SeqCst));
        assert!(!setter.join().unwrap());
    });
}

#[test]
fn thread_keeps_its_thread_locals_across_every_kind_of_wait() {
    thread_local!(static LOCAL: Cell<u8> = const { Cell::new(0) });
    everywhere(|| {
        let barrier = Barrier::new(40);
        let waits: [&(dyn Fn() + Sync); 6] = [
            &minos::yield_now,
            &|| minos::sleep(Duration::from_micros(200)),
            &|| _ = barrier.wait(),
            &|| minos::spawn(minos::yield_now).join().unwrap(),
            &|| _ = minos::join(minos::yield_now, minos::yield_now),
            &|| minos::blocking(|| ()),
        ];
        threads(40, |number| {
            // Through a pointer, so that the compiler cannot have kept the address.
            let place: fn() -> _ =
                black_box(|| (thread::current().id(), LOCAL.with(ptr::from_ref)));
            let (home, held) = (place(), Rc::new(number));
            for wait in waits {
                let copy = held.clone();
                wait();
                assert_eq!((place(), *copy, Rc::strong_count(&held)), (home, number, 2));
            }
        });
    });
}
