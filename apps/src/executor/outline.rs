//! An executor for tests, which notes an application's parallel structure.

use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::Executor;

/// The threads between two barriers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Phase {
    Independent { threads: usize, sections: usize },
    Wavefront { rows: usize, columns: usize },
}

/// Runs threads one at a time, in an order unlike the usual one.
#[derive(Default)]
pub(crate) struct Outline {
    phases: Mutex<Vec<Phase>>,
    sections: AtomicUsize,
}

impl Outline {
    pub(crate) fn phases(self) -> Vec<Phase> {
        self.phases.into_inner().unwrap()
    }
}

impl Executor for Outline {
    type Lock<T: Send> = Mutex<T>;

    fn for_each<T: Send>(&self, items: &mut [T], thread: impl Fn(&mut T) + Sync) {
        self.sections.store(0, Ordering::Relaxed);
        items.iter_mut().rev().for_each(thread);
        self.phases.lock().unwrap().push(Phase::Independent {
            threads: items.len(),
            sections: self.sections.load(Ordering::Relaxed),
        });
    }

    fn wavefront<T: Send>(
        &self,
        rows: &mut [T],
        columns: &mut [T],
        thread: impl Fn(&mut T, &mut T) + Sync,
    ) {
        for column in columns.iter_mut() {
            rows.iter_mut().for_each(|row| thread(row, column));
        }
        self.phases.lock().unwrap().push(Phase::Wavefront {
            rows: rows.len(),
            columns: columns.len(),
        });
    }

    fn lock<T: Send>(&self, value: T) -> Mutex<T> {
        Mutex::new(value)
    }

    fn critical<T: Send, R>(&self, lock: &Mutex<T>, section: impl FnOnce(&mut T) -> R) -> R {
        self.sections.fetch_add(1, Ordering::Relaxed);
        section(&mut lock.lock().unwrap())
    }

    fn checkpoint(&self) {}
}
