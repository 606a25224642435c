//! The ready queue: everything that wants a core.
//!
//! It has two parts, each first in, first out. Threads that were woken go before those that have
//! had a turn, unless none of the latter has been served for a whole quantum.

use std::collections::VecDeque;

use minos_protocol::Worker;

/// How long a thread keeps a core while others wait for one, in nanoseconds.
pub(crate) const QUANTUM: u64 = 2_000_000;

pub(super) enum Entry<T> {
    /// A suspended thread, which any of the pool's workers can run.
    Thread(T),
    /// A thread that is asleep on its worker. The core has to go to that worker.
    Worker(Worker),
    /// Tasks have waited for too long. Once served, it stays near the head until the quantum ends.
    Tasks,
}

/// Why a thread is queued.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Cause {
    /// It was waiting, and is the one most critical to the job's progress.
    Critical,
    /// It was waiting.
    Woken,
    /// It was running.
    Preempted,
}

const WOKEN: usize = 0;
const PREEMPTED: usize = 1;

pub(super) struct ReadyQueue<T> {
    parts: [VecDeque<Entry<T>>; 2],
    /// The part that has the entry for tasks.
    tasks: Option<usize>,
    /// Whether the preempted part has waited since the quantum began, with none of it served.
    is_passed_over: bool,
    /// Whether it did so for all of the last quantum, and goes first.
    is_overdue: bool,
    /// The critical thread went to the head last time, and does not twice running.
    has_jumped: bool,
    /// How many entries have ever left. It wraps.
    pub served: usize,
}

impl<T> ReadyQueue<T> {
    pub fn new() -> Self {
        Self {
            parts: [VecDeque::new(), VecDeque::new()],
            tasks: None,
            is_passed_over: false,
            is_overdue: false,
            has_jumped: false,
            served: 0,
        }
    }

    /// Makes room, so that giving a core up allocates nothing.
    pub fn reserve(&mut self, entries: usize) {
        self.parts.iter_mut().for_each(|it| it.reserve(entries));
    }

    pub fn len(&self) -> usize {
        self.parts[WOKEN].len() + self.parts[PREEMPTED].len()
    }

    /// The entries, without the one for tasks.
    pub fn threads(&self) -> usize {
        self.len() - usize::from(self.tasks.is_some())
    }

    /// The threads that were running.
    pub fn preempted(&self) -> usize {
        self.parts[PREEMPTED].len() - usize::from(self.tasks == Some(PREEMPTED))
    }

    pub fn push(&mut self, entry: Entry<T>, cause: Cause) {
        if cause == Cause::Critical {
            self.has_jumped = !self.has_jumped && !self.parts[WOKEN].is_empty();
        }
        match cause {
            Cause::Critical if self.has_jumped => self.parts[WOKEN].push_front(entry),
            Cause::Critical | Cause::Woken => self.parts[WOKEN].push_back(entry),
            Cause::Preempted => self.parts[PREEMPTED].push_back(entry),
        }
    }

    /// Queues the entry for tasks, unless it is queued.
    pub fn push_tasks(&mut self) {
        self.end_tasks_turn();
        if self.tasks.is_none() {
            self.tasks = Some(PREEMPTED);
            self.push(Entry::Tasks, Cause::Preempted);
        }
    }

    /// Puts the entry for tasks, which has just been served, behind one woken thread.
    pub fn continue_tasks_turn(&mut self) {
        let woken = &mut self.parts[WOKEN];
        woken.insert(woken.len().min(1), Entry::Tasks);
        self.tasks = Some(WOKEN);
    }

    pub fn end_tasks_turn(&mut self) {
        let has_begun = self.tasks == Some(WOKEN);
        self.remove_tasks_if(|| has_begun);
    }

    fn order(&self) -> [usize; 2] {
        match self.is_overdue {
            true => [PREEMPTED, WOKEN],
            false => [WOKEN, PREEMPTED],
        }
    }

    /// The entry with `rank` others ahead of it.
    pub fn get(&self, rank: usize) -> Option<&Entry<T>> {
        let (part, index) = self.locate(rank);
        self.parts[part].get(index)
    }

    pub fn remove(&mut self, rank: usize) -> Option<Entry<T>> {
        let (part, index) = self.locate(rank);
        let entry = match index {
            0 => self.parts[part].pop_front(),
            _ => self.parts[part].remove(index),
        }?;
        if part == PREEMPTED {
            (self.is_passed_over, self.is_overdue) = (false, false);
        }
        self.tasks.take_if(|_| matches!(entry, Entry::Tasks));
        self.served = self.served.wrapping_add(1);
        Some(entry)
    }

    /// Takes the head, if it is a thread that `is_wanted`.
    pub fn take_thread_if(&mut self, is_wanted: impl FnOnce(&T) -> bool) -> Option<T> {
        let is_found = matches!(self.get(0), Some(Entry::Thread(thread)) if is_wanted(thread));
        match is_found.then(|| self.remove(0))? {
            Some(Entry::Thread(thread)) => Some(thread),
            _ => None,
        }
    }

    pub fn remove_worker(&mut self, worker: Worker) {
        let mut entries = self.order().into_iter().flat_map(|part| &self.parts[part]);
        if let Some(rank) = entries.position(|it| matches!(it, Entry::Worker(it) if *it == worker))
        {
            self.remove(rank);
        }
    }

    /// Takes the entry for tasks out, if they `are_gone`.
    pub fn remove_tasks_if(&mut self, are_gone: impl FnOnce() -> bool) {
        if let Some(part) = self.tasks.take_if(|_| are_gone()) {
            let entries = &mut self.parts[part];
            let index = entries.iter().position(|it| matches!(it, Entry::Tasks));
            index.and_then(|index| entries.remove(index));
        }
    }

    fn locate(&self, rank: usize) -> (usize, usize) {
        let [first, second] = self.order();
        match rank.checked_sub(self.parts[first].len()) {
            None => (first, rank),
            Some(index) => (second, index),
        }
    }

    pub fn start_quantum(&mut self) {
        self.end_tasks_turn();
        self.is_overdue = self.is_passed_over;
        self.is_passed_over = !self.parts[PREEMPTED].is_empty();
    }
}
