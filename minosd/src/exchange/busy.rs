//! Which cores other programs keep busy, and which of those the jobs can do without.
//!
//! A job's reports *mark* a core. The daemon then keeps its jobs off it, so whether the CPU falls
//! idle shows whether the load is still there. A job's own unpinned threads can keep it busy too,
//! so a mark also ends of old age, and only new reports renew it. Times are in nanoseconds.

use minos_policies::{CoreId, CoreSet};

const MS: u64 = 1_000_000;

/// Reports with no longer gap than this are one streak. A trapped worker makes one every 10 ms,
/// or far fewer if it takes turns with others.
const STREAK_GAP: u64 = 250 * MS;
const REPORTS_TO_MARK: u32 = 2;
/// A streak this long, with no mark to spare, shows load on most cores. Load that has only moved
/// frees its old mark sooner.
const REPORTS_TO_GIVE_UP: u32 = 10;
/// Between readings of idle time, which Linux gives in steps of 10 ms.
const LOOK: u64 = 20 * MS;
/// A CPU that was idle for one part in this is not busy.
const IDLE_SHARE: u64 = 3;
/// How long a mark outlasts the load.
const LINGER: u64 = 2 * LOOK;
/// How long it outlasts the last report.
const LIFE: u64 = 2000 * MS;
/// How long reports go unheard after marks have proved useless.
const PAUSE: u64 = 1000 * MS;

pub(super) struct BusyCores {
    watches: Vec<Watch>,
    marked: CoreSet,
    next_look: u64,
}

#[derive(Clone, Copy, Default)]
struct Watch {
    streak: u32,
    reported_at: u64,
    unheard_until: u64,
    mark: Mark,
}

/// Means something only while the core is marked.
#[derive(Clone, Copy, Default)]
struct Mark {
    /// The CPU's idle time, and when that was read.
    idle: u64,
    read_at: u64,
    busy_at: u64,
    /// Whether a look has found it busy.
    is_confirmed: bool,
}

impl BusyCores {
    pub fn new(cores: usize) -> Self {
        Self {
            watches: vec![Watch::default(); cores],
            marked: CoreSet::new(),
            next_look: 0,
        }
    }

    /// None while no core is marked.
    pub fn next_look(&self) -> Option<u64> {
        (!self.marked.is_empty()).then_some(self.next_look)
    }

    /// The worker on `core` keeps waiting for its CPU. True if that marks the core.
    pub fn report(&mut self, core: CoreId, now: u64, idle: impl FnOnce() -> Option<u64>) -> bool {
        // With more gone, jobs would get less than Linux gives them for competing.
        let most_marks = self.watches.len() / 2;
        let watch = &mut self.watches[core.0 as usize];
        if now < watch.unheard_until {
            return false;
        }
        let goes_on = now <= watch.reported_at + STREAK_GAP;
        watch.streak = if goes_on {
            watch.streak.saturating_add(1)
        } else {
            1
        };
        watch.reported_at = now;
        if watch.streak < REPORTS_TO_MARK || self.marked.contains(core) {
            return false;
        }
        if self.marked.len() >= most_marks {
            if watch.streak >= REPORTS_TO_GIVE_UP {
                self.give_up(now);
            }
            return false;
        }
        let Some(idle) = idle() else {
            watch.unheard_until = now + PAUSE;
            return false;
        };
        watch.mark = Mark {
            idle,
            read_at: now,
            busy_at: now,
            is_confirmed: false,
        };
        if self.marked.is_empty() {
            self.next_look = now + LOOK;
        }
        // Linux may yet move the load off other cores and onto this one.
        (self.watches.iter_mut()).for_each(|watch| watch.streak = watch.streak.min(1));
        self.marked.insert(core)
    }

    /// There is load on the other cores too, so jobs do better on all of them for a while.
    pub fn give_up(&mut self, now: u64) {
        self.marked.clear();
        (self.watches.iter_mut()).for_each(|watch| watch.unheard_until = now + PAUSE);
    }

    /// Ends the marks that have had their time. `idle` is by core.
    pub fn look(&mut self, now: u64, idle: &[Option<u64>]) {
        self.next_look = now + LOOK;
        for core in self.marked.clone().iter() {
            let index = core.0 as usize;
            if !self.watches[index].keeps_mark(now, idle[index]) {
                self.marked.remove(core);
            }
        }
    }

    /// The marked cores that can go while every job still runs. Each of `needs` is the fewest
    /// cores that a job runs on, and those that it may use.
    pub fn dispensable<'a>(&self, needs: impl Iterator<Item = (usize, &'a CoreSet)>) -> CoreSet {
        let (mut cores, mut spare) = (self.marked.clone(), self.watches.len());
        for (need, allowed) in needs {
            spare = spare.saturating_sub(need);
            if spare == 0 {
                break;
            }
            let lost = cores.intersection(allowed);
            let lacking = (need + lost.len()).saturating_sub(allowed.len());
            lost.iter()
                .take(lacking)
                .for_each(|core| _ = cores.remove(core));
        }
        cores.iter().take(spare).collect()
    }
}

impl Watch {
    fn keeps_mark(&mut self, now: u64, idle: Option<u64>) -> bool {
        let (mark, Some(idle)) = (&mut self.mark, idle) else {
            return false;
        };
        let elapsed = now.saturating_sub(mark.read_at);
        if elapsed < LOOK {
            return true;
        }
        if idle.saturating_sub(mark.idle) < elapsed / IDLE_SHARE {
            (mark.busy_at, mark.is_confirmed) = (now, true);
        }
        (mark.idle, mark.read_at) = (idle, now);
        if now >= mark.busy_at + LINGER {
            if !mark.is_confirmed {
                // The load was brief, or came with the job's own use of the core.
                self.unheard_until = now + PAUSE;
            }
            return false;
        }
        if now >= self.reported_at + LIFE {
            // The load is probably still there, so one report will do.
            (self.streak, self.reported_at) = (REPORTS_TO_MARK - 1, now);
            return false;
        }
        true
    }
}

#[cfg(test)]
#[path = "busy_tests.rs"]
mod tests;
