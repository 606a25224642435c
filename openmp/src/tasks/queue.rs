//! The tasks of a team that can run, in a queue for each member.

use std::collections::VecDeque;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};

use crossbeam::utils::CachePadded;

use super::Task;
use crate::lock::hold;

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

    /// The member's newest task that `is_wanted`, or else the oldest of another's.
    pub fn take(&self, member: usize, is_wanted: impl Fn(&Task) -> bool) -> Option<Box<Task>> {
        if self.len() == 0 {
            return None;
        }
        (member..self.queues.len())
            .chain(0..member)
            .find_map(|owner| {
                let queue =
                    Some(&self.queues[owner]).filter(|it| it.len.load(Ordering::Relaxed) > 0)?;
                let mut tasks = hold(&queue.tasks);
                let at = match owner == member {
                    true => tasks.iter().rposition(|it| is_wanted(it)),
                    false => tasks.iter().position(|it| is_wanted(it)),
                };
                let task = tasks.remove(at?);
                queue.len.store(tasks.len(), Ordering::Relaxed);
                self.counts.fetch_sub(1, Ordering::Relaxed);
                task
            })
    }
}
