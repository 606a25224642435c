//! The tasks of a team that can run, in a queue for each member.

use std::collections::VecDeque;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};

use crossbeam::utils::CachePadded;

use super::Task;
use crate::lock::hold;
use crate::settings;

const ONE_PUSH: u64 = 1 << 32;

#[derive(Default)]
struct Queue {
    tasks: Mutex<VecDeque<Box<Task>>>,
    len: AtomicUsize,
}

pub(crate) struct Queues {
    queues: Box<[CachePadded<Queue>]>,
    /// How many tasks have ever been pushed, above how many are queued.
    counts: CachePadded<AtomicU64>,
}

impl Queues {
    pub fn new(members: usize) -> Self {
        Self {
            queues: (0..members).map(|_| CachePadded::default()).collect(),
            counts: CachePadded::default(),
        }
    }

    /// Changes with every push.
    #[inline]
    pub fn pushes(&self) -> u64 {
        self.counts.load(Ordering::Acquire) / ONE_PUSH
    }

    #[inline]
    pub fn len(&self) -> usize {
        (self.counts.load(Ordering::Acquire) % ONE_PUSH) as usize
    }

    pub fn push(&self, member: usize, task: Box<Task>) {
        let queue = &self.queues[member];
        let mut tasks = hold(&queue.tasks);
        tasks.push_back(task);
        queue.len.store(tasks.len(), Ordering::Relaxed);
        self.counts.fetch_add(ONE_PUSH + 1, Ordering::Release);
    }

    /// A task that `is_wanted`, from the member's own queue if it can. Of those with the highest
    /// priority there, it is the oldest, unless the member prefers its own newest.
    pub fn take(
        &self,
        member: usize,
        prefers_newest: bool,
        is_wanted: impl Fn(&Task) -> bool,
    ) -> Option<Box<Task>> {
        if self.len() == 0 {
            return None;
        }
        (member..self.queues.len())
            .chain(0..member)
            .find_map(|owner| {
                let queue =
                    Some(&self.queues[owner]).filter(|it| it.len.load(Ordering::Relaxed) > 0)?;
                let mut tasks = hold(&queue.tasks);
                let mut wanted = tasks.iter().enumerate().filter(|(_, it)| is_wanted(it));
                let at = match (
                    prefers_newest && owner == member,
                    settings::get().max_task_priority,
                ) {
                    (true, 0) => wanted.next_back(),
                    (false, 0) => wanted.next(),
                    (true, _) => wanted.max_by_key(|(_, it)| it.priority),
                    (false, _) => wanted.rev().max_by_key(|(_, it)| it.priority),
                };
                let (at, _) = at?;
                let task = tasks.remove(at);
                queue.len.store(tasks.len(), Ordering::Relaxed);
                self.counts.fetch_sub(1, Ordering::Relaxed);
                task
            })
    }
}
