//! What the members of a team share, and each one's own part. A team serves region after region.

use std::cell::{Cell, RefCell};
use std::iter;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Relaxed};
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, AtomicUsize};

use crossbeam::utils::CachePadded;

use crate::barrier::Barrier;
use crate::bell::{Bell, Bells, Topic};
use crate::record::{self, Event, Noticeboard};
use crate::scheduler;
use crate::tasks::{Debts, Queues, Task};
use crate::work::{Place, Share};

pub(crate) struct Team {
    pub size: usize,
    /// The team of the thread that started this one, and that thread's number there.
    pub outer: Option<(Arc<Team>, usize)>,
    pub level: u32,
    /// Counts only teams of two or more.
    pub active_level: u32,
    /// Stands for its threads, to the scheduler.
    pub crew: usize,
    pub barrier: CachePadded<Barrier>,
    pub bells: Bells,
    pub tasks: Queues,
    /// How many `single` constructs have been claimed.
    singles: CachePadded<AtomicU64>,
    /// The address that `copyprivate` hands round.
    pub broadcast: AtomicUsize,
    pub is_cancelled: AtomicBool,
    pub has_detached: AtomicBool,
    /// One more than the barrier's round, if the worksharing construct before it is cancelled.
    cancelled_round: AtomicU64,
    /// Counts the members that reach the end of a region, if regions can be cancelled.
    pub ends: AtomicUsize,
    /// Of an outermost team: the threads of all the teams within it, if those are limited.
    pub busy: AtomicU32,
    pub noticeboard: Noticeboard,
}

impl Team {
    pub fn new(outer: Option<&Member>, crew: usize, bells: Box<[Arc<Bell>]>) -> Arc<Self> {
        let size = bells.len();
        Arc::new(Self {
            size,
            outer: outer.map(|it| (it.team.clone(), it.number)),
            level: outer.map_or(0, |it| it.team.level + 1),
            active_level: outer.map_or(0, |it| it.team.active_level) + u32::from(size > 1),
            crew,
            barrier: Barrier::new(size as u32).into(),
            bells: Bells::new(bells),
            tasks: Queues::new(size),
            singles: CachePadded::default(),
            broadcast: AtomicUsize::new(0),
            is_cancelled: AtomicBool::new(false),
            has_detached: AtomicBool::new(false),
            cancelled_round: AtomicU64::new(0),
            ends: AtomicUsize::new(0),
            busy: AtomicU32::new(1),
            noticeboard: Noticeboard::default(),
        })
    }

    #[inline(always)]
    pub fn is_recorded(&self) -> bool {
        record::is_on() && self.size > 1
    }

    /// Records an event of the calling member's, if the team is being recorded.
    #[inline(always)]
    pub fn note<'a>(&self, event: impl FnOnce() -> Event<'a>) {
        if self.is_recorded() {
            scheduler::note_now(event());
        }
    }

    #[inline]
    pub fn is_cancelled(&self) -> bool {
        self.is_cancelled.load(Relaxed)
    }

    pub fn cancel_worksharing(&self) {
        self.cancelled_round
            .store(u64::from(self.barrier.round().0) + 1, Relaxed);
    }

    pub fn is_worksharing_cancelled(&self) -> bool {
        self.cancelled_round.load(Relaxed) == u64::from(self.barrier.round().0) + 1
    }

    pub fn queue(&self, member: usize, task: Box<Task>) {
        self.tasks.push(member, task);
        self.bells.ring_for_task();
    }

    /// Tells everybody that waits for a task that it has finished.
    pub fn settle(&self, member: usize, debts: Debts) {
        let mut is_awaited = debts.link.is_some();
        if let Some(link) = &debts.link {
            link.finish(|task| self.queue(member, task));
        }
        is_awaited |= debts.siblings.fetch_sub(1, AcqRel) == 1;
        is_awaited |= debts
            .group
            .is_some_and(|it| it.unfinished.fetch_sub(1, AcqRel) == 1);
        if is_awaited {
            self.bells.ring(Topic::TASKS);
        }
        if self.barrier.count_down().is_none() {
            self.bells.ring(Topic::BARRIER);
        }
    }
}

/// One thread's part in a team.
pub(crate) struct Member {
    pub team: Arc<Team>,
    pub number: usize,
    pub place: RefCell<Place>,
    singles: Cell<u64>,
}

impl Member {
    /// Every member of a team starts at the same `first`.
    pub fn new(team: Arc<Team>, number: usize, first: Arc<Share>) -> Rc<Self> {
        Rc::new(Self {
            place: RefCell::new(Place::new(first, number, team.size)),
            team,
            number,
            singles: Cell::new(0),
        })
    }

    /// That of a thread which is in no region.
    pub fn alone() -> Rc<Self> {
        Self::new(
            Team::new(None, 0, [Arc::default()].into()),
            0,
            Arc::default(),
        )
    }

    /// Whether it is the first to reach the next `single`.
    pub fn claim_single(&self) -> bool {
        let (own, claimed) = (
            self.singles.replace(self.singles.get() + 1),
            &self.team.singles,
        );
        claimed.load(Relaxed) == own
            && claimed
                .compare_exchange(own, own + 1, Relaxed, Relaxed)
                .is_ok()
    }

    /// Its team and number, then those of the thread that started that team, and so on.
    pub fn ancestors(&self) -> impl Iterator<Item = (&Team, usize)> {
        iter::successors(Some((&*self.team, self.number)), |(team, _)| {
            team.outer.as_ref().map(|(team, number)| (&**team, *number))
        })
    }

    pub fn ancestor(&self, level: i32) -> Option<(&Team, usize)> {
        self.ancestors()
            .find(|(team, _)| i64::from(team.level) == i64::from(level))
    }
}
