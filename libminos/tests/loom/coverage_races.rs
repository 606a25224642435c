//! The coverage on its own: a push against whatever takes its cover away.

use std::rc::Rc;

use crate::cores::Coverage;
use crate::sync::{AtomicUsize, Ordering::Relaxed};
use crate::{model, spawn};

/// The length is relaxed, so all ordering comes from the coverage.
#[derive(Default)]
struct Queue {
    len: AtomicUsize,
    coverage: Coverage,
}

impl Queue {
    /// True if the pusher must rebalance.
    fn push(&self) -> bool {
        self.len.store(1, Relaxed);
        self.coverage.is_exceeded_by(|| 1)
    }

    /// True if the searcher must rebalance.
    fn end_search(&self) -> bool {
        self.coverage.end_search() && self.len.load(Relaxed) > 0
    }

    /// True if the rebalancer provides for the thread.
    fn rebalance(&self) -> bool {
        let uncovered = self.coverage.recount(|_| self.len.load(Relaxed));
        self.coverage.settle(Some(uncovered));
        uncovered > 0
    }
}

/// Runs `steps` side by side, and checks that one of them takes care of the pushed thread.
fn one_provides(searchers: usize, asked: Option<usize>, steps: &'static [fn(&Queue) -> bool]) {
    model(move || {
        let queue = Rc::new(Queue::default());
        (0..searchers).for_each(|_| queue.coverage.begin_search());
        queue.coverage.settle(asked);
        let threads: Vec<_> = steps.iter().map(|&step| spawn(&queue, step)).collect();
        let provided = threads.into_iter().map(|thread| thread.join().unwrap());

        assert!(
            provided.filter(|&it| it).count() > 0,
            "a thread is stranded"
        );
    });
}

#[test]
fn a_push_is_not_stranded_by_the_last_searcher() {
    one_provides(1, Some(0), &[Queue::push, Queue::end_search]);
    one_provides(
        2,
        Some(0),
        &[Queue::push, Queue::end_search, Queue::end_search],
    );
}

#[test]
fn a_push_is_not_stranded_by_a_recount() {
    for asked in [Some(1), None] {
        one_provides(0, asked, &[Queue::push, Queue::rebalance]);
    }
}

#[test]
fn a_push_is_not_stranded_when_a_search_ends_as_the_job_stops_being_saturated() {
    one_provides(1, None, &[Queue::push, Queue::end_search, Queue::rebalance]);
}
