//! The lock around a job's [`State`], and what its cores read without taking it.

use std::io;
use std::sync::Arc;

use crossbeam::utils::CachePadded;
use minos_host::clock;
use minos_protocol::Worker;

use super::alarm::Alarm;
use super::coverage::Coverage;
use super::link::Link;
use super::ready::{Cause, Entry, QUANTUM};
use super::settings::Settings;
use super::state::{Deferred, State, Status};
use super::sync::{AtomicBool, AtomicUsize, Mutex, MutexGuard, Ordering::Relaxed};
use crate::os::{self, fork};
use crate::tasks::Tasks;

pub(crate) struct Scheduler<T> {
    pub settings: Settings,
    pub tasks: Arc<Tasks>,
    pub alarm: Alarm,
    pub(super) coverage: Coverage,
    state: CachePadded<Mutex<State<T>>>,
    glance: CachePadded<Glance>,
    /// The monitor has seen nothing waiting, and does not end turns until it is told to.
    is_monitor_slow: CachePadded<AtomicBool>,
    generation: fork::Generation,
}

/// Copies of parts of the state.
#[derive(Default)]
struct Glance {
    /// Entries of the ready queue, and loose workers of the pool.
    waiting: AtomicUsize,
    served: AtomicUsize,
    has_waiting_caller: AtomicBool,
}

impl<T> Scheduler<T> {
    pub fn new(settings: Settings, link: Link) -> io::Result<Self> {
        Ok(Self {
            settings,
            tasks: Arc::new(Tasks::new()),
            alarm: Alarm::new()?,
            coverage: Coverage::default(),
            state: CachePadded::new(Mutex::new(State::new(link))),
            glance: CachePadded::default(),
            is_monitor_slow: CachePadded::new(AtomicBool::new(true)),
            generation: fork::Generation::current(),
        })
    }

    /// The state, for reading. Changes go through [`Self::change`].
    pub fn state(&self) -> MutexGuard<'_, State<T>> {
        self.refuse_fork_child();
        self.state.lock()
    }

    /// Changes the state, and does all that follows from the change.
    pub fn change<R>(&self, change: impl FnOnce(&mut State<T>) -> R) -> R {
        let mut state = self.state();
        let result = change(&mut state);
        let is_short = state.balance(&self.tasks, &self.coverage);
        self.show(&state);
        let deferred = std::mem::take(&mut state.deferred);
        let link = deferred.needs_link().then(|| state.link.clone());
        let has_ready = state.has_ready();
        drop(state);

        if let Some(link) = link {
            deferred.run(&link);
        }
        if deferred.ring_monitor {
            self.alarm.ring();
        } else if is_short && has_ready {
            self.hurry_monitor();
        }
        result
    }

    /// For a change to the ready queue that leaves every worker as it is.
    pub(super) fn change_queue<R>(&self, change: impl FnOnce(&mut State<T>) -> R) -> R {
        let mut state = self.state();
        let result = change(&mut state);
        self.show(&state);
        result
    }

    fn show(&self, state: &State<T>) {
        let Glance {
            waiting,
            served,
            has_waiting_caller,
        } = &*self.glance;
        let now = (state.ready.len() + state.loose[0].len(), state.ready.served);
        // Reading first keeps the cache line shared.
        if (waiting.load(Relaxed), served.load(Relaxed)) != now {
            waiting.store(now.0, Relaxed);
            served.store(now.1, Relaxed);
        }
        if has_waiting_caller.load(Relaxed) != state.waiting_caller().is_some() {
            has_waiting_caller.store(state.waiting_caller().is_some(), Relaxed);
        }
    }

    #[cold]
    pub fn rebalance(&self) {
        self.change(|_| ());
    }

    /// How many threads want a core of the job's.
    #[inline]
    pub fn waiting(&self) -> usize {
        self.glance.waiting.load(Relaxed)
    }

    /// A number that changes whenever one of them gets it.
    pub(super) fn served(&self) -> usize {
        self.glance.served.load(Relaxed)
    }

    pub(super) fn has_waiting_caller(&self) -> bool {
        self.glance.has_waiting_caller.load(Relaxed)
    }

    /// How many workers have a core and are looking for work.
    pub fn searching(&self) -> usize {
        self.coverage.searching()
    }

    /// Queues a suspended thread.
    pub fn make_ready(&self, thread: T, cause: Cause) {
        let queued = self.change_queue(|state| {
            state.ready.push(Entry::Thread(thread), cause);
            state.suspended_threads()
        });
        self.announce(queued, true);
    }

    /// For a worker that was served the entry for tasks, and found none.
    pub fn end_tasks_turn(&self) {
        self.change_queue(|state| state.ready.end_tasks_turn());
    }

    /// Queues the thread that `worker` is parked with.
    pub fn wake_worker(&self, worker: Worker, cause: Cause) {
        self.change(|state| {
            debug_assert_eq!(state.status(worker), Status::Parked);
            state.set_status(worker, Status::Ready(cause));
        });
    }

    /// Provides for work that has joined a queue of now `queued`. It `may_preempt` if a running
    /// thread could be waiting for it.
    #[inline]
    pub fn announce(&self, queued: usize, may_preempt: bool) {
        if self.coverage.is_exceeded_by(|| queued) {
            self.rebalance();
        }
        if may_preempt && queued > self.searching() {
            self.hurry_monitor();
        }
    }

    /// Searcher: has found work, and so covers no other.
    pub(super) fn end_search(&self) {
        let must_recount = self.coverage.end_search();
        if must_recount && (self.waiting() > 0 || !self.tasks.is_empty()) {
            self.rebalance();
        } else if self.waiting() > 0 {
            self.hurry_monitor();
        }
    }

    #[inline]
    fn hurry_monitor(&self) {
        if self.is_monitor_slow.load(Relaxed) && self.is_monitor_slow.swap(false, Relaxed) {
            // By then a core that is on its way has usually come.
            self.alarm.ring_by(clock::now() + QUANTUM / 2);
        }
    }

    /// Whether nobody has had to wait since the monitor last said so.
    pub fn is_monitor_slow(&self) -> bool {
        self.is_monitor_slow.load(Relaxed)
    }

    pub fn set_monitor_slow(&self, is_slow: bool) {
        self.is_monitor_slow.store(is_slow, Relaxed);
    }

    /// Whether this is a copy, in a fork child, of a scheduler whose workers stayed with the parent.
    pub fn is_inherited(&self) -> bool {
        self.generation != fork::Generation::current()
    }

    /// The child shares the parent's region and alarm, so it must not get as far as writing there.
    pub fn refuse_fork_child(&self) {
        if self.is_inherited() {
            os::fail(
                format_args!("a fork child used its parent's runtime, whose workers it lacks"),
                "fork outside any Minos call, or exec or exit before that call returns",
            );
        }
    }
}

impl Deferred {
    fn needs_link(&self) -> bool {
        !self.wake.is_empty() || self.successor.is_some() || self.has_offered || self.ring_daemon
    }

    fn run(&self, link: &Link) {
        let mut must_ring = self.ring_daemon || (self.has_offered && link.is_offer_wanted());
        if let Some((bell, core)) = self.successor {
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
