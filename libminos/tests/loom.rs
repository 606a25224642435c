//! The sleep and wake-up source itself, compiled against loom's atomics.

#[path = "../src/cores/coverage.rs"]
mod coverage;
#[path = "../src/threads/signal.rs"]
mod signal;

mod sync {
    pub(crate) use loom::sync::atomic::{AtomicU8, AtomicUsize, Ordering, fence};
}

use std::rc::Rc;

use loom::thread::{self, JoinHandle};

use coverage::Coverage;
use signal::Signal;
use sync::AtomicUsize;
use sync::Ordering::Relaxed;

/// Tries every interleaving with up to three preemptions, or `LOOM_MAX_PREEMPTIONS`.
fn model(body: impl Fn() + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound.get_or_insert(3);
    builder.check(body);
}

fn spawn<S: 'static, T: 'static>(
    shared: &Rc<S>,
    body: impl FnOnce(&S) -> T + 'static,
) -> JoinHandle<T> {
    let shared = shared.clone();
    thread::spawn(move || body(&shared))
}

/// The letters are relaxed, so all ordering comes from the signal.
#[derive(Default)]
struct Mailbox {
    letters: [AtomicUsize; 2],
    signal: Signal,
}

impl Mailbox {
    /// True if the poster must wake the owner.
    fn post(&self, letter: usize) -> bool {
        self.letters[letter].store(1, Relaxed);
        self.signal.raise()
    }

    /// Returns how many letters the owner has seen so far.
    fn collect(&self) -> usize {
        self.signal.take();
        self.letters.iter().map(|it| it.load(Relaxed)).sum()
    }
}

#[test]
fn a_raise_stops_the_sleep_or_exactly_one_raiser_wakes_the_owner() {
    model(|| {
        let signal = Rc::new(Signal::default());
        let raisers = [(); 2].map(|()| spawn(&signal, Signal::raise));
        let is_asleep = signal.sleep();
        let wakers = raisers.map(|raiser| usize::from(raiser.join().unwrap()));

        assert_eq!(wakers.iter().sum::<usize>(), usize::from(is_asleep));
        assert!(signal.take());
        assert!(!signal.take());
    });
}

#[test]
fn an_owner_never_sleeps_on_unread_mail() {
    model(|| {
        let mailbox = Rc::new(Mailbox::default());
        let posters = [0, 1].map(|letter| spawn(&mailbox, move |mailbox| mailbox.post(letter)));
        let owner = spawn(&mailbox, |mailbox| {
            let has_mail = mailbox.signal.is_raised();
            let read = if has_mail { mailbox.collect() } else { 0 };
            (read, mailbox.signal.sleep())
        });
        let wakes = posters.map(|poster| poster.join().unwrap());
        let (read, is_asleep) = owner.join().unwrap();

        assert!(read == 2 || !is_asleep || wakes.contains(&true));
    });
}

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
