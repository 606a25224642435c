//! The queues of unstarted threads, as all workers see them.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use crossbeam::deque::{Injector, Steal, Stealer};
use crossbeam::utils::CachePadded;

use super::coverage::Coverage;
use super::{RawDeque, Task};
use crate::pool::Pool;

#[derive(Default)]
pub(crate) struct Queues {
    /// Threads that come from the application's own kernel threads.
    injector: Injector<Task>,
    stealers: boxcar::Vec<Stealer<Task>>,
    pub coverage: Coverage,
    /// How many more threads the job could run at once. Workers keep that many more in view.
    appetite: CachePadded<AtomicUsize>,
    /// Whether a worker has come for its next thread since the steward last asked.
    was_visited: CachePadded<AtomicBool>,
}

impl Queues {
    pub fn new_deque(&self) -> RawDeque {
        let deque = RawDeque::new_lifo();
        self.stealers.push(deque.stealer());
        deque
    }

    /// The number of queued threads, or any number from `enough` up.
    pub fn count(&self, enough: usize) -> usize {
        let mut count = self.injector.len();
        for (_, stealer) in &self.stealers {
            if count >= enough {
                break;
            }
            count += stealer.len();
        }
        count
    }

    pub fn is_empty(&self) -> bool {
        self.count(1) == 0
    }

    /// Whether an injected thread is waiting with no worker on its way.
    pub fn is_injector_neglected(&self) -> bool {
        !self.injector.is_empty() && self.coverage.searching() == 0
    }

    pub fn take_injected(&self) -> Option<Task> {
        if self.injector.is_empty() {
            None
        } else {
            until_settled(|| self.injector.steal())
        }
    }

    /// The oldest thread of some deque, looking at deque number `first` first.
    pub fn steal(&self, first: usize) -> Option<Task> {
        let count = self.stealers.count();
        let first = first % count.max(1);
        (first..count)
            .chain(0..first)
            .filter_map(|index| self.stealers.get(index))
            .filter(|stealer| !stealer.is_empty())
            .find_map(|stealer| until_settled(|| stealer.steal()))
    }

    #[inline]
    pub fn note_visit(&self) {
        // Reading first keeps the cache line shared.
        if !self.was_visited.load(Ordering::Relaxed) {
            self.was_visited.store(true, Ordering::Relaxed);
        }
    }

    pub fn take_visit(&self) -> bool {
        self.was_visited.swap(false, Ordering::Relaxed)
    }

    #[inline]
    pub fn appetite(&self) -> usize {
        self.appetite.load(Ordering::Relaxed)
    }

    /// Replaces one contribution to the appetite by another.
    pub fn change_appetite(&self, from: usize, to: usize) {
        if from != to {
            self.appetite
                .fetch_add(to.wrapping_sub(from), Ordering::Relaxed);
        }
    }
}

fn until_settled(steal: impl Fn() -> Steal<Task>) -> Option<Task> {
    std::iter::repeat_with(steal)
        .find(|attempt| !attempt.is_retry())?
        .success()
}

impl Pool {
    /// Queues a thread for the pool's own workers.
    pub(crate) fn inject(&self, task: Task) {
        self.queues.injector.push(task);
        if self
            .queues
            .coverage
            .is_exceeded_by(|| self.queues.injector.len())
        {
            self.rebalance();
        }
    }
}
