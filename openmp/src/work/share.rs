//! A team's worksharing constructs, in the order in which every member meets them.
//!
//! They form a list. The first member to reach one adds it, and the last to leave it frees it, so a
//! member may be any number of `nowait` constructs ahead.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Instant;

use crossbeam::utils::CachePadded;

use super::doacross::Progress;
use super::pace::Pace;
use super::schedule::{Schedule, Space, Strides};
use crate::bell::{Bells, Topic};
use crate::block::Block;
use crate::lock::hold;
use crate::record;

#[derive(Clone, Copy, Default)]
pub(crate) struct Plan {
    pub space: Space,
    pub schedule: Schedule,
}

#[derive(Clone, Copy)]
pub(crate) enum Order<'a> {
    Any,
    /// It has an `ordered` region.
    InTurn,
    /// Iterations wait for certain others, in a nest of loops with these lengths.
    Doacross(&'a [u64]),
}

#[derive(Default)]
pub(crate) struct Share {
    plan: Plan,
    taken: Padded,
    /// The first iteration that has not had its turn, if they take turns.
    turn: Option<Box<CachePadded<AtomicU64>>>,
    progress: Option<Progress>,
    /// What the compiler's code shares for scans and conditional `lastprivate`.
    pub scratch: OnceLock<Block>,
    pub copies: OnceLock<Arc<Block>>,
    next: Mutex<Option<Arc<Share>>>,
}

/// A counter with a cache line to itself. An aligned one would take the allocator's slow path.
#[derive(Default)]
#[repr(C)]
struct Padded([u64; 7], AtomicU64, [u64; 7]);

impl Drop for Share {
    fn drop(&mut self) {
        // Not by recursion, since a cancelled member may leave a long list.
        let mut next = hold(&self.next).take();
        while let Some(share) = next.and_then(Arc::into_inner) {
            next = hold(&share.next).take();
        }
    }
}

/// Where one member is in the list.
pub(crate) struct Place {
    pub share: Arc<Share>,
    member: u64,
    members: u64,
    trips: u64,
    /// Its iterations. In an ordered loop, those that have not passed the turn on.
    chunk: Range<u64>,
    /// Those of a dynamic loop whose iterations are in no order.
    strides: Option<Strides>,
    pace: Pace,
}

impl Place {
    pub fn new(first: Arc<Share>, member: usize, members: usize) -> Self {
        Self {
            share: first,
            member: member as u64,
            members: members as u64,
            trips: 0,
            chunk: 0..0,
            strides: None,
            pace: Pace::default(),
        }
    }

    pub fn advance(&mut self, plan: Plan, order: Order<'_>) {
        let make = || {
            let mut share = Share::default();
            share.plan = plan;
            match order {
                Order::Any => {}
                Order::InTurn => share.turn = Some(Box::default()),
                Order::Doacross(counts) => {
                    let lanes = plan.schedule.lanes(&plan.space, self.members);
                    let has_work = !counts.contains(&0);
                    share.progress = Some(Progress::new(counts, if has_work { lanes } else { 0 }));
                }
            }
            Arc::new(share)
        };
        let next = hold(&self.share.next).get_or_insert_with(make).clone();
        (self.share, self.trips, self.chunk) = (next, 0, 0..0);
        self.pace = Pace::default();
        let Plan { space, schedule } = &self.share.plan;
        self.strides = match (*schedule, order) {
            // A recording must see every chunk.
            (Schedule::Dynamic(size), Order::Any) if !record::is_on() => Some(space.strides(size)),
            _ => None,
        };
    }

    /// What [`Self::next`] would give, unless it is time to call that. Members compete for the
    /// counter of a dynamic loop, so whatever they do between two chunks is paid for many times.
    #[inline(always)]
    pub fn take_quickly(&mut self) -> Option<Option<[u64; 2]>> {
        let strides = self.strides?;
        self.pace.spend()?;
        let index = self.share.taken.1.fetch_add(1, Ordering::Relaxed);
        if index < strides.whole {
            return Some(Some(strides.values(index)));
        }
        let space = &self.share.plan.space;
        let chunk = space.chunk(index, strides.size);
        Some((!chunk.is_empty()).then(|| space.values(&chunk)))
    }

    /// The first value of the member's next chunk, and its bound.
    #[inline]
    pub fn next(&mut self, bells: &Bells) -> Option<[u64; 2]> {
        if self.share.turn.is_some() {
            self.pass_turn(bells);
        } else if self.strides.is_some() {
            self.pace.renew(Instant::now());
        }
        let Plan { space, schedule } = &self.share.plan;
        self.chunk = schedule.next(
            space,
            &self.share.taken.1,
            [self.member, self.members, self.trips],
        );
        self.trips += 1;
        (!self.chunk.is_empty()).then(|| space.values(&self.chunk))
    }

    /// Whether chunks go to whichever member is free.
    pub fn is_dynamic(&self) -> bool {
        let schedule = self.share.plan.schedule;
        matches!(schedule, Schedule::Dynamic(_) | Schedule::Guided(_))
    }

    pub fn await_turn(&self, bells: &Bells) {
        if let Some(turn) = self.share.turn.as_ref().filter(|_| !self.chunk.is_empty()) {
            let first = self.chunk.start;
            self.wait(bells, Topic::turn(first), || {
                turn.load(Ordering::Acquire) == first
            });
        }
    }

    /// The runtime does not see iterations, so only a chunk of one is known to be done with its turn.
    pub fn end_ordered(&mut self, bells: &Bells) {
        if self.chunk.end - self.chunk.start == 1 {
            self.pass_turn(bells);
        }
    }

    fn pass_turn(&mut self, bells: &Bells) {
        self.await_turn(bells);
        let chunk = std::mem::take(&mut self.chunk);
        if let Some(turn) = self.share.turn.as_ref().filter(|_| !chunk.is_empty()) {
            turn.store(chunk.end, Ordering::Release);
            bells.ring(Topic::turn(chunk.end));
        }
    }

    /// The number of loops in the doacross nest, or zero.
    pub fn depth(&self) -> usize {
        self.share.progress.as_ref().map_or(0, Progress::depth)
    }

    /// The lane of a doacross iteration, if there is anybody to wait for it.
    fn lane(&self, iteration: &[u64]) -> Option<(&Progress, u64)> {
        let Plan { space, schedule } = &self.share.plan;
        let progress = self.share.progress.as_ref().filter(|_| self.members > 1)?;
        Some((
            progress,
            schedule.lane(space, self.members, *iteration.first()?),
        ))
    }

    pub fn post(&self, bells: &Bells, iteration: &[u64]) {
        if let Some((progress, lane)) = self.lane(iteration) {
            progress.post(lane, iteration);
            bells.ring(Topic::POST);
        }
    }

    pub fn await_post(&self, bells: &Bells, iteration: &[u64]) {
        if let Some((progress, lane)) = self.lane(iteration)
            && !self.chunk.contains(&iteration[0])
        {
            self.wait(bells, Topic::POST, progress.watch(lane, iteration));
        }
    }

    fn wait(&self, bells: &Bells, topic: Topic, is_over: impl Fn() -> bool + Sync) {
        if !is_over() {
            bells.wait(self.member as usize, topic, None, &is_over);
        }
    }
}
