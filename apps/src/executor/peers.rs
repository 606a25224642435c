//! The executors that libminos is compared with.

use std::sync::atomic::{AtomicU8, Ordering};
use std::sync::{Mutex, PoisonError};

use rayon::prelude::*;

use super::Executor;

fn with_lock<T, R>(lock: &Mutex<T>, section: impl FnOnce(&mut T) -> R) -> R {
    section(&mut lock.lock().unwrap_or_else(PoisonError::into_inner))
}

/// Runs one thread after another on the calling kernel thread.
pub(crate) struct Serial;

impl Executor for Serial {
    type Lock<T: Send> = Mutex<T>;

    fn for_each<T: Send>(&self, items: &mut [T], thread: impl Fn(&mut T) + Sync) {
        items.iter_mut().for_each(thread);
    }

    fn wavefront<T: Send>(
        &self,
        rows: &mut [T],
        columns: &mut [T],
        thread: impl Fn(&mut T, &mut T) + Sync,
    ) {
        for row in rows {
            columns.iter_mut().for_each(|column| thread(row, column));
        }
    }

    fn lock<T: Send>(&self, value: T) -> Self::Lock<T> {
        Mutex::new(value)
    }

    fn critical<T: Send, R>(&self, lock: &Self::Lock<T>, section: impl FnOnce(&mut T) -> R) -> R {
        with_lock(lock, section)
    }

    fn checkpoint(&self) {}
}

/// Runs threads on rayon's global pool.
pub(crate) struct Rayon;

impl Executor for Rayon {
    type Lock<T: Send> = Mutex<T>;

    fn for_each<T: Send>(&self, items: &mut [T], thread: impl Fn(&mut T) + Sync) {
        // The items are long and uneven, so each must be open to stealing.
        items.par_iter_mut().with_max_len(1).for_each(&thread);
    }

    fn wavefront<T: Send>(
        &self,
        rows: &mut [T],
        columns: &mut [T],
        thread: impl Fn(&mut T, &mut T) + Sync,
    ) {
        let wave = Wave {
            finished_before: (0..rows.len() * columns.len())
                .map(|_| AtomicU8::new(0))
                .collect(),
            rows: rows.iter_mut().map(Mutex::new).collect(),
            columns: columns.iter_mut().map(Mutex::new).collect(),
            thread,
        };
        if !wave.finished_before.is_empty() {
            rayon::scope(|scope| wave.run(scope, 0, 0));
        }
    }

    fn lock<T: Send>(&self, value: T) -> Self::Lock<T> {
        Mutex::new(value)
    }

    fn critical<T: Send, R>(&self, lock: &Self::Lock<T>, section: impl FnOnce(&mut T) -> R) -> R {
        with_lock(lock, section)
    }

    fn checkpoint(&self) {}
}

/// Each tile is spawned by the later of its predecessors, so there is no barrier between diagonals.
struct Wave<'a, T, F> {
    rows: Vec<Mutex<&'a mut T>>,
    columns: Vec<Mutex<&'a mut T>>,
    finished_before: Vec<AtomicU8>,
    thread: F,
}

impl<T: Send, F: Fn(&mut T, &mut T) + Sync> Wave<'_, T, F> {
    fn run<'s>(&'s self, scope: &rayon::Scope<'s>, row: usize, column: usize) {
        with_lock(&self.rows[row], |row| {
            with_lock(&self.columns[column], |column| (self.thread)(row, column))
        });
        for (row, column) in [(row + 1, column), (row, column + 1)] {
            if row == self.rows.len() || column == self.columns.len() {
                continue;
            }
            let finished = &self.finished_before[row * self.columns.len() + column];
            if row == 0 || column == 0 || finished.fetch_add(1, Ordering::AcqRel) == 1 {
                scope.spawn(move |scope| self.run(scope, row, column));
            }
        }
    }
}
