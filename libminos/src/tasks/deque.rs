//! The tasks of one core, oldest first.
//!
//! It has a lock, unlike most work-stealing deques, so that a thread can look at a task before it
//! takes it, and so that a thread that has just lost the core can still push.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::task::{Header, Kind, Task};
use crate::os::lock::Mutex;

#[derive(Default)]
#[repr(align(128))]
pub(super) struct Deque {
    contents: Mutex<Contents>,
    len: AtomicUsize,
}

#[derive(Default)]
struct Contents {
    tasks: VecDeque<Task>,
    census: Census,
}

/// What the monitor needs to know of the tasks that other threads may be waiting for.
#[derive(Clone, Copy, Default)]
pub(crate) struct Census {
    /// Queued halves and scoped threads.
    pub forked: usize,
    pub spawned: usize,
    /// How many of either have ever been taken. It wraps.
    pub taken: usize,
}

impl Census {
    fn count_of(&mut self, kind: Kind) -> Option<&mut usize> {
        match kind {
            Kind::Piece => None,
            Kind::Half | Kind::Scoped => Some(&mut self.forked),
            Kind::Spawned => Some(&mut self.spawned),
        }
    }
}

impl Deque {
    #[inline]
    pub fn len(&self) -> usize {
        self.len.load(Ordering::Relaxed)
    }

    pub fn census(&self) -> Census {
        self.contents.lock().census
    }

    #[inline]
    pub fn push(&self, tasks: impl IntoIterator<Item = Task>) {
        let mut contents = self.contents.lock();
        for task in tasks {
            if let Some(count) = contents.census.count_of(task.kind()) {
                *count += 1;
            }
            contents.tasks.push_back(task);
        }
        self.len.store(contents.tasks.len(), Ordering::Relaxed);
    }

    /// The newest task, if it is `wanted`.
    #[inline]
    pub fn take_newest(&self, wanted: impl FnOnce(&Task) -> bool) -> Option<Task> {
        self.take(|it| it.tasks.pop_back_if(|task| wanted(task)))
    }

    /// The oldest task, if it is `wanted`.
    pub fn take_oldest(&self, wanted: impl FnOnce(&Task) -> bool) -> Option<Task> {
        self.take(|it| it.tasks.pop_front_if(|task| wanted(task)))
    }

    /// The oldest task that is no piece of a loop.
    pub fn take_overdue(&self) -> Option<Task> {
        self.take(|Contents { tasks, .. }| {
            tasks.remove(tasks.iter().position(|it| it.kind() != Kind::Piece)?)
        })
    }

    /// The piece of `header`, wherever it is.
    pub fn take_piece(&self, header: &Header) -> Option<Task> {
        self.take(|Contents { tasks, census }| {
            // Without this, each wait for a piece could walk past a million threads.
            let has_pieces = tasks.len() > census.forked + census.spawned;
            let index = has_pieces.then(|| tasks.iter().position(|it| it.is(header)))?;
            tasks.remove(index?)
        })
    }

    #[inline]
    fn take(&self, choose: impl FnOnce(&mut Contents) -> Option<Task>) -> Option<Task> {
        if self.len() == 0 {
            return None;
        }
        let mut contents = self.contents.lock();
        let task = choose(&mut contents)?;
        if let Some(count) = contents.census.count_of(task.kind()) {
            *count -= 1;
            contents.census.taken = contents.census.taken.wrapping_add(1);
        }
        self.len.store(contents.tasks.len(), Ordering::Relaxed);
        Some(task)
    }
}
