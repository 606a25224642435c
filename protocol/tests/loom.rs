//! The protocol's own source, compiled against loom's atomics.

#[allow(dead_code, reason = "the models use part of each file")]
#[path = "../src/bell_word.rs"]
mod bell_word;
#[allow(dead_code, reason = "the models use part of each file")]
#[path = "../src/core_word.rs"]
mod core_word;
#[allow(dead_code, reason = "the models use part of each file")]
#[path = "../src/demand.rs"]
mod demand;
#[allow(dead_code, reason = "the models use part of each file")]
#[path = "../src/ids.rs"]
mod ids;
#[allow(dead_code, reason = "the models use part of each file")]
#[path = "../src/worker_word.rs"]
mod worker_word;

mod sync {
    pub(crate) use loom::sync::atomic::{AtomicU32, AtomicU64, Ordering, fence};
}

use std::num::NonZeroU32;
use std::rc::Rc;

use loom::cell::Cell;
use loom::sync::{Condvar, Mutex};
use loom::thread::{self, JoinHandle};

use bell_word::BellWord;
use core_word::{CoreWord, Offer, Phase, Revocation};
use demand::{Asking, Demand, Doorbell};
use ids::{Bell, Core, Worker};
use sync::Ordering::Relaxed;
use sync::{AtomicU32, AtomicU64};
use worker_word::{WorkerState, WorkerWord};

const FIRST: Worker = Worker(0);
const SECOND: Worker = Worker(1);
const BELL: Bell = Bell(NonZeroU32::MIN);

/// Tries every interleaving with up to three preemptions, or `LOOM_MAX_PREEMPTIONS`.
fn model(body: impl Fn() + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound.get_or_insert(3);
    builder.check(body);
}

fn spawn<S: 'static, T: 'static>(
    shared: &Rc<S>,
    body: impl FnOnce(&S) -> T + 'static,
) -> JoinHandle<T> {
    let shared = shared.clone();
    thread::spawn(move || body(&shared))
}

/// One core, as its holder and the next job see it.
#[derive(Default)]
struct Handoff {
    holder: AtomicU64,
    successor: AtomicU64,
    /// Loom fails the model if two uses are not ordered, which is two workers on the core.
    uses: Cell<u32>,
}

impl Handoff {
    fn busy() -> Rc<Self> {
        let core = Rc::new(Self::default());
        core.holder().grant(Some(FIRST));
        core
    }

    fn promised() -> Rc<Self> {
        let core = Self::busy();
        core.successor().promise(SECOND);
        core
    }

    fn holder(&self) -> CoreWord<'_> {
        CoreWord(&self.holder)
    }

    fn successor(&self) -> CoreWord<'_> {
        CoreWord(&self.successor)
    }

    fn work(&self) {
        self.uses.set(self.uses.get() + 1);
    }

    /// The holder leaves, and the successor answers if rung. Also says whether it accepted.
    fn leave(&self) -> (Offer, bool) {
        self.work();
        let offer = self.holder().offer(FIRST);
        let has_accepted = offer == Offer::Released(Some(BELL)) && self.successor().accept(SECOND);
        if has_accepted {
            self.work();
        }
        (offer, has_accepted)
    }

    /// The daemon asks for the core, and gives it to a third job if it gets it unaccepted.
    fn take_for_another(&self, bell: Option<Bell>) -> bool {
        let is_taken = self.holder().revoke(bell) != Revocation::Asked
            && self.successor().withdraw_promise(SECOND);
        if is_taken {
            self.work();
        }
        is_taken
    }
}

#[test]
fn a_willing_core_is_reclaimed_or_taken_and_never_both() {
    model(|| {
        let core = Handoff::busy();
        assert_eq!(core.holder().offer(FIRST), Offer::Kept);
        let job = spawn(&core, |core| core.holder().reclaim(SECOND));
        let revocation = core.holder().revoke(None);
        let has_reclaimed = job.join().unwrap();

        let state = core.holder().load();
        assert_eq!(has_reclaimed, revocation == Revocation::Asked);
        assert_eq!(has_reclaimed, state.is_held_by(SECOND));
        assert_eq!(has_reclaimed, state.is_revoked());
    });
}

#[test]
fn a_promise_is_accepted_or_cancelled_and_never_both() {
    model(|| {
        let core = Handoff::promised();
        assert!(core.holder().name_successor(Some(BELL)));
        let jobs = spawn(&core, Handoff::leave);
        let is_unnamed = core.holder().name_successor(None);
        let is_withdrawn = core.successor().withdraw_promise(SECOND);
        if !is_withdrawn {
            // The daemon believes a hand-off only if the holder's word agrees.
            assert_eq!(core.holder().load().phase(), Phase::Released);
        }
        let (offer, has_accepted) = jobs.join().unwrap();

        assert_ne!(is_withdrawn, has_accepted);
        assert_eq!(has_accepted, core.successor().load().is_held_by(SECOND));
        let expected = match is_unnamed {
            true => (Offer::Kept, Phase::Willing),
            false => (Offer::Released(Some(BELL)), Phase::Released),
        };
        assert_eq!((offer, core.holder().load().phase()), expected);
    });
}

#[test]
fn a_core_revoked_during_a_handoff_ends_with_one_owner() {
    for bell in [None, Some(BELL)] {
        model(move || {
            let core = Handoff::promised();
            assert!(core.holder().name_successor(Some(BELL)));
            let jobs = spawn(&core, Handoff::leave);
            let is_taken = core.take_for_another(bell);
            let (offer, has_accepted) = jobs.join().unwrap();
            // The daemon looks again when it is rung, or at the deadline.
            let is_taken = is_taken || core.take_for_another(bell);

            assert!(matches!(offer, Offer::Released(_)));
            assert_ne!(is_taken, has_accepted);
            assert_eq!(core.holder().load().phase(), Phase::Absent);
            assert_eq!(core.uses.get(), 2);
        });
    }
}

#[test]
fn a_revocation_is_not_lost_to_an_offer() {
    model(|| {
        let core = Handoff::promised();
        let job = spawn(&core, Handoff::leave);
        let is_taken = core.take_for_another(None);
        let (offer, _) = job.join().unwrap();

        let expected = match is_taken {
            true => (Offer::Kept, Phase::Absent),
            false => (Offer::Released(None), Phase::Released),
        };
        assert_eq!((offer, core.holder().load().phase()), expected);
    });
}

#[test]
fn a_revocation_is_not_lost_to_a_pass() {
    model(|| {
        let core = Handoff::busy();
        let job = spawn(&core, |core| core.holder().pass(FIRST, SECOND));
        assert_eq!(core.holder().revoke(Some(BELL)), Revocation::Asked);
        let worker = if job.join().unwrap() { SECOND } else { FIRST };

        assert!(core.holder().load().is_revoked());
        assert!(!core.holder().is_undisturbed(worker));
        assert_eq!(core.holder().offer(worker), Offer::Released(Some(BELL)));
    });
}

/// A worker's word and the kernel's queue for it. Loom reports a lost wake-up as a deadlock.
#[derive(Default)]
struct Sleeper {
    word: AtomicU32,
    queue: Mutex<()>,
    woken: Condvar,
    /// Written under a claim and read by the worker, so loom checks that they are ordered.
    pinned_to: Cell<Option<Core>>,
}

impl Sleeper {
    fn asleep() -> Rc<Self> {
        let sleeper = Rc::new(Self::default());
        sleeper.word().fall_asleep();
        sleeper
    }

    fn word(&self) -> WorkerWord<'_> {
        WorkerWord(&self.word)
    }

    fn futex_wait(&self, expected: u32) {
        let queue = self.queue.lock().unwrap();
        if self.word().futex().load(Relaxed) == expected {
            drop(self.woken.wait(queue));
        }
    }

    fn futex_wake(&self) {
        let _queue = self.queue.lock().unwrap();
        self.woken.notify_all();
    }

    /// Returns the worker's core, or None if it is recalled.
    fn sleep(&self) -> Option<Core> {
        loop {
            match self.word().load() {
                state @ (WorkerState::Asleep | WorkerState::Claimed) => {
                    self.futex_wait(state.bits());
                }
                WorkerState::Seated(core) => {
                    assert_eq!(self.pinned_to.get(), Some(core));
                    self.word().get_up(core);
                    return Some(core);
                }
                WorkerState::Recalled => return None,
                WorkerState::Awake => panic!("the worker woke with no core"),
            }
        }
    }

    fn seat(&self, core: Core) -> Option<Core> {
        let claim = self.word().claim()?;
        self.pinned_to.set(Some(core));
        let is_seated = claim.seat(core);
        self.futex_wake();
        is_seated.then_some(core)
    }
}

#[test]
fn a_worker_claimed_by_daemon_and_job_wakes_with_one_core() {
    model(|| {
        let worker = Sleeper::asleep();
        let wakers = [0, 1].map(|core| spawn(&worker, move |worker| worker.seat(Core(core))));
        let core = worker.sleep();
        let given = wakers.map(|waker| waker.join().unwrap());

        assert!(core.is_some());
        assert!(given == [core, None] || given == [None, core]);
    });
}

#[test]
fn a_recall_outlasts_a_seat() {
    model(|| {
        let worker = Sleeper::asleep();
        let daemon = spawn(&worker, |worker| worker.seat(Core(0)));
        let monitor = spawn(&worker, |worker| {
            worker.word().recall();
            worker.futex_wake();
        });
        let core = worker.sleep();
        let given = daemon.join().unwrap();
        monitor.join().unwrap();

        assert!(core.is_none() || core == given);
        assert_eq!(worker.word().load(), WorkerState::Recalled);
    });
}

#[test]
fn a_recall_outlasts_a_dropped_claim() {
    model(|| {
        let worker = Sleeper::asleep();
        let daemon = spawn(&worker, |worker| drop(worker.word().claim()));
        worker.word().recall();
        daemon.join().unwrap();

        assert_eq!(worker.word().load(), WorkerState::Recalled);
    });
}

#[test]
fn a_rise_in_demand_is_seen_or_rung() {
    fn demand([cores, seen]: &[AtomicU32; 2]) -> Demand<'_> {
        Demand { cores, seen }
    }

    model(|| {
        // The daemon last saw two, and has yet to see the fall to one.
        let words = Rc::new([1, 2].map(AtomicU32::new));
        let job = spawn(&words, |words| demand(words).publish(2));
        let daemon = spawn(&words, |words| demand(words).observe());
        let (has_rung, seen) = (job.join().unwrap(), daemon.join().unwrap());

        assert!(has_rung || seen == 2);
    });
}

#[test]
fn a_folded_ring_is_covered_by_the_answer_to_the_first() {
    model(|| {
        let words = Rc::new([0, 0].map(AtomicU32::new));
        assert!(Doorbell(&words[0]).press());
        assert!(!Doorbell(&words[0]).press());
        let job = spawn(&words, |[doorbell, news]| {
            news.store(1, Relaxed);
            Doorbell(doorbell).press()
        });
        let daemon = spawn(&words, |[doorbell, news]| {
            Doorbell(doorbell).answer();
            news.load(Relaxed) == 1
        });
        let (has_rung, is_seen) = (job.join().unwrap(), daemon.join().unwrap());

        assert!(has_rung || is_seen);
    });
}

#[test]
fn an_offer_is_seen_or_rung_once_a_job_is_asking() {
    model(|| {
        let shared = Rc::new((Handoff::busy(), AtomicU32::new(0)));
        let job = spawn(&shared, |(core, asking)| {
            assert_eq!(core.holder().offer(FIRST), Offer::Kept);
            Asking(|| asking.load(Relaxed)).is_offer_wanted()
        });
        let daemon = spawn(&shared, |(core, asking)| {
            Asking(asking).set(1);
            core.holder().load().phase() == Phase::Willing
        });
        let (has_rung, is_seen) = (job.join().unwrap(), daemon.join().unwrap());

        assert!(has_rung || is_seen);
    });
}

#[test]
fn a_ring_reaches_a_worker_that_is_getting_up_or_fails() {
    model(|| {
        let bell = Rc::new(AtomicU32::new(0));
        BellWord(&bell).listen();
        let ringer = spawn(&bell, |bell| BellWord(bell).ring(Core(3)));
        let heard = BellWord(&bell).stop_listening();
        assert_eq!(heard, ringer.join().unwrap().then_some(Core(3)));
    });
}
