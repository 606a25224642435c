//! Passing a core: between the job's own workers, to other jobs, and back.

use minos_host::clock;
use minos_protocol::{Core, CoreWord, Offer, Phase, Worker};

use super::ready::Entry;
use super::state::{State, Status, remove};

impl<T> State<T> {
    /// The worker's core, unless it has lost it or must give it up.
    pub(super) fn usable_core(&self, worker: Worker) -> Option<Core> {
        let Status::Running(core) = self.status(worker) else {
            return None;
        };
        let word = self.link.core(core).word().load();
        let is_spare = self.running > self.limit && !self.is_applications(worker);
        (word.is_held_by(worker) && !word.is_revoked() && !is_spare).then_some(core)
    }

    /// Monitor: has the job offer its cores above `limit`, and ask for no more.
    pub fn limit_cores(&mut self, limit: Option<usize>) {
        self.limit = limit.unwrap_or(usize::MAX);
        for worker in self.active().filter(|_| self.running > self.limit) {
            if let Status::Running(core) = self.status(worker) {
                self.link.core(core).word().flag(worker);
            }
        }
    }

    /// Puts `worker` on `core`, if the worker can be claimed and `take` gets the core.
    pub(super) fn seat(
        &mut self,
        worker: Worker,
        core: Core,
        take: impl FnOnce(CoreWord<'_>) -> bool,
    ) -> bool {
        let status = self.status(worker);
        let claim = self.link.worker(worker).word().claim();
        if (status.is_asleep() && claim.is_none()) || !take(self.link.core(core).word()) {
            return false;
        }
        // A running thread of the application's may leave its call at any moment. The monitor pins it.
        if claim.is_some() || !self.is_applications(worker) {
            self.link.pin(worker, core);
        }
        match claim.map(|claim| claim.seat(core)) {
            Some(_) if self.deferred.wake.len() < self.deferred.wake.capacity() => {
                self.deferred.wake.push(worker);
            }
            Some(_) => self.link.wake(worker),
            None => self.link.core(core).idle().stop(clock::now()),
        }
        self.set_status(worker, Status::Running(core));
        if status == Status::Idle {
            self.records[worker.index()].is_waking = true;
            self.waking += 1;
        }
        true
    }

    /// Puts `worker` on a willing core, on its last one if it can.
    pub(super) fn reclaim_for(&mut self, worker: Worker) -> bool {
        if self.running >= self.limit {
            return false;
        }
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
                self.deferred.ring_daemon = true;
                return false;
            }
            remove(&mut self.willing, core);
        }
    }

    /// Puts an idle worker on a willing core: the one that was there last, if it can.
    pub(super) fn reclaim_for_idle_worker(&mut self) -> bool {
        let Some(&core) = self.willing.last() else {
            return false;
        };
        let last_there = self.link.core(core).word().load().worker();
        let is_idle = |it: &Worker| self.member(*it).is_some() && self.status(*it) == Status::Idle;
        last_there
            .filter(is_idle)
            .is_some_and(|it| self.reclaim_for(it))
            || (0..self.idle.len())
                .rev()
                .any(|rank| self.reclaim_for(self.idle[rank]))
    }

    pub(super) fn pass(&mut self, from: Worker, core: Core, to: Worker) -> bool {
        to != from && self.seat(to, core, |word| word.pass(from, to))
    }

    /// Gives the core of `from` to the head of the ready queue. False if that cannot take it now.
    pub(super) fn pass_to_ready(&mut self, from: Worker, core: Core) -> bool {
        // Workers that are on their way will take this many of the entries that need one.
        let mut provided_for = self.waking;
        for rank in 0.. {
            match self.ready.get(rank) {
                None => return false,
                Some(&Entry::Worker(to)) => {
                    if self.pass(from, core, to) {
                        return true;
                    }
                }
                Some(_) if provided_for > 0 => provided_for -= 1,
                Some(_) => break,
            }
        }
        self.pass_to_idle(from, core)
            || (0..self.ready_workers.len())
                .any(|rank| self.pass(from, core, self.ready_workers[rank]))
    }

    fn pass_to_idle(&mut self, from: Worker, core: Core) -> bool {
        self.hire_up_to(1);
        let mut ranks = (0..self.idle.len()).rev();
        ranks.any(|rank| self.pass(from, core, self.idle[rank]))
    }

    /// Threads that have started come before tasks, which keeps their number down. The
    /// application's threads come last, since between calls they may well be blocked.
    fn pass_on(&mut self, from: Worker, core: Core, has_tasks: bool) -> bool {
        let to_loose = |state: &mut Self, side: usize| {
            let first = state.loose[side].first().copied();
            first.is_some_and(|to| state.pass(from, core, to))
        };
        self.pass_to_ready(from, core)
            || to_loose(self, 0)
            || (has_tasks && self.pass_to_idle(from, core))
            || to_loose(self, 1)
    }

    /// `worker` takes on `status`. Its core, if it has one, goes to another of the job's workers
    /// or is offered to other jobs.
    pub fn stand_down(&mut self, worker: Worker, status: Status, has_tasks: bool) {
        let before = self.status(worker);
        self.set_status(worker, status);
        let Status::Running(core) = before else {
            return;
        };
        let word = self.link.core(core).word().load();
        let may_keep = !word.is_revoked() && self.running < self.limit;
        if !word.is_held_by(worker) || (may_keep && self.pass_on(worker, core, has_tasks)) {
            return;
        }
        let (slot, now) = (self.link.core(core), clock::now());
        slot.idle().start(now);
        slot.set_released_at(now);
        match slot.word().offer(worker) {
            Offer::Kept => {
                remove(&mut self.willing, core);
                self.willing.push(core);
                self.deferred.has_offered = true;
            }
            Offer::Released(Some(bell)) if self.deferred.successor.is_none() => {
                self.deferred.successor = Some((bell, core));
                // After a revocation the daemon looks anyway, at the deadline.
                self.owes_ring |= !word.is_revoked();
            }
            Offer::Released(_) => self.deferred.ring_daemon = true,
            Offer::Lost => {}
        }
    }
}
