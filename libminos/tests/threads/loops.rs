//! Parallel loops.

use std::ops::Range;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;

use minos::sync::Mutex;
use minos::{parallel_chunks_mut, parallel_for, parallel_reduce};

use crate::{cause_of_panic, everywhere, fail, runtime};

fn ranges() -> impl Iterator<Item = Range<usize>> {
    let (top, middle) = (usize::MAX, usize::MAX / 2);
    let ordinary = [(0, 1), (0, 2), (3, 6), (0, 1000), (7, 20_011)];
    let empty_or_reversed = [(0, 0), (top, top), (9, 2), (top, 0)];
    let far = [(top - 1001, top), (middle - 500, middle + 500)];
    let bounds = ordinary.into_iter().chain(empty_or_reversed).chain(far);
    bounds.map(|(start, end)| start..end)
}

#[test]
fn loop_visits_each_index_once() {
    everywhere(|| {
        for range in ranges() {
            let visited = Mutex::new(Vec::new());
            parallel_for(range.clone(), |i| visited.lock().push(i));
            let mut visited = visited.into_inner();
            visited.sort_unstable();
            assert!(visited.into_iter().eq(range.clone()), "{range:?}");
        }
    });
}

#[test]
fn reduction_combines_in_the_order_of_the_indexes() {
    fn single(i: usize) -> Vec<usize> {
        // So that other workers get their turn to steal, even on one CPU.
        if i.is_multiple_of(64) {
            minos::yield_now();
        }
        vec![i]
    }
    fn append(mut left: Vec<usize>, right: Vec<usize>) -> Vec<usize> {
        left.extend(right);
        left
    }
    everywhere(|| {
        for range in ranges() {
            let all = parallel_reduce(range.clone(), Vec::new, single, append);
            assert!(all.into_iter().eq(range.clone()), "{range:?}");
        }
    });
}

#[test]
fn chunks_are_numbered_and_cover_the_slice_once() {
    everywhere(|| {
        for len in [0, 1, 7, 64, 1001] {
            for chunk_len in [1, 2, 7, 64, 5000, usize::MAX] {
                let mut slice = vec![0; len];
                parallel_chunks_mut(&mut slice, chunk_len, |number, chunk| {
                    assert_eq!(chunk.len(), chunk_len.min(len - number * chunk_len));
                    chunk.iter_mut().for_each(|element| *element += number + 1);
                });
                let expected = (0..len).map(|i| i / chunk_len + 1);
                assert!(slice.into_iter().eq(expected), "{len} by {chunk_len}");
            }
        }
    });
}

#[test]
fn chunks_of_zero_sized_elements_are_all_visited() {
    everywhere(|| {
        let chunk_len = usize::MAX / 100;
        let (chunks, elements) = (AtomicUsize::new(0), AtomicUsize::new(0));
        parallel_chunks_mut(&mut [(); usize::MAX], chunk_len, |_, chunk| {
            chunks.fetch_add(1, SeqCst);
            elements.fetch_add(chunk.len(), SeqCst);
        });
        assert_eq!(
            (chunks.into_inner(), elements.into_inner()),
            (101, usize::MAX)
        );
    });
}

#[test]
#[should_panic(expected = "chunk_len is 0")]
fn chunk_length_of_zero_is_refused() {
    runtime(1).run(|| parallel_chunks_mut(&mut [1], 0, |_, _| ()));
}

#[test]
fn panic_in_a_loop_reaches_the_caller_once_no_body_is_running() {
    everywhere(|| {
        for bad in [0, 150, 299] {
            let running = AtomicUsize::new(0);
            let body = |i| {
                if i == bad {
                    fail("in the body");
                }
                running.fetch_add(1, SeqCst);
                minos::yield_now();
                running.fetch_sub(1, SeqCst);
            };
            let chunks = || parallel_chunks_mut(&mut [0; 300], 1, |i, _| body(i));
            assert_eq!(cause_of_panic(|| parallel_for(0..300, body)), "in the body");
            assert_eq!(cause_of_panic(chunks), "in the body");
            assert_eq!(running.into_inner(), 0);
        }
        let reduce = || parallel_reduce(0..300, || (), |_| (), |(), ()| fail("in combine"));
        assert_eq!(cause_of_panic(reduce), "in combine");
    });
}

#[test]
fn loops_nest() {
    fn sum(range: Range<usize>, term: impl Fn(usize) -> usize + Sync) -> usize {
        parallel_reduce(range, || 0, term, |a, b| a + b)
    }
    everywhere(|| {
        let total = sum(0..30, |i| {
            sum(0..30, |j| sum(0..30, |k| (i * 30 + j) * 30 + k))
        });
        assert_eq!(total, (0..27_000).sum::<usize>());
    });
}
