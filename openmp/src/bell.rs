//! How a team's members wait for each other.
//!
//! A member that goes to sleep first says what for, fences, and looks once more. Whoever ends a wait
//! does so, fences, and then looks for sleepers. So one of the two sees the other.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicU64, AtomicUsize, fence};
use std::sync::{Arc, Mutex};

use crossbeam::utils::CachePadded;

use crate::lock::hold;
use crate::scheduler::{self, Condition, Waker};

/// What a member waits for. Two topics may be taken for one, which wakes somebody needlessly.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Topic(u64);

impl Topic {
    const NONE: Self = Self(0);
    /// The rest of the team, or any task.
    pub const BARRIER: Self = Self(1);
    /// The next region, or any task.
    pub const REGION: Self = Self(2);
    /// Certain tasks.
    pub const TASKS: Self = Self(3);
    /// Another member's iteration of a doacross loop.
    pub const POST: Self = Self(4);

    /// The turn of an iteration of an ordered loop.
    pub fn turn(iteration: u64) -> Self {
        Self(iteration | 1 << 63)
    }
}

/// Wakes one member.
#[derive(Default)]
pub(crate) struct Bell {
    topic: AtomicU64,
    waker: Mutex<Option<Waker>>,
}

impl Bell {
    /// The caller has fenced.
    pub fn ring(&self, topic: Topic) -> bool {
        let is_wanted = self.topic.load(Relaxed) == topic.0;
        let waker = is_wanted.then(|| hold(&self.waker).take()).flatten();
        waker.map(scheduler::get().wake).is_some()
    }
}

/// The bells of a team, by thread number.
pub(crate) struct Bells {
    bells: Box<[Arc<Bell>]>,
    sleepers: CachePadded<AtomicUsize>,
}

impl Bells {
    pub fn new(bells: Box<[Arc<Bell>]>) -> Self {
        Self {
            bells,
            sleepers: CachePadded::default(),
        }
    }

    /// With `crew`, the wait must be for every member of the team, which it may then run meanwhile.
    pub fn wait(&self, number: usize, topic: Topic, crew: Option<usize>, is_over: Condition<'_>) {
        let (scheduler, bell) = (scheduler::get(), &self.bells[number]);
        while !(scheduler.idle)(crew, is_over) {
            *hold(&bell.waker) = Some((scheduler.waker)());
            bell.topic.store(topic.0, Relaxed);
            self.sleepers.fetch_add(1, SeqCst);
            fence(SeqCst);
            if !is_over() {
                (scheduler.park)();
            }
            bell.topic.store(Topic::NONE.0, Relaxed);
            self.sleepers.fetch_sub(1, Relaxed);
            if is_over() {
                return;
            }
        }
    }

    fn sleepers(&self) -> impl Iterator<Item = &Arc<Bell>> {
        fence(SeqCst);
        let any = self.sleepers.load(SeqCst) > 0;
        self.bells.iter().take(if any { usize::MAX } else { 0 })
    }

    pub fn ring(&self, topic: Topic) {
        self.sleepers().for_each(|bell| _ = bell.ring(topic));
    }

    /// Wakes those that may be waiting for a new task, and one that would run any.
    pub fn ring_for_task(&self) {
        let mut is_taken = false;
        for bell in self.sleepers() {
            bell.ring(Topic::TASKS);
            is_taken = is_taken || bell.ring(Topic::BARRIER) || bell.ring(Topic::REGION);
        }
    }
}
