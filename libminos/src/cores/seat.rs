//! A worker's own steps in gaining and losing a core.
#![allow(unsafe_code)]

use std::cell::Cell;
use std::sync::Arc;

use minos_host::{CpuSet, Tid, affinity, clock};
use minos_protocol::{Core, Worker, WorkerState};

use super::link::Link;
use super::presence::Presence;
use super::ready::{Cause, Entry};
use super::scheduler::Scheduler;
use super::state::{Member, Owner, State, Status};
use super::turns::Next;
use super::word_cache::WordCache;
use crate::tasks::LocalTasks;

/// After this many wake-ups with no core a worker stops listening to its bell, so that no other job
/// can keep it awake.
const IDLE_WAKES: u32 = 8;

/// One per worker, used by its kernel thread alone.
pub(crate) struct Seat {
    pub worker: Worker,
    pub tasks: LocalTasks,
    pub(super) cache: WordCache,
    tid: Tid,
    is_applications: bool,
    presence: Arc<Presence>,
    own_cpus: Option<CpuSet>,
    may_be_pinned: Cell<bool>,
    /// When the last spin began, if it found nothing.
    pub(super) idle_since: Cell<Option<u64>>,
    /// Any visit to the state ends it, since the worker may then wait or run something else.
    pub timing: Cell<Option<Timing>>,
}

/// A piece of work that is being timed, after a move.
#[derive(Clone, Copy)]
pub(crate) struct Timing {
    pub since: u64,
    /// How long the first took, if this is the second.
    pub first: Option<u64>,
}

/// Where a visit to the state leaves the worker.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Outcome {
    Running,
    Asleep,
    Dismissed,
}

impl Seat {
    /// Makes the calling kernel thread a worker, with no core yet. None if there is no room.
    pub fn enrol<T>(scheduler: &Scheduler<T>, owner: Owner) -> Option<Self> {
        let (tid, is_applications) = (Tid::current(), owner == Owner::Application);
        let own_cpus = affinity::allowed().ok().filter(|_| is_applications);
        let presence = Arc::new(Presence::new(is_applications));
        let mut state = scheduler.state();
        // A thread on one CPU most likely inherited that from a pinned worker.
        let has_inherited = own_cpus.as_ref().is_some_and(|it| it.len() == 1) && state.link.pins();
        let own_cpus = own_cpus.filter(|it| !has_inherited && *it != *scheduler.settings.allowed());

        let worker = match owner {
            Owner::Pool(worker) => worker,
            Owner::Application => state.reserve()?,
        };
        let member = Member {
            tid,
            is_applications,
            own_cpus: own_cpus.clone(),
            presence: presence.clone(),
        };
        state.enrol(worker, member);
        Some(Self {
            worker,
            // SAFETY: the number is this seat's until it resigns, which is its last act.
            tasks: unsafe { LocalTasks::new(scheduler.tasks.clone(), worker.index()) },
            cache: WordCache::new(state.link.clone()),
            tid,
            is_applications,
            presence,
            own_cpus,
            may_be_pinned: Cell::new(has_inherited),
            idle_since: Cell::new(None),
            timing: Cell::new(None),
        })
    }

    pub fn resign<T>(self, scheduler: &Scheduler<T>) {
        scheduler.change(|state| {
            state.stand_down(self.worker, Status::Vacant, !scheduler.tasks.is_empty());
            state.resign(self.worker);
        });
    }

    /// Whether the worker has a core, and nobody wants it or the worker's attention.
    #[inline]
    pub fn is_undisturbed(&self) -> bool {
        self.cache.is_undisturbed(self.worker)
    }

    /// Calls `body` with the link and the core that the worker last knew of.
    pub fn with_link<R>(&self, body: impl FnOnce(&Link, Option<Core>) -> R) -> R {
        self.cache.with(body)
    }

    /// Deals with whatever disturbed a running thread, and lets others run if its turn is over or
    /// it `yields`. Returns with a core, and true if the thread, which `can_suspend`, is to do so.
    pub fn check_in<T>(&self, scheduler: &Scheduler<T>, yields: bool, can_suspend: bool) -> bool {
        let (worker, mut must_suspend, mut must_pin) = (self.worker, false, true);
        let outcome = scheduler.change(|state| {
            let Some(core) = state.usable_core(worker) else {
                let outcome = self.find_core(state);
                // Moving a running thread costs more than a short call. The monitor pins a long one.
                must_pin = outcome == Outcome::Asleep || !self.is_applications;
                must_pin |= self.may_be_pinned.get() && !state.link.pins();
                return outcome;
            };
            if yields && !scheduler.tasks.is_empty() {
                state.give_tasks_a_turn();
            }
            if yields || state.overrun_turn(worker).is_some() {
                must_suspend = can_suspend && state.has_ready();
                let status = Status::Ready(Cause::Preempted);
                if !can_suspend && state.make_way(worker, core, status) {
                    return self.lie_down(state);
                }
                state.start_turn(worker);
            }
            self.sit(state, core)
        });
        if must_pin {
            self.finish(scheduler, outcome, false);
        }
        must_suspend
    }

    /// For a running thread that has no core, or must give its core up.
    fn find_core<T>(&self, state: &mut State<T>) -> Outcome {
        let worker = self.worker;
        let cause = match state.status(worker) {
            Status::Running(_) => Cause::Preempted,
            Status::Loose if !self.is_applications => Cause::Preempted,
            _ => Cause::Woken,
        };
        if cause == Cause::Woken && self.is_applications && !state.has_ready() {
            let _ = state.take_over_for(worker) || state.reclaim_for(worker);
            if let Some(core) = state.usable_core(worker) {
                return self.sit(state, core);
            }
        }
        state.stand_down(worker, Status::Ready(cause), false);
        self.lie_down(state)
    }

    /// What to do next, for a worker of the pool that has no thread. One that `is_fresh` on its
    /// core uses it at least once, whoever wants it.
    #[inline]
    pub fn next<T>(&self, scheduler: &Scheduler<T>, is_fresh: bool) -> Next<T> {
        if self.is_undisturbed() && scheduler.waiting() == 0 {
            return Next::AnyTask;
        }
        scheduler.change_queue(|state| {
            if !self.is_undisturbed() {
                match state.usable_core(self.worker) {
                    Some(core) => _ = self.sit(state, core),
                    None if is_fresh => {}
                    None => return Next::Leave,
                }
                state.start_turn(self.worker);
            }
            state.next_for(self.worker)
        })
    }

    /// For a worker that can carry threads while its own waits: takes the head of the ready queue, if
    /// that is a thread which `is_wanted`.
    pub fn take_ready<T>(
        &self,
        scheduler: &Scheduler<T>,
        is_wanted: impl FnOnce(&T) -> bool,
    ) -> Option<T> {
        scheduler.change_queue(|state| {
            let core = state.usable_core(self.worker)?;
            let thread = state.ready.take_thread_if(is_wanted)?;
            self.begin_turn(state, core);
            Some(thread)
        })
    }

    /// Drops a timing that is under way, with its flag, which would read as a call for the core.
    #[inline]
    pub(super) fn stop_timing<T>(&self, scheduler: &Scheduler<T>) {
        if self.timing.take().is_some() {
            scheduler.change_queue(|state| {
                let is_in_turn = state.overrun_turn(self.worker).is_none();
                let core = state.usable_core(self.worker).filter(|_| is_in_turn);
                core.map(|core| self.sit(state, core))
            });
        }
    }

    /// The thread that it took has stopped, so its own begins a turn.
    pub fn renew_turn<T>(&self, scheduler: &Scheduler<T>) {
        if !self.is_undisturbed() {
            scheduler.change_queue(|state| {
                (state.usable_core(self.worker)).map(|core| self.begin_turn(state, core))
            });
        }
    }

    fn begin_turn<T>(&self, state: &mut State<T>, core: Core) {
        state.start_turn(self.worker);
        if !self.is_undisturbed() {
            self.sit(state, core);
        }
    }

    /// Queues the thread that this worker has preempted. The worker itself covers one entry.
    pub fn requeue<T>(&self, scheduler: &Scheduler<T>, thread: T) {
        scheduler.change_queue(|state| state.ready.push(Entry::Thread(thread), Cause::Preempted));
    }

    /// Searcher: gives the core up, and sleeps until there is work. Returns with a core, and counted
    /// as searching again. False if the worker has been dismissed.
    pub fn rest<T>(&self, scheduler: &Scheduler<T>) -> bool {
        let outcome = scheduler.change(|state| {
            let has_tasks = !scheduler.tasks.is_empty();
            let has_work = || match state.ready.get(0) {
                Some(entry) => !matches!(entry, Entry::Worker(_)),
                None => has_tasks && state.loose[0].is_empty(),
            };
            if let Some(core) = state.usable_core(self.worker).filter(|_| has_work()) {
                scheduler.coverage.begin_search();
                return self.sit(state, core);
            }
            self.fall_asleep(state, Status::Idle, has_tasks)
        });
        self.finish(scheduler, outcome, true)
    }

    /// Gives the core up and sleeps with the running thread, if it `may_sleep`, until that has been
    /// woken and has a core again.
    pub fn park<T>(&self, scheduler: &Scheduler<T>, may_sleep: impl FnOnce() -> bool) {
        let outcome = scheduler.change(|state| {
            // Under the lock, so that whoever wakes the thread finds the worker parked.
            let has_tasks = !scheduler.tasks.is_empty();
            may_sleep().then(|| self.fall_asleep(state, Status::Parked, has_tasks))
        });
        if let Some(outcome) = outcome {
            self.finish(scheduler, outcome, false);
        }
    }

    fn fall_asleep<T>(&self, state: &mut State<T>, status: Status, has_tasks: bool) -> Outcome {
        if let Some(start) = self.idle_since.take() {
            state.gaps.open(start);
        }
        state.stand_down(self.worker, status, has_tasks);
        self.lie_down(state)
    }

    /// Gives the core up and goes on running, unpinned.
    pub fn lend<T>(&self, scheduler: &Scheduler<T>) {
        scheduler.change(|state| {
            state.stand_down(self.worker, Status::Lending, !scheduler.tasks.is_empty());
            // The monitor may have confined it while it was loose.
            self.lie_down(state);
        });
        self.unpin(scheduler);
    }

    /// For an application's thread, which keeps its core between calls but is pinned only in one.
    #[inline]
    pub fn begin_call(&self) {
        self.presence.enter();
    }

    /// Inside a call: moves an application's thread to its core's CPU. Left on another worker's, it
    /// would take turns with that until the kernel moved it, which takes several milliseconds.
    #[inline]
    pub fn go_to_core(&self) {
        self.cache.with(|link, core| {
            let core = core.filter(|&it| self.is_applications && link.is_caller_astray(it));
            if let Some(core) = core.filter(|_| self.is_undisturbed()) {
                self.may_be_pinned.set(true);
                link.pin(self.worker, core);
            }
        });
    }

    #[inline]
    pub fn end_call<T>(&self, scheduler: &Scheduler<T>) {
        let is_claimed = self.presence.leave();
        if !scheduler.is_inherited() {
            if is_claimed {
                drop(scheduler.state());
                self.may_be_pinned.set(true);
            }
            self.unpin(scheduler);
            if scheduler.has_waiting_caller() {
                scheduler.rebalance();
            }
        }
    }

    #[inline]
    fn unpin<T>(&self, scheduler: &Scheduler<T>) {
        if self.may_be_pinned.take() {
            let (own_cpus, settings) = (self.own_cpus.as_ref(), &scheduler.settings);
            self.cache
                .with(|link, _| link.unpin(self.worker, self.tid, own_cpus, settings));
        }
    }

    /// Async-signal-safe.
    pub fn unpin_in_fork_child<T>(&self, scheduler: &Scheduler<T>) {
        // The monitor may have held the lock, and has stayed with the parent.
        let allowed = scheduler.settings.allowed.try_read().ok();
        let cpus = self.own_cpus.as_ref().or(allowed.as_deref());
        if let Some(cpus) = cpus.filter(|_| self.may_be_pinned.get() || self.presence.is_claimed())
        {
            let _ = affinity::set(Tid::current(), cpus);
        }
    }

    fn sit<T>(&self, state: &mut State<T>, core: Core) -> Outcome {
        let word = state.link.core(core).word();
        if word.load().is_flagged() {
            word.unflag(self.worker);
        }
        self.timing.set(None);
        self.cache.set(&state.link, Some(core));
        self.tasks
            .move_to(state.records[self.worker.index()].core_number);
        Outcome::Running
    }

    fn lie_down<T>(&self, state: &State<T>) -> Outcome {
        self.timing.set(None);
        self.cache.set(&state.link, None);
        // Whoever claims a sleeping worker may pin it.
        self.may_be_pinned
            .set(self.may_be_pinned.get() || state.link.pins());
        Outcome::Asleep
    }

    /// Sleeps until it has a core, and makes sure of being on that core's CPU.
    fn finish<T>(&self, scheduler: &Scheduler<T>, mut outcome: Outcome, searches: bool) -> bool {
        let mut wakes = 0;
        while outcome == Outcome::Asleep {
            self.cache
                .with(|link, _| link.sleep(self.worker, wakes < IDLE_WAKES));
            wakes = IDLE_WAKES.min(wakes + 1);
            outcome = scheduler.change(|state| {
                self.answer_bell(state, wakes < IDLE_WAKES);
                let outcome = self.wake_up(state);
                if outcome == Outcome::Running && searches {
                    scheduler.coverage.begin_search();
                }
                outcome
            });
        }
        let pins = self.cache.with(|link, core| {
            if let Some(core) = core.filter(|_| link.pins()) {
                self.may_be_pinned.set(true);
                link.pin(self.worker, core);
            }
            link.pins()
        });
        if !pins {
            // It may have pinned itself just as the job left the daemon.
            self.unpin(scheduler);
        }
        outcome == Outcome::Running
    }

    /// Takes the core that the worker was rung for, if any.
    fn answer_bell<T>(&self, state: &mut State<T>, may_listen_on: bool) {
        let (worker, link) = (self.worker, &state.link);
        let Some(bell) = link.bell(worker) else {
            return;
        };
        let sleeps_on = matches!(
            link.worker(worker).word().load(),
            WorkerState::Asleep | WorkerState::Claimed
        );
        if may_listen_on && sleeps_on && bell.is_listening() {
            return;
        }
        if let Some(core) = bell.stop_listening() {
            let wants_core = matches!(state.status(worker), Status::Ready(_) | Status::Idle);
            let may_accept = link.region.core(core).is_some() && wants_core;
            if may_accept && state.seat(worker, core, |word| word.accept(worker)) {
                state.deferred.wake.retain(|other| *other != worker);
            } else {
                // The departing worker believes that its core is in good hands.
                state.deferred.ring_daemon = true;
            }
        }
    }

    fn wake_up<T>(&self, state: &mut State<T>) -> Outcome {
        let (worker, status) = (self.worker, state.status(self.worker));
        let word = state.link.worker(worker).word();
        let core = match word.load() {
            _ if status == Status::Vacant => return Outcome::Dismissed,
            WorkerState::Asleep | WorkerState::Claimed => return self.lie_down(state),
            WorkerState::Seated(core) => {
                word.get_up(core);
                // It may have been seated, and then rung, since it last looked at its bell.
                let bell = state.link.bell(worker);
                state.deferred.ring_daemon |= bell.and_then(|it| it.stop_listening()).is_some();
                state.link.region.core(core).map(|_| core)
            }
            // The link changed after the worker was seated in the old one.
            WorkerState::Awake | WorkerState::Recalled => state.usable_core(worker),
        };
        let Some(core) = core else {
            if !status.is_asleep() {
                state.stand_down(worker, Status::Ready(Cause::Woken), false);
            }
            state.link.worker(worker).word().fall_asleep();
            return self.lie_down(state);
        };
        let now = clock::now();
        state.link.core(core).idle().stop(now);
        state.link.core(core).note_start(now);
        state.set_status(worker, Status::Running(core));
        if status == Status::Parked {
            // The daemon chose it while it still wanted a core. Only a wake-up ends its sleep.
            state.stand_down(worker, Status::Parked, false);
            return self.lie_down(state);
        }
        self.sit(state, core)
    }
}
