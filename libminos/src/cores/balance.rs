//! Matching the job's workers to its cores, and telling the daemon what is still missing.

use std::sync::atomic::Ordering;

use arrayvec::ArrayVec;
use minos_host::clock;
use minos_protocol::{Bell, Core, CoreWord, Offer, Phase, Worker};

use super::roster::{Standing, remove};
use super::{Link, Roster};
use crate::pool::Pool;

/// The system calls that a change calls for. They are made once the roster is unlocked, because
/// whoever they wake will want it.
#[derive(Default)]
pub(super) struct Errands {
    wake: ArrayVec<Worker, 16>,
    successors: ArrayVec<(Bell, Core), 4>,
    has_offered: bool,
    pub ring_daemon: bool,
    pub wake_steward: bool,
}

impl Errands {
    /// `worker` is awake already.
    pub fn cancel_wake(&mut self, worker: Worker) {
        self.wake.retain(|other| *other != worker);
    }

    fn needs_link(&self) -> bool {
        !self.wake.is_empty() || !self.successors.is_empty() || self.has_offered || self.ring_daemon
    }

    fn run(&self, link: &Link) {
        let is_offer_wanted = || {
            link.daemon
                .as_ref()
                .is_some_and(|it| it.board.is_offer_wanted())
        };
        let mut must_ring = self.ring_daemon || (self.has_offered && is_offer_wanted());
        for &(bell, core) in &self.successors {
            must_ring |= !link.ring_successor(bell, core);
        }
        for &worker in &self.wake {
            link.wake(worker);
        }
        if must_ring {
            link.ring_daemon();
        }
    }
}

/// Who may take over a core within the job.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Taker {
    /// A worker whose thread has started.
    Started,
    /// One of those, or else an idle worker.
    StartedOrIdle,
    /// An idle worker first. Guests cannot run injected threads, and must not keep a core among
    /// themselves while one waits.
    IdleOrStarted,
}

impl Pool {
    /// Who should take over the core of a worker that stops for now.
    pub(super) fn taker(&self, is_guest: bool, leaves_queue: bool) -> Taker {
        if is_guest && self.queues.is_injector_neglected() {
            Taker::IdleOrStarted
        } else if leaves_queue && !self.queues.is_empty() {
            Taker::StartedOrIdle
        } else {
            Taker::Started
        }
    }

    /// Changes the roster, and does all that follows from the change.
    pub(crate) fn change<R>(&self, change: impl FnOnce(&mut Roster) -> R) -> R {
        let mut roster = self.roster();
        let result = change(&mut roster);
        roster.balance(self);
        let errands = std::mem::take(&mut roster.errands);
        let link = errands.needs_link().then(|| roster.link.clone());
        drop(roster);

        if errands.wake_steward {
            self.wake_steward();
        }
        if let Some(link) = link {
            errands.run(&link);
        }
        result
    }

    /// Acts on a change in the queues.
    #[cold]
    pub(crate) fn rebalance(&self) {
        self.change(|_| ());
    }
}

impl Roster {
    fn balance(&mut self, pool: &Pool) {
        while !self.willing.is_empty() && self.seat_started_work() {}

        let max_cores = self.link.max_cores;
        let room = max_cores.saturating_sub(self.seated + self.loose.len() + self.ready.len());
        let queues = &pool.queues;
        let enough = room + self.waking;
        let uncovered = queues
            .coverage
            .recount(|searching| queues.count(enough + searching));
        let wanted = uncovered.saturating_sub(self.waking).min(room);
        let mut unmet = wanted;
        while unmet > 0 && self.seat_idle_worker() {
            unmet -= 1;
        }
        self.hire_up_to(unmet);
        queues
            .coverage
            .settle((wanted < room).then_some(unmet + self.waking));

        let appetite = room - (wanted - unmet) + self.waking;
        queues.change_appetite(std::mem::replace(&mut self.appetite, appetite), appetite);
        if pool.ready_workers.load(Ordering::Relaxed) != self.ready.len() {
            pool.ready_workers
                .store(self.ready.len(), Ordering::Relaxed);
        }

        let asking = self.loose.len() + self.ready.len() + unmet.min(self.idle.len());
        let demand = (self.seated + asking).min(max_cores);
        self.gaps.follow_demand(demand, &self.link.region);
        let is_news = self.link.region.demand().publish(demand as u32);
        if demand > self.seated && (is_news || self.owes_ring) {
            (self.errands.ring_daemon, self.owes_ring) = (true, false);
        }
        if self.seated + self.loose.len() > 0 || demand > 0 {
            self.errands.wake_steward |= std::mem::take(&mut self.is_steward_dozing);
        }
    }

    /// Whether another of the job's workers is waiting for a core, or `taker` says that one should.
    pub(super) fn is_core_needed(&self, taker: Taker) -> bool {
        !self.ready.is_empty() || taker != Taker::Started
    }

    /// Has the steward start workers until `idle` are to be had.
    pub(super) fn hire_up_to(&mut self, idle: usize) {
        let missing = idle.saturating_sub(self.idle.len() + self.starting + self.to_hire);
        self.to_hire += missing;
        self.errands.wake_steward |= missing > 0;
    }

    /// The workers whose thread has started and needs a core, most urgent first.
    fn started_work(&self, rank: usize) -> Option<Worker> {
        self.favourite()
            .iter()
            .chain(&self.ready)
            .chain(&self.loose)
            .copied()
            .nth(rank)
    }

    /// Puts one such worker on a willing core, on its last one if it can.
    fn seat_started_work(&mut self) -> bool {
        let mut rank = 0;
        while let Some(worker) = self.started_work(rank) {
            if self.reclaim_for(worker) {
                return true;
            }
            rank += 1;
        }
        false
    }

    fn seat_idle_worker(&mut self) -> bool {
        let Some(&core) = self.willing.last() else {
            return false;
        };
        let last_there = self.link.core(core).word().load().worker();
        if last_there.is_some_and(|it| self.standing(it) == Standing::Idle && self.reclaim_for(it))
        {
            return true;
        }
        (0..self.idle.len())
            .rev()
            .any(|rank| self.reclaim_for(self.idle[rank]))
    }

    fn reclaim_for(&mut self, worker: Worker) -> bool {
        let last_core = self.link.worker(worker).last_core();
        loop {
            let warm = last_core.filter(|core| self.willing.contains(core));
            let Some(core) = warm.or(self.willing.last().copied()) else {
                return false;
            };
            if self.seat(worker, core, |word| word.reclaim(worker)) {
                remove(&mut self.willing, core);
                return true;
            }
            if self.link.core(core).word().load().phase() == Phase::Willing {
                // The daemon has claimed the worker, perhaps only to pin it. It will poke us.
                self.errands.ring_daemon = true;
                return false;
            }
            remove(&mut self.willing, core);
        }
    }

    /// Puts `worker` on `core`, if the worker can be claimed and `take` gets the core.
    pub(super) fn seat(
        &mut self,
        worker: Worker,
        core: Core,
        take: impl FnOnce(CoreWord<'_>) -> bool,
    ) -> bool {
        let standing = self.standing(worker);
        let claim = self.link.worker(worker).word().claim();
        if (standing.is_asleep() && claim.is_none()) || !take(self.link.core(core).word()) {
            return false;
        }
        // A guest that is running may return to the application at any moment. It pins itself.
        if claim.is_some() || self.member(worker).is_some_and(|member| !member.is_guest) {
            self.link.pin(worker, core);
        }
        match claim.map(|claim| claim.seat(core)) {
            Some(_) if self.errands.wake.try_push(worker).is_ok() => {}
            Some(_) => self.link.wake(worker),
            None => self.link.core(core).idle().stop(clock::now()),
        }
        self.set_standing(worker, Standing::Seated(core));
        if standing == Standing::Idle {
            self.mark_waking(worker);
        }
        true
    }

    /// Gives the core of `from` to another of the job's workers.
    pub(super) fn pass_on(&mut self, from: Worker, core: Core, taker: Taker) -> bool {
        match taker {
            Taker::Started => self.pass_to_started(from, core),
            Taker::StartedOrIdle => {
                self.pass_to_started(from, core) || self.pass_to_idle(from, core)
            }
            Taker::IdleOrStarted => {
                self.pass_to_idle(from, core) || self.pass_to_started(from, core)
            }
        }
    }

    fn pass_to_started(&mut self, from: Worker, core: Core) -> bool {
        let mut rank = 0;
        while let Some(to) = self.started_work(rank) {
            if to != from && self.seat(to, core, |word| word.pass(from, to)) {
                return true;
            }
            rank += 1;
        }
        false
    }

    fn pass_to_idle(&mut self, from: Worker, core: Core) -> bool {
        self.hire_up_to(1);
        (0..self.idle.len()).rev().any(|rank| {
            let to = self.idle[rank];
            to != from && self.seat(to, core, |word| word.pass(from, to))
        })
    }

    /// `worker` takes on `standing`. Its core, if it has one, goes to another of the job's workers
    /// or is offered to other jobs.
    pub(super) fn stand_down(&mut self, worker: Worker, standing: Standing, taker: Taker) {
        let before = self.standing(worker);
        self.set_standing(worker, standing);
        let Standing::Seated(core) = before else {
            return;
        };
        let state = self.link.core(core).word().load();
        if !state.is_held_by(worker) || (!state.is_revoked() && self.pass_on(worker, core, taker)) {
            return;
        }
        let (slot, now) = (self.link.core(core), clock::now());
        slot.idle().start(now);
        slot.set_released_at(now);
        match slot.word().offer(worker) {
            Offer::Kept => {
                remove(&mut self.willing, core);
                self.willing.push(core);
                self.errands.has_offered = true;
            }
            Offer::Released(Some(bell))
                if self.errands.successors.try_push((bell, core)).is_ok() =>
            {
                // After a revocation the daemon looks anyway, at the deadline.
                self.owes_ring |= !state.is_revoked();
            }
            Offer::Released(_) => self.errands.ring_daemon = true,
            Offer::Lost => {}
        }
    }
}
