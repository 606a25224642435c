//! `join` and `scope`.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::thread;
use std::time::Duration;

use minos::Scope;
use minos::sync::{Barrier, channel};

use crate::{cause_of_panic, everywhere, fail, for_each_size, runtime, threads, yield_until};

/// Calls `leaf` at the 2^`depth` leaves of a tree of joins, and adds up the results.
fn tree(depth: u32, leaf: &(impl Fn() -> usize + Sync)) -> usize {
    if depth == 0 {
        return leaf();
    }
    let (left, right) = minos::join(|| tree(depth - 1, leaf), || tree(depth - 1, leaf));
    left + right
}

/// Calls `body` in the first half of `depth` nested joins.
fn beneath(depth: usize, body: &(impl Fn() + Sync)) {
    match depth {
        0 => body(),
        _ => minos::join(|| beneath(depth - 1, body), || ()).0,
    }
}

fn count_after_a_wait(count: &AtomicUsize) {
    minos::sleep(Duration::from_millis(1));
    count.fetch_add(1, SeqCst);
}

#[test]
fn join_runs_each_half_once_and_keeps_the_results_apart() {
    everywhere(|| {
        assert_eq!(minos::join(|| 1, || "two"), (1, "two"));
        let calls = AtomicUsize::new(0);
        let sum = tree(14, &|| calls.fetch_add(1, SeqCst));
        assert_eq!(sum, (0..1 << 14).sum::<usize>());
    });
}

#[test]
fn panic_in_either_half_reaches_the_joiner_after_the_other_has_finished() {
    everywhere(|| {
        for depth in [0, 20] {
            beneath(depth, &|| {
                let finished = AtomicUsize::new(0);
                let other = || count_after_a_wait(&finished);
                assert_eq!(cause_of_panic(|| minos::join(|| fail("a"), other)), "a");
                assert_eq!(finished.load(SeqCst), 1);
                assert_eq!(cause_of_panic(|| minos::join(other, || fail("b"))), "b");
                assert_eq!(finished.load(SeqCst), 2);
            });
        }
    });
}

#[test]
fn first_halfs_panic_wins_even_if_it_comes_second() {
    everywhere(|| {
        let has_begun = AtomicBool::new(false);
        let a = || {
            yield_until(|| has_begun.load(SeqCst));
            fail("a");
        };
        let b = || {
            has_begun.store(true, SeqCst);
            fail("b");
        };
        assert_eq!(cause_of_panic(|| minos::join(a, b)), "a");
    });
}

#[test]
fn result_of_one_half_is_dropped_when_the_other_panics() {
    everywhere(|| {
        let token = Arc::new(());
        cause_of_panic(|| minos::join(|| token.clone(), || fail("b")));
        cause_of_panic(|| minos::join(|| fail("a"), || token.clone()));
        assert_eq!(Arc::strong_count(&token), 1);
    });
}

#[test]
fn halves_can_wait_for_each_other_at_any_depth() {
    everywhere(|| {
        for depth in (0..10).chain([63, 64, 65, 300]) {
            beneath(depth, &|| {
                let ((to_a, at_a), (to_b, at_b)) = (channel(), channel());
                let a = move || to_b.send(at_a.recv().unwrap() + 1).unwrap();
                let b = move || to_a.send(depth).map(|()| at_b.recv().unwrap());
                assert_eq!(minos::join(a, b).1, Ok(depth + 1));
            });
        }
    });
}

#[test]
fn all_the_leaves_of_a_tree_of_joins_can_meet_at_a_barrier() {
    everywhere(|| {
        let barrier = Barrier::new(256);
        assert_eq!(tree(8, &|| barrier.wait().is_leader().into()), 1);
    });
}

#[test]
fn scope_waits_for_the_threads_that_its_threads_spawn() {
    fn branch<'a>(s: &Scope<'a>, depth: u32, leaves: &'a AtomicUsize) {
        match depth {
            0 => count_after_a_wait(leaves),
            _ => (0..3).for_each(|_| s.spawn(move |s| branch(s, depth - 1, leaves))),
        }
    }
    everywhere(|| {
        let leaves = AtomicUsize::new(0);
        minos::scope(|s| branch(s, 5, &leaves));
        assert_eq!(leaves.into_inner(), 243);
    });
}

#[test]
fn scope_that_is_left_by_a_panic_still_waits() {
    everywhere(|| {
        let finished = AtomicUsize::new(0);
        let cause = cause_of_panic(|| {
            minos::scope(|s| {
                (0..50).for_each(|_| s.spawn(|_| count_after_a_wait(&finished)));
                fail("in the body");
            });
        });
        assert_eq!((cause, finished.into_inner()), ("in the body", 50));
    });
}

#[test]
fn panic_in_a_scopes_thread_reaches_the_caller_after_the_rest_have_finished() {
    everywhere(|| {
        let finished = AtomicUsize::new(0);
        let cause = cause_of_panic(|| {
            threads(50, |number| match number % 10 {
                0 => fail("in a thread"),
                _ => count_after_a_wait(&finished),
            });
        });
        assert_eq!((cause, finished.into_inner()), ("in a thread", 45));
    });
}

#[test]
fn plain_kernel_thread_can_spawn_on_a_scope() {
    everywhere(|| {
        let finished = AtomicUsize::new(0);
        minos::scope(|s| {
            thread::scope(|kernel| {
                kernel.spawn(|| s.spawn(|_| count_after_a_wait(&finished)));
            });
        });
        assert_eq!(finished.into_inner(), 1);
    });
}

#[test]
fn inner_scope_can_spawn_on_the_outer_one() {
    everywhere(|| {
        let (outer_count, inner_count) = (AtomicUsize::new(0), AtomicUsize::new(0));
        minos::scope(|outer| {
            minos::scope(|inner| {
                for _ in 0..20 {
                    inner.spawn(|_| count_after_a_wait(&inner_count));
                    outer.spawn(|_| count_after_a_wait(&outer_count));
                }
            });
            assert_eq!(inner_count.load(SeqCst), 20);
        });
        assert_eq!(outer_count.into_inner(), 20);
    });
}

#[test]
fn every_construct_nests_in_the_others() {
    fn nest(depth: u32) -> usize {
        let Some(below) = depth.checked_sub(1) else {
            minos::yield_now();
            return 1;
        };
        let total = AtomicUsize::new(0);
        let add = || _ = total.fetch_add(nest(below), SeqCst);
        let spawned = minos::spawn(move || nest(below));
        minos::join(add, || threads(2, |_| add()));
        minos::parallel_for(0..2, |_| add());
        let mut graph = minos::Graph::new();
        let (first, second) = (graph.add(add), graph.add(add));
        graph.precede(first, second);
        graph.run().unwrap();
        total.into_inner() + spawned.join().unwrap()
    }
    everywhere(|| assert_eq!(nest(4), 8usize.pow(4)));
}

#[test]
fn every_core_is_put_to_work() {
    for_each_size(|cores| {
        let running = AtomicUsize::new(0);
        runtime(cores).run(|| {
            threads(cores, |_| {
                running.fetch_add(1, SeqCst);
                // No Minos call, so each thread needs a worker to itself.
                while running.load(SeqCst) < cores {
                    thread::yield_now();
                }
            });
        });
        assert_eq!(running.into_inner(), cores);
    });
}
