//! The monitor's loop, and how often it looks at the job.

use std::io;
use std::os::fd::AsFd;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use minos_host::{Pid, Tid, affinity, clock, process, sched};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use super::daemon::Contact;
use super::spare::Spare;
use super::staff::Staff;
use super::task_turns::TaskTurns;
use super::watch::Watch;
use crate::cores::{QUANTUM, Settings};
use crate::os::fence;
use crate::os::kernel_thread::{self, Helper};
use crate::threads::Pool;

// The time between two looks, in nanoseconds. It is a quantum while something waits for a core.
/// After finding a blocked thread, since its successor may well block too. It doubles from there.
const SHORTEST_PAUSE: u64 = 100_000;
/// While threads run and nothing waits. Chores are done no more often than this.
const ROUND: u64 = 10_000_000;
/// After `ROUNDS_TO_DOZE` rounds in which no thread has run.
const DOZE: u64 = 200_000_000;
const ROUNDS_TO_DOZE: u32 = 5;

/// A program that ends sooner would only wait for the kernel to get fences ready.
const ROUNDS_TO_PREPARE_FENCE: u32 = 5;
/// Workers that are started before there is any work, because starting one takes a while.
const FIRST_HIRES: usize = 4;

pub(crate) struct Monitor {
    pool: Arc<Pool>,
    contact: Contact,
    staff: Staff,
    watch: Watch,
    task_turns: TaskTurns,
    spare: Spare,
    was_short: bool,
    rounds: u32,
    quiet_rounds: u32,
    /// The longest that it may wait before the next look.
    pause: u64,
    last_look: u64,
    last_quantum: u64,
    last_round: u64,
}

impl Monitor {
    /// Makes a pool, joins the daemon if there is one, and starts the monitor.
    pub fn start(settings: Settings) -> io::Result<(Arc<Pool>, Helper)> {
        let (contact, pool) = Contact::make_pool(settings)?;
        let scheduler = &pool.scheduler;
        scheduler.change(|state| state.hire_up_to(state.link().max_cores.min(FIRST_HIRES)));
        let now = clock::now();
        let monitor = Self {
            pool: pool.clone(),
            contact,
            staff: Staff::new(now),
            watch: Watch::default(),
            task_turns: TaskTurns::default(),
            spare: Spare::default(),
            was_short: false,
            rounds: 0,
            quiet_rounds: 0,
            pause: ROUND,
            last_look: now,
            last_quantum: now,
            last_round: now,
        };
        let helper = Helper::start(c"minos-monitor", pool.stack_overhead, || monitor.serve())?;
        Ok((pool, helper))
    }

    fn serve(mut self) {
        let pool = self.pool.clone();
        let (scheduler, settings) = (&pool.scheduler, &pool.scheduler.settings);
        // The thread that started the runtime may be a pinned worker of another.
        // Otherwise its mask is left alone, so that the kernel widens it with the cpuset.
        if affinity::allowed().is_ok_and(|cpus| cpus != *settings.allowed()) {
            settings.unpin(Tid::current(), None);
        }
        sched::request_short_slice();
        scheduler.change(|state| state.find_willing_cores());
        let mut has_mail = false;
        loop {
            scheduler.alarm.reset();
            self.contact.keep(&pool, has_mail);
            pool.wake_sleepers(clock::now());
            if clock::now() >= self.next_look() {
                self.look();
            }
            self.staff.serve(&pool);
            if pool.is_closing.load(Ordering::Relaxed) {
                if pool.is_at_rest() {
                    break;
                }
                self.pause = self.pause.min(QUANTUM);
            }
            has_mail = self.sleep();
        }
        self.contact.hang_up(&pool);
        self.staff.dismiss_all(&pool);
    }

    fn next_look(&self) -> u64 {
        let longest = match self.pool.scheduler.is_monitor_slow() {
            true => ROUND,
            false => QUANTUM,
        };
        self.last_look + self.pause.min(longest)
    }

    fn look(&mut self) {
        let (pool, now) = (self.pool.clone(), clock::now());
        let scheduler = &pool.scheduler;
        let is_round = now >= self.last_round + ROUND;
        let has_found_blocked = self.watch.look(&pool, is_round);
        if is_round || has_found_blocked {
            // An idle core does this for itself. The others may all be spinning for such a half.
            if scheduler.tasks.expose_halves() {
                scheduler.rebalance();
            }
        }
        if now >= self.last_quantum + QUANTUM {
            self.last_quantum = now;
            self.start_quantum();
            self.watch.note_quantum();
        }
        if is_round {
            self.last_round = now;
            self.make_round(now);
        }
        self.last_look = now;
        self.pause =
            match has_found_blocked && (scheduler.waiting() > 0 || !scheduler.tasks.is_empty()) {
                true => SHORTEST_PAUSE,
                false => (2 * self.pause).min(ROUND),
            };
    }

    fn start_quantum(&mut self) {
        let scheduler = &self.pool.scheduler;
        // Before the count, so that whoever queues something after it says so.
        scheduler.set_monitor_slow(true);
        let census = scheduler.tasks.census();
        let is_anything_waiting = scheduler.change(|state| {
            let searching = scheduler.searching();
            if self.task_turns.is_due(census, searching, state.surplus()) {
                state.give_tasks_a_turn();
            }
            state.start_quantum(searching);
            // Once may be a core on its way.
            let is_short = searching == 0 && state.is_short();
            if std::mem::replace(&mut self.was_short, is_short) && is_short {
                let [time, cores] = &self.pool.shortage;
                cores.store(state.cores() as u64, Ordering::Relaxed);
                time.store(self.last_quantum, Ordering::Relaxed);
            }
            state.has_cores() && (state.has_ready() || self.task_turns.is_pressing())
        });
        if is_anything_waiting {
            scheduler.set_monitor_slow(false);
        }
    }

    fn make_round(&mut self, now: u64) {
        let is_active = self.pool.scheduler.state().is_active();
        self.quiet_rounds = match is_active {
            true => 0,
            false => self.quiet_rounds.saturating_add(1),
        };
        self.rounds = self.rounds.saturating_add(1);
        // Twice, since a thread may have queued a task and ended during the first look.
        if is_all_that_is_left(&self.pool) && is_all_that_is_left(&self.pool) {
            // The new thread keeps this from happening twice.
            kernel_thread::exit_from_new_thread();
        }
        if let Some(openmp) = &self.pool.scheduler.settings.openmp {
            let members = (openmp.members)();
            if members > 0 {
                // For a daemon that the process has joined since its teams last changed size.
                let state = self.pool.scheduler.state();
                state.link().region.description().set_threads(members);
            }
            (self.pool.scheduler).change(|state| self.spare.make_round(state, members, now));
        }
        if !self.pool.scheduler.tasks.try_to_hide_halves() && self.rounds == ROUNDS_TO_PREPARE_FENCE
        {
            fence::prepare(self.pool.stack_overhead);
        }
        self.staff.make_round(&self.pool, now);
        // Only a thread that runs can start another, or use up a quota.
        self.contact
            .make_round(&self.pool, self.quiet_rounds <= ROUNDS_TO_DOZE + 1);
    }

    /// Returns whether the daemon has written or hung up.
    fn sleep(&mut self) -> bool {
        let scheduler = &self.pool.scheduler;
        let mut state = scheduler.state();
        if state.is_active() || self.pause < ROUND || self.staff.is_busy() {
            self.quiet_rounds = 0;
        }
        state.is_monitor_dozing = self.quiet_rounds >= ROUNDS_TO_DOZE;
        let next_look = match state.is_monitor_dozing {
            true => self.last_look + DOZE,
            false => self.next_look(),
        };
        drop(state);
        scheduler
            .alarm
            .ring_by(next_look.min(self.pool.next_deadline()));

        let descriptors = [scheduler.alarm.as_fd()].into_iter();
        let descriptors = descriptors.chain(self.contact.descriptor());
        let mut sources = Vec::from_iter(descriptors.map(|it| PollFd::new(it, PollFlags::POLLIN)));
        let _ = poll(&mut sources, PollTimeout::NONE);
        sources.get(1).and_then(PollFd::any) == Some(true)
    }
}

/// Whether the program's own threads have all ended, its first by `pthread_exit`.
fn is_all_that_is_left(pool: &Pool) -> bool {
    let (process, first) = (Pid::current(), Tid(Pid::current().0));
    if !pool.is_at_rest() || process::state(process, first).ok() != Some(process::State::Dead) {
        return false;
    }
    let state = pool.scheduler.state();
    let workers = state.members().filter(|it| !it.2.is_applications);
    let mut own = Vec::from_iter(workers.map(|it| it.2.tid));
    drop(state);
    own.extend([first, Tid::current()]);
    // Spare threads that are not reused end by themselves, and run their destructors.
    if pool.scheduler.settings.reuses_threads() {
        own.extend(&*pool.anchors.lock());
    }
    process::threads(process).is_ok_and(|all| all.iter().all(|it| own.contains(it)))
}
