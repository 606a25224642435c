//! A worker's own steps in gaining and losing a core.

use std::cell::Cell;
use std::sync::Arc;

use minos_host::futex::Wake;
use minos_host::{CpuSet, Tid, affinity, clock};
use minos_protocol::{Core, Worker, WorkerState};

use super::balance::Taker;
use super::roster::{Member, Standing};
use super::word_cache::WordCache;
use super::{Kind, Roster};
use crate::pool::Pool;
use crate::threads::{Mailbox, RawDeque};

// All in nanoseconds.
/// How long a worker spins for work when no job wants its core. Waking it costs a tenth of this.
const LINGER: u64 = 250_000;
/// How long a worker keeps a core while another of the job's workers waits for one.
const TURN: u64 = 1_000_000;
/// The same, for a worker whose thread yields.
const YIELDING_TURN: u64 = 50_000;

/// After this many wake-ups with no core a worker stops listening to its bell, so that no other job
/// can keep it awake.
const IDLE_WAKES: u64 = 8;

pub(crate) struct Seat {
    pub worker: Worker,
    tid: Tid,
    is_guest: bool,
    own_cpus: Option<CpuSet>,
    may_be_pinned: Cell<bool>,
    seated_at: Cell<u64>,
    /// When it was seated after its last rest. Turns that it has queued for since do not count.
    rested_until: Cell<u64>,
    /// When the last spin began, if it found no work.
    idle_since: Cell<Option<u64>>,
    cache: WordCache,
}

/// Where a visit to the roster leaves the worker.
#[derive(PartialEq, Eq)]
enum Outcome {
    Seated,
    Asleep,
    Dismissed,
}

impl Seat {
    /// Enters the calling kernel thread in the roster.
    pub fn enrol(pool: &Arc<Pool>, kind: Kind) -> (Self, Arc<Mailbox>, RawDeque) {
        let (tid, is_guest) = (Tid::current(), kind == Kind::Guest);
        let own_cpus = affinity::allowed().ok().filter(|_| is_guest);
        let mut roster = pool.roster();
        // A guest on one CPU most likely inherited that from a pinned worker.
        let has_inherited = own_cpus.as_ref().is_some_and(|it| it.len() == 1) && roster.link.pins();
        let own_cpus = own_cpus.filter(|it| !has_inherited && *it != *pool.settings.allowed.read());

        let worker = match kind {
            Kind::Hired(worker) => worker,
            Kind::Guest => roster.reserve().unwrap_or_else(|| {
                panic!(
                    "{} kernel threads use Minos at once; use minos::spawn instead",
                    roster.len()
                )
            }),
        };
        roster.starting -= usize::from(!is_guest);
        let mailbox = Mailbox::new(pool, worker);
        let deque = roster
            .take_deque(worker)
            .unwrap_or_else(|| pool.queues.new_deque());
        let member = Member {
            tid,
            is_guest,
            own_cpus: own_cpus.clone(),
            mailbox: mailbox.clone(),
            deque: deque.stealer(),
        };
        roster.enrol(worker, member);
        let seat = Self {
            worker,
            tid,
            is_guest,
            own_cpus,
            may_be_pinned: Cell::new(has_inherited),
            seated_at: Cell::new(0),
            rested_until: Cell::new(0),
            idle_since: Cell::new(None),
            cache: WordCache::new(roster.link.clone()),
        };
        (seat, mailbox, deque)
    }

    pub fn resign(&self, pool: &Pool, deque: RawDeque) {
        pool.change(|roster| {
            roster.stand_down(
                self.worker,
                Standing::Vacant,
                pool.taker(self.is_guest, true),
            );
            roster.resign(self.worker, deque);
        });
    }

    pub fn is_guest(&self) -> bool {
        self.is_guest
    }

    /// Whether the worker has a core, and nobody wants it or the worker's attention.
    #[inline]
    pub fn is_undisturbed(&self) -> bool {
        self.cache.is_undisturbed(self.worker)
    }

    /// Deals with whatever disturbed a running thread. Returns with a core.
    pub fn check_in(&self, pool: &Pool) {
        let outcome = pool.change(|roster| {
            let now = clock::now();
            match self.usable_core(roster) {
                Some(core) if !self.gives_way(pool, roster, core, now, TURN) => {
                    self.sit(roster, core)
                }
                Some(_) => self.lie_down(roster),
                None => {
                    roster.stand_down(self.worker, Standing::Ready(now), Taker::Started);
                    self.lie_down(roster)
                }
            }
        });
        self.finish(pool, outcome, None, false);
    }

    pub fn has_had_a_turn_since_resting(&self) -> bool {
        clock::now() - self.rested_until.get() >= TURN
    }

    /// Lets another of the job's workers have the core, if this one has had it long enough.
    pub fn take_turns(&self, pool: &Pool, is_yielding: bool) {
        let (now, turn) = (clock::now(), if is_yielding { YIELDING_TURN } else { TURN });
        if now - self.seated_at.get() < turn {
            return;
        }
        let outcome = pool.change(|roster| match self.usable_core(roster) {
            Some(core) if self.gives_way(pool, roster, core, now, 0) => self.lie_down(roster),
            _ => Outcome::Seated,
        });
        self.seated_at.set(now);
        if outcome == Outcome::Asleep {
            self.finish(pool, outcome, None, false);
        }
    }

    /// Gives the core up and sleeps until there is something to do, or until `deadline`. Returns
    /// with a core and, for a hired worker, counted as searching. False if the pool has closed.
    pub fn rest(
        &self,
        pool: &Pool,
        may_sleep: impl FnOnce() -> bool,
        deadline: Option<u64>,
    ) -> bool {
        let (is_cover, idle_since) = (!self.is_guest, self.idle_since.take());
        let outcome = pool.change(|roster| {
            let was_flagged = self.cache.with(|link, core| {
                core.is_some_and(|core| link.core(core).word().load().is_flagged())
            });
            let core = self.usable_core(roster);
            let taker = pool.taker(self.is_guest, false);
            let has_queued = is_cover && !pool.queues.is_empty();
            let can_go_on = (was_flagged || has_queued) && !roster.is_core_needed(taker);
            let may_sleep = (core.is_none() || !can_go_on) && may_sleep();
            if let Some(core) = core.filter(|_| !may_sleep) {
                // Threads that only ever wait for each other reach no other scheduling point.
                if was_flagged && self.gives_way(pool, roster, core, clock::now(), TURN) {
                    return self.lie_down(roster);
                }
                if is_cover {
                    pool.queues.coverage.begin_search();
                }
                return self.sit(roster, core);
            }
            if let Some(start) = idle_since.filter(|_| may_sleep) {
                roster.gaps.open(start);
            }
            let standing = match (may_sleep, self.is_guest) {
                (false, _) => Standing::Ready(clock::now()),
                (true, false) => Standing::Idle,
                (true, true) => Standing::Waiting,
            };
            roster.stand_down(self.worker, standing, taker);
            self.lie_down(roster)
        });
        let is_seated = self.finish(pool, outcome, deadline, is_cover);
        self.rested_until.set(self.seated_at.get());
        is_seated
    }

    /// Gives the core up and goes on running, unpinned.
    pub fn lend(&self, pool: &Pool) {
        pool.change(|roster| {
            roster.stand_down(
                self.worker,
                Standing::Lending,
                pool.taker(self.is_guest, true),
            );
            self.cache.set(&roster.link, None);
        });
        self.unpin(pool);
    }

    /// For a guest that returns to the application, or a worker that has lent its core.
    #[inline]
    pub fn unpin(&self, pool: &Pool) {
        if self.may_be_pinned.take() && !pool.is_inherited() {
            self.cache.with(|link, _| {
                link.unpin(
                    self.worker,
                    self.tid,
                    self.own_cpus.as_ref(),
                    &pool.settings,
                )
            });
        }
    }

    /// Async-signal-safe.
    pub fn unpin_in_fork_child(&self, pool: &Pool) {
        // The steward may have held the lock, and has stayed with the parent.
        let allowed = pool.settings.allowed.try_read();
        if let Some(cpus) = self
            .own_cpus
            .as_ref()
            .or(allowed.as_deref())
            .filter(|_| self.may_be_pinned.get())
        {
            let _ = affinity::set(Tid::current(), cpus);
        }
    }

    pub fn begin_idling(&self, now: u64) {
        self.cache
            .with(|link, core| core.map(|core| link.core(core).idle().start(now)));
    }

    pub fn end_idling(&self, now: u64) {
        self.cache
            .with(|link, core| core.map(|core| link.core(core).idle().stop(now)));
    }

    /// Counts the idle gap of a spin that found work. Any other gap goes on while the worker rests.
    pub fn note_gap(&self, start: u64, idle: u64, has_ended: bool) {
        self.idle_since.set((!has_ended).then_some(start));
        if has_ended {
            self.cache
                .with(|link, _| link.region.gaps().map(|it| it.add(idle)));
        }
    }

    /// Whether another job's worker is waiting for this core, and this job may not keep it idle.
    pub fn is_awaited(&self) -> bool {
        self.cache.with(|link, core| {
            core.is_some_and(|core| link.core(core).word().load().successor().is_some())
                && link.region.yield_delay().is_zero()
        })
    }

    /// Whether a worker that has been without work for `idle` nanoseconds may still keep its core.
    pub fn may_idle_for(&self, idle: u64) -> bool {
        self.cache.with(|link, _| {
            let is_wanted = link
                .daemon
                .as_ref()
                .is_some_and(|it| it.board.is_anyone_asking());
            u128::from(idle) < link.region.yield_delay().as_nanos() || (!is_wanted && idle < LINGER)
        })
    }

    /// The worker's core, unless it has lost it or must give it up.
    fn usable_core(&self, roster: &Roster) -> Option<Core> {
        let Standing::Seated(core) = roster.standing(self.worker) else {
            return None;
        };
        let state = roster.link.core(core).word().load();
        (state.is_held_by(self.worker) && !state.is_revoked()).then_some(core)
    }

    /// Passes the core to a worker that has waited for `patience`, or that can run the injected
    /// threads that a guest cannot.
    fn gives_way(
        &self,
        pool: &Pool,
        roster: &mut Roster,
        core: Core,
        now: u64,
        patience: u64,
    ) -> bool {
        let longest = roster.ready.front().map(|&worker| roster.standing(worker));
        let is_due = matches!(longest, Some(Standing::Ready(since)) if since + patience <= now);
        let taker = pool.taker(self.is_guest, false);
        let has_passed =
            (is_due || taker != Taker::Started) && roster.pass_on(self.worker, core, taker);
        if has_passed {
            roster.set_standing(self.worker, Standing::Ready(now));
        }
        has_passed
    }

    fn sit(&self, roster: &mut Roster, core: Core) -> Outcome {
        roster.set_standing(self.worker, Standing::Seated(core));
        let word = roster.link.core(core).word();
        if word.load().is_flagged() {
            word.unflag(self.worker);
        }
        self.cache.set(&roster.link, Some(core));
        Outcome::Seated
    }

    fn lie_down(&self, roster: &Roster) -> Outcome {
        self.cache.set(&roster.link, None);
        // Whoever claims a sleeping worker may pin it.
        self.may_be_pinned
            .set(self.may_be_pinned.get() || roster.link.pins());
        Outcome::Asleep
    }

    /// Sleeps until seated, and makes sure of being on the core's CPU.
    fn finish(
        &self,
        pool: &Pool,
        mut outcome: Outcome,
        mut deadline: Option<u64>,
        searches: bool,
    ) -> bool {
        let mut wakes = 0;
        while outcome == Outcome::Asleep {
            let wake = self
                .cache
                .with(|link, _| link.sleep(self.worker, wakes < IDLE_WAKES, deadline));
            wakes += 1;
            if wake == Wake::TimedOut {
                deadline = None;
            }
            outcome = pool.change(|roster| {
                if wake == Wake::TimedOut {
                    roster.rouse(self.worker);
                }
                self.answer_bell(roster, wakes < IDLE_WAKES);
                let outcome = self.wake_up(roster);
                if outcome == Outcome::Seated && searches {
                    pool.queues.coverage.begin_search();
                }
                outcome
            });
        }
        self.cache.with(|link, core| {
            if let Some(core) = core.filter(|_| link.pins()) {
                self.may_be_pinned.set(true);
                link.pin(self.worker, core);
            }
        });
        if !self.cache.with(|link, _| link.pins()) {
            // It may have pinned itself just as the job left the daemon.
            self.unpin(pool);
        }
        outcome == Outcome::Seated
    }

    /// Takes the core that the worker was rung for, if any.
    fn answer_bell(&self, roster: &mut Roster, may_listen_on: bool) {
        let (worker, link) = (self.worker, &roster.link);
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
            let may_accept =
                link.region.core(core).is_some() && roster.standing(worker).is_asleep();
            if may_accept && roster.seat(worker, core, |word| word.accept(worker)) {
                roster.errands.cancel_wake(worker);
            } else {
                // The departing worker believes that its core is in good hands.
                roster.errands.ring_daemon = true;
            }
        }
    }

    fn wake_up(&self, roster: &mut Roster) -> Outcome {
        let worker = self.worker;
        let word = roster.link.worker(worker).word();
        let core = match word.load() {
            WorkerState::Asleep | WorkerState::Claimed => return self.lie_down(roster),
            WorkerState::Recalled => return Outcome::Dismissed,
            WorkerState::Seated(core) => {
                word.get_up(core);
                // It may have been seated, and then rung, since it last looked at its bell.
                roster.errands.ring_daemon |= roster
                    .link
                    .bell(worker)
                    .and_then(|it| it.stop_listening())
                    .is_some();
                roster.link.region.core(core).map(|_| core)
            }
            // The link changed after the worker was seated in the old one.
            WorkerState::Awake => self.usable_core(roster),
        };
        let now = clock::now();
        let Some(core) = core else {
            roster.stand_down(worker, Standing::Ready(now), Taker::Started);
            roster.link.worker(worker).word().fall_asleep();
            return self.lie_down(roster);
        };
        roster.link.core(core).idle().stop(now);
        roster.link.core(core).note_start(now);
        self.seated_at.set(now);
        self.sit(roster, core)
    }
}
