//! Keeping a core for a while with nothing to run on it, since work often comes soon.

use std::{hint, thread};

use minos_host::clock;

use super::scheduler::Scheduler;
use super::seat::Seat;

/// Looks before the clock is read and the time counts as waste.
const QUICK_LOOKS: u32 = 16;

// All in nanoseconds.
/// How long a core spins before it lets other kernel threads onto the CPU, and exposes halves.
const SPIN: u64 = 10_000;
/// How long an idle core leaves the ready queue to another that keeps emptying it.
const SHORTEST_PAUSE: u64 = 500;
const LONGEST_PAUSE: u64 = 16_000;

/// What an idle core sees.
pub(crate) enum Look<R> {
    Found(R),
    Nothing,
    /// A reason to stop spinning and give the core up.
    Leave,
}

impl Seat {
    /// Looks, with the time if it is known, for as long as it is right to keep the core.
    pub fn spin<T, R>(
        &self,
        scheduler: &Scheduler<T>,
        mut look: impl FnMut(Option<u64>) -> Look<R>,
    ) -> Option<R> {
        scheduler.refuse_fork_child();
        self.idle_since.set(None);
        self.stop_timing(scheduler);
        for _ in 0..QUICK_LOOKS {
            match look(None) {
                Look::Found(found) => return Some(found),
                Look::Nothing if !self.is_awaited() => hint::spin_loop(),
                Look::Nothing | Look::Leave => return None,
            }
        }
        let start = clock::now();
        self.cache
            .with(|link, core| core.map(|core| link.core(core).idle().start(start)));
        let appetite = usize::from(self.tasks.restraint.allows_stealing());
        scheduler.tasks.change_appetite(0, appetite);
        let (mut idle, mut has_exposed) = (0, false);
        let found = loop {
            let may_stay = self.may_idle_for(idle, scheduler.settings.linger());
            if idle < SPIN && may_stay {
                hint::spin_loop();
            } else if !std::mem::replace(&mut has_exposed, true) {
                self.go_to_core();
                self.expose_halves(scheduler);
            } else if may_stay {
                thread::yield_now();
            } else {
                break None;
            }
            idle = clock::now() - start;
            match look(Some(start + idle)) {
                Look::Found(found) => break Some(found),
                Look::Nothing => {}
                Look::Leave => break None,
            }
        };
        scheduler.tasks.change_appetite(appetite, 0);
        self.cache.with(|link, core| {
            core.inspect(|&core| link.core(core).idle().stop(start + idle));
            // Any other gap goes on while the worker sleeps.
            link.region
                .gaps()
                .filter(|_| found.is_some())
                .inspect(|it| it.add(idle));
        });
        self.idle_since.set(found.is_none().then_some(start));
        found
    }

    fn expose_halves<T>(&self, scheduler: &Scheduler<T>) {
        if scheduler.tasks.is_empty() && scheduler.tasks.expose_halves() {
            scheduler.announce(scheduler.tasks.count(usize::MAX), true);
        }
    }

    /// For a worker of the pool with no thread: finds work, sleeping if it must. `look` is told
    /// whether to look at the ready queue, and whether the worker has just got its core. None if
    /// the worker has been dismissed.
    pub fn search<T, R>(
        &self,
        scheduler: &Scheduler<T>,
        mut look: impl FnMut(Sight) -> Look<R>,
    ) -> Option<R> {
        scheduler.coverage.begin_search();
        loop {
            let mut deference = Deference::new(scheduler);
            let mut found = self.spin(scheduler, |now| {
                look(Sight {
                    now,
                    sees_queue: !self.is_undisturbed() || deference.allows_taking(scheduler),
                    is_fresh: false,
                })
            });
            if found.is_none() {
                // Resting recounts what is queued.
                scheduler.coverage.end_search();
                if !self.rest(scheduler) {
                    return None;
                }
                let sight = Sight {
                    now: None,
                    sees_queue: true,
                    is_fresh: true,
                };
                if let Look::Found(work) = look(sight) {
                    found = Some(work);
                }
            }
            if found.is_some() {
                scheduler.end_search();
                return found;
            }
        }
    }

    /// For a thread that waits on its own worker: whether the core has something better to do.
    /// A searching core takes care of that, and so may the thread's own waker, given a moment.
    pub fn is_core_needed<T>(&self, scheduler: &Scheduler<T>, now: Option<u64>) -> bool {
        !self.is_undisturbed()
            || now.is_some()
                && scheduler.searching() == 0
                && (scheduler.waiting() > 0 || !scheduler.tasks.is_empty())
    }

    /// Whether another job's worker is waiting for this core, and this job may not keep it idle.
    fn is_awaited(&self) -> bool {
        self.cache.with(|link, core| {
            core.is_some_and(|core| link.core(core).word().load().successor().is_some())
                && link.region.yield_delay().is_zero()
        })
    }

    /// Whether a worker that has been without work for `idle` nanoseconds may still keep its core.
    fn may_idle_for(&self, idle: u64, linger: u64) -> bool {
        self.cache.with(|link, _| {
            u128::from(idle) < link.region.yield_delay().as_nanos()
                || (idle < linger && !link.is_anyone_asking())
        })
    }
}

/// The circumstances of one look for work.
#[derive(Clone, Copy)]
pub(crate) struct Sight {
    pub now: Option<u64>,
    pub sees_queue: bool,
    pub is_fresh: bool,
}

/// Leaves a lone ready thread to the core that has just served another.
///
/// Threads that wake each other and then wait run fastest on one core, and even a look at the queue
/// costs that core a cache line. A thread that is left in the queue is taken after one pause.
struct Deference {
    served: usize,
    pause: u64,
    until: Option<u64>,
}

impl Deference {
    fn new<T>(scheduler: &Scheduler<T>) -> Self {
        Self {
            served: scheduler.served(),
            pause: 0,
            until: None,
        }
    }

    fn allows_taking<T>(&mut self, scheduler: &Scheduler<T>) -> bool {
        if self.until.take_if(|until| *until <= clock::now()).is_none() && self.until.is_some() {
            return false;
        }
        let (served, waiting) = (scheduler.served(), scheduler.waiting());
        if std::mem::replace(&mut self.served, served) == served || waiting > 1 {
            self.pause = 0;
            return waiting > 0;
        }
        self.pause = (2 * self.pause).clamp(SHORTEST_PAUSE, LONGEST_PAUSE);
        self.until = Some(clock::now() + self.pause);
        false
    }
}
