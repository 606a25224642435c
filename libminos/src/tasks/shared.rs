//! Every task of a job, as all its cores see them.
#![allow(unsafe_code)]

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use crossbeam::utils::CachePadded;

use super::deque::{Census, Deque};
use super::halves::Halves;
use super::task::{Header, Kind, Task};
use crate::os::fence;

/// The deque of tasks that come from the application's own threads. It belongs to no core.
const INBOX: usize = 0;

/// How many halves a core keeps in view of others even when the job has no core to spare.
const SHARED_HALVES: usize = 3;

pub(crate) struct Tasks {
    deques: boxcar::Vec<Deque>,
    /// By worker.
    halves: boxcar::Vec<Halves>,
    hints: CachePadded<Hints>,
    next_overdue: AtomicUsize,
}

#[derive(Default)]
struct Hints {
    /// How many more threads the job could run at once. Cores keep that many more tasks in view.
    appetite: AtomicUsize,
    may_hide_halves: AtomicBool,
}

impl Tasks {
    pub fn new() -> Self {
        let tasks = Self {
            deques: boxcar::vec![Deque::default()],
            halves: boxcar::Vec::new(),
            hints: CachePadded::default(),
            next_overdue: AtomicUsize::new(0),
        };
        tasks.try_to_hide_halves();
        tasks
    }

    /// Lets threads keep halves to themselves, provided that others could expose them.
    pub fn try_to_hide_halves(&self) -> bool {
        let may = &self.hints.may_hide_halves;
        if !may.load(Ordering::Relaxed) && fence::on_all_threads() {
            may.store(true, Ordering::Relaxed);
        }
        may.load(Ordering::Relaxed)
    }

    pub(super) fn inbox(&self) -> &Deque {
        &self.deques[INBOX]
    }

    /// The deque of the job's core `number`, counting from zero.
    pub(super) fn deque(&self, number: usize) -> &Deque {
        grown(&self.deques, INBOX + 1 + number)
    }

    pub(super) fn halves(&self, worker: usize) -> &Halves {
        grown(&self.halves, worker)
    }

    /// Queues a task for any core, and returns how many are queued with it.
    pub fn submit(&self, task: Task) -> usize {
        self.inbox().push([task]);
        self.inbox().len()
    }

    /// Takes a submitted task back, if it is the first or the last.
    pub fn withdraw(&self, header: &Header) -> Option<Task> {
        let (inbox, is_it) = (self.inbox(), |task: &Task| task.is(header));
        inbox
            .take_newest(is_it)
            .or_else(|| inbox.take_oldest(is_it))
    }

    /// Takes the task of `header` back from any deque, if it is a piece and has not started.
    pub fn withdraw_piece(&self, header: &Header) -> Option<Task> {
        let mut deques = (header.kind() == Kind::Piece).then(|| self.deques.iter())?;
        deques.find_map(|(_, deque)| deque.take_piece(header))
    }

    /// The number of queued tasks, or any number from `enough` up.
    pub fn count(&self, enough: usize) -> usize {
        let mut count = 0;
        for (_, deque) in &self.deques {
            if count >= enough {
                break;
            }
            count += deque.len();
        }
        count
    }

    pub fn is_empty(&self) -> bool {
        self.count(1) == 0
    }

    pub fn census(&self) -> Census {
        let each = self.deques.iter().map(|(_, deque)| deque.census());
        each.fold(Census::default(), |sum, one| Census {
            forked: sum.forked + one.forked,
            spawned: sum.spawned + one.spawned,
            taken: sum.taken.wrapping_add(one.taken),
        })
    }

    /// Every deque, from number `first` round to the one before it.
    pub(super) fn deques_from(&self, first: usize) -> impl Iterator<Item = (usize, &Deque)> {
        let count = self.deques.count();
        let indexes = (first % count..count).chain(0..first % count);
        indexes.filter_map(|index| Some((index, self.deques.get(index)?)))
    }

    /// The oldest task that a thread may be waiting for, of each deque in turn.
    pub fn take_overdue(&self) -> Option<Task> {
        let mut deques = self.deques_from(self.next_overdue.load(Ordering::Relaxed));
        let (index, task) = deques.find_map(|(index, it)| Some((index, it.take_overdue()?)))?;
        self.next_overdue.store(index + 1, Ordering::Relaxed);
        Some(task)
    }

    /// Moves the halves that threads have kept to themselves into deques. False if there were none.
    pub fn expose_halves(&self) -> bool {
        let watched = Vec::from_iter(self.halves.iter().filter_map(|(_, it)| it.watch()));
        if watched.is_empty() {
            return false;
        }
        if !fence::on_all_threads() {
            self.hints.may_hide_halves.store(false, Ordering::Relaxed);
            return false;
        }
        let mut has_any = false;
        for watched in watched {
            let deque = self.deque(watched.halves.deque.load(Ordering::Relaxed));
            // SAFETY: the fence is above.
            has_any |= unsafe { watched.expose(deque) };
        }
        has_any
    }

    /// Whether a join should share its half, if its core's deque holds `queued` tasks.
    #[inline]
    pub(super) fn is_half_wanted(&self, queued: usize) -> bool {
        queued < SHARED_HALVES + self.appetite()
            || !self.hints.may_hide_halves.load(Ordering::Relaxed)
    }

    #[inline]
    pub(super) fn appetite(&self) -> usize {
        self.hints.appetite.load(Ordering::Relaxed)
    }

    /// Replaces one contribution to the appetite by another.
    pub fn change_appetite(&self, from: usize, to: usize) {
        if from != to {
            let change = to.wrapping_sub(from);
            self.hints.appetite.fetch_add(change, Ordering::Relaxed);
        }
    }
}

fn grown<T: Default>(list: &boxcar::Vec<T>, index: usize) -> &T {
    loop {
        match list.get(index) {
            Some(item) => return item,
            None if list.count() <= index => _ = list.push(T::default()),
            None => std::thread::yield_now(),
        }
    }
}
