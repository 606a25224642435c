//! What the applications need from a thread package.

use std::sync::Mutex;

#[cfg(test)]
pub(crate) mod outline;
pub(crate) mod paced;
pub(crate) mod peers;
pub(crate) mod recorder;

/// Runs an application's threads. The applications start threads in no other way.
///
/// Threads never nest and wait only in [`critical`](Self::critical), so it is
/// valid to run them one after another.
pub(crate) trait Executor: Sync {
    /// Data that only a critical section can reach.
    type Lock<T: Send>: Sync;

    /// Runs one thread per item, and ends in a barrier.
    fn for_each<T: Send>(&self, items: &mut [T], thread: impl Fn(&mut T) + Sync);

    /// Runs one thread per row and column, and ends in a barrier.
    ///
    /// A thread starts after the one before it in its row and the one before it
    /// in its column, so it has both states to itself.
    fn wavefront<T: Send>(
        &self,
        rows: &mut [T],
        columns: &mut [T],
        thread: impl Fn(&mut T, &mut T) + Sync,
    );

    /// Puts `value` behind a lock.
    fn lock<T: Send>(&self, value: T) -> Self::Lock<T>;

    /// Runs `section` while holding `lock`. The section makes no call to the executor.
    fn critical<T: Send, R>(&self, lock: &Self::Lock<T>, section: impl FnOnce(&mut T) -> R) -> R;

    /// A point at which the core may be taken away. Due about every 200 µs.
    fn checkpoint(&self);

    /// Says that the calling thread is the one most critical to progress.
    fn mark_critical(&self) {}
}

/// Runs threads on the current libminos runtime.
pub(crate) struct Minos;

impl Executor for Minos {
    type Lock<T: Send> = minos::sync::Mutex<T>;

    fn for_each<T: Send>(&self, items: &mut [T], thread: impl Fn(&mut T) + Sync) {
        minos::parallel_chunks_mut(items, 1, |_, item| thread(&mut item[0]));
    }

    fn wavefront<T: Send>(
        &self,
        rows: &mut [T],
        columns: &mut [T],
        thread: impl Fn(&mut T, &mut T) + Sync,
    ) {
        // Nobody waits for these locks: they show the compiler what the edges ensure.
        let rows: Vec<_> = rows.iter_mut().map(Mutex::new).collect();
        let columns: Vec<_> = columns.iter_mut().map(Mutex::new).collect();
        let thread = &thread;

        let mut graph = minos::Graph::new();
        let mut last_in_column = vec![None; columns.len()];
        for row in &rows {
            let mut last_in_row = None;
            for (column, last_in_column) in columns.iter().zip(&mut last_in_column) {
                let node = graph.add(move || {
                    let mut row = row.try_lock().expect("a row's threads run in turn");
                    let mut column = column.try_lock().expect("a column's threads run in turn");
                    thread(&mut row, &mut column);
                });
                let predecessors = [last_in_row.replace(node), last_in_column.replace(node)];
                for predecessor in predecessors.into_iter().flatten() {
                    graph.precede(predecessor, node);
                }
            }
        }
        graph.run().expect("a wavefront has no cycle");
    }

    fn lock<T: Send>(&self, value: T) -> Self::Lock<T> {
        minos::sync::Mutex::new(value)
    }

    fn critical<T: Send, R>(&self, lock: &Self::Lock<T>, section: impl FnOnce(&mut T) -> R) -> R {
        section(&mut lock.lock())
    }

    #[inline]
    fn checkpoint(&self) {
        minos::checkpoint();
    }

    fn mark_critical(&self) {
        minos::mark_critical();
    }
}
