//! Starting workers when they are wanted, and ending workers and threads when they no longer are.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::thread;
use std::time::{Duration, Instant};

use minos_protocol::Worker;

use crate::os::kernel_thread::KernelThread;
use crate::os::{self, Stack};
use crate::switch::{self, Ending};
use crate::threads::{self, Pool};

/// Past this many workers, threads use the fast switch if there is one, even when it is turned off.
const MOST_RESIDENTS: usize = 4096;
/// A worker that only carries threads runs none of the program's code, but for signal handlers.
const CARRIER_STACK: usize = 256 << 10;
/// How many threads start to end in one go, which keeps the monitor from its other work.
const BATCH: usize = 64;

// In nanoseconds.
/// What has not been needed for this long is ended, but for one of each kind per core.
const SWEEP: u64 = 100_000_000;
/// How long workers are wanted and cannot be started before the user is told.
const COMPLAINT: u64 = 1_000_000_000;

pub(super) struct Staff {
    workers: Vec<KernelThread>,
    /// How many of those have been dismissed.
    leaving: usize,
    ending: Vec<Ending>,
    /// The fewest idle workers that were seen since the last sweep.
    unneeded_workers: usize,
    spares_to_end: usize,
    last_sweep: u64,
    /// Why no worker could be started, and since when, as far as the rounds have seen.
    refusal: Option<(io::Error, Option<u64>)>,
    has_complained: bool,
}

impl Staff {
    pub fn new(now: u64) -> Self {
        Self {
            workers: Vec::new(),
            leaving: 0,
            ending: Vec::new(),
            unneeded_workers: 0,
            spares_to_end: 0,
            last_sweep: now,
            refusal: None,
            has_complained: false,
        }
    }

    pub fn is_busy(&self) -> bool {
        self.leaving > 0 || !self.ending.is_empty() || self.spares_to_end > 0
    }

    /// Does what has been asked for.
    pub fn serve(&mut self, pool: &Arc<Pool>) {
        let shortage = pool.stack_shortage.load(Ordering::Relaxed);
        if shortage % 2 == 1 {
            self.end_all_idle(pool, Some(Instant::now() + Duration::from_millis(200)));
            pool.stack_shortage.store(shortage + 1, Ordering::Release);
            pool.scheduler.rebalance();
        }
        while let Some(worker) = { pool.scheduler.state().begin_hiring() } {
            if let Err(error) = self.hire(pool, worker) {
                // The job makes do with the workers that it has until the next round.
                pool.scheduler.state().cancel_hiring(worker);
                self.refusal.get_or_insert((error, None));
                return;
            }
            self.refusal = None;
        }
    }

    fn hire(&mut self, pool: &Arc<Pool>, worker: Worker) -> io::Result<()> {
        let is_crowded = self.workers.len() >= MOST_RESIDENTS || self.refusal.is_some();
        let carries =
            pool.scheduler.settings.switches_fast || (is_crowded && switch::is_possible());
        let stack = match carries {
            true => Stack::new(CARRIER_STACK + pool.stack_overhead),
            false => pool.stacks.obtain(),
        }?;
        let pool = pool.clone();
        let work = move || threads::work(&pool, worker, carries);
        self.workers
            .push(KernelThread::start(c"minos-worker", stack, work)?);
        Ok(())
    }

    pub fn make_round(&mut self, pool: &Pool, now: u64) {
        let (idle, cores) = {
            let state = pool.scheduler.state();
            (state.idle_workers(), state.link().max_cores)
        };
        self.unneeded_workers = self.unneeded_workers.min(idle);
        if now >= self.last_sweep + SWEEP {
            self.last_sweep = now;
            let surplus = self.unneeded_workers.saturating_sub(cores);
            self.unneeded_workers = idle - self.dismiss(pool, surplus);
            self.spares_to_end = pool.count_unneeded_spares().saturating_sub(cores);
        }
        if !pool.scheduler.settings.reuses_threads() {
            self.spares_to_end = usize::MAX;
            self.reap_workers();
        }
        self.end_some(pool);
        self.complain(pool, idle, now);
    }

    fn complain(&mut self, pool: &Pool, idle: usize, now: u64) {
        let is_held_up =
            idle == 0 && (pool.scheduler.waiting() > 0 || !pool.scheduler.tasks.is_empty());
        self.refusal.take_if(|_| !is_held_up);
        if let Some((error, since)) = &mut self.refusal
            && now >= *since.get_or_insert(now) + COMPLAINT
            && !std::mem::replace(&mut self.has_complained, true)
        {
            os::warn(format_args!(
                "threads are waiting because kernel thread {} cannot be started: {error}\n\
                 help: raise `ulimit -u`, `ulimit -v`, vm.max_map_count or the cgroup's pids.max",
                self.workers.len() + 1
            ));
        }
    }

    fn dismiss(&mut self, pool: &Pool, most: usize) -> usize {
        let dismiss = |_: &usize| pool.scheduler.change(|state| state.dismiss_idle_worker());
        let count = (0..most).take_while(dismiss).count();
        self.leaving += count;
        count
    }

    fn end_some(&mut self, pool: &Pool) {
        for _ in 0..BATCH.min(self.spares_to_end) {
            let ending = pool.end_spare();
            self.spares_to_end = ending.as_ref().map_or(0, |_| self.spares_to_end - 1);
            self.ending.extend(ending);
            if self.spares_to_end == 0 {
                break;
            }
        }
        self.ending.retain_mut(|it| !it.has_ended());
        if self.leaving > 0 {
            self.reap_workers();
        }
    }

    fn reap_workers(&mut self) {
        let before = self.workers.len();
        self.workers.retain_mut(|it| !it.has_ended());
        // Those whose thread is not reused leave by themselves.
        self.leaving = self.leaving.saturating_sub(before - self.workers.len());
    }

    /// Ends every idle worker and spare thread, and waits for that until `deadline`.
    fn end_all_idle(&mut self, pool: &Pool, deadline: Option<Instant>) {
        self.dismiss(pool, usize::MAX);
        loop {
            // A worker that leaves hands its spare thread in.
            let have_workers_left = self.leaving == 0;
            self.spares_to_end = usize::MAX;
            self.end_some(pool);
            let is_late = deadline.is_some_and(|it| Instant::now() >= it);
            if (have_workers_left && !self.is_busy()) || is_late {
                return self.spares_to_end = 0;
            }
            thread::sleep(Duration::from_micros(50));
        }
    }

    /// For a pool that is at rest for good.
    pub fn dismiss_all(mut self, pool: &Pool) {
        // A worker may still be starting.
        loop {
            self.end_all_idle(pool, None);
            if self.workers.is_empty() {
                return;
            }
            thread::sleep(Duration::from_micros(50));
        }
    }
}

/// Has the monitor free the stacks that idle workers and spare threads hold, and waits for that.
pub(crate) fn free_idle_stacks(pool: &Pool) {
    let request = pool.stack_shortage.fetch_or(1, Ordering::Relaxed) | 1;
    pool.scheduler.refuse_fork_child();
    pool.scheduler.alarm.ring();
    while pool.stack_shortage.load(Ordering::Acquire) == request {
        thread::sleep(Duration::from_micros(100));
    }
}
