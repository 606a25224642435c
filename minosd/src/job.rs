//! One job, as the daemon knows it. Whatever comes from its region is the job's word only.

use std::collections::HashMap;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::time::Duration;

use minos_host::{Cpu, CpuSet, Pid, Tid, affinity, clock, descriptors, futex, process};
use minos_policies::{Account, CoreId, CoreSet, Time, Waiting, WorkerId};
use minos_protocol::message::POKE;
use minos_protocol::{Bell, Core, CoreSlot, Region, Wish, Worker, WorkerSlot, WorkerState};

use crate::exchange::Waits;
use crate::limits::Bucket;

/// A look-up that takes longer than this many nanoseconds is followed by a pause 20 times as long.
const QUICK_LOOK_UP: u64 = 500_000;

pub(crate) struct Job {
    pub id: u64,
    pub pid: Pid,
    pub shares_pid_namespace: bool,
    pub user: u32,
    pub weight: f64,
    pub is_supervised: bool,
    /// The id of its command.
    pub command: Option<u64>,
    pub name: String,
    pub stream: UnixStream,
    pub doorbell: OwnedFd,
    /// None on a kernel without them. The socket then tells of the job's death.
    pub pidfd: Option<OwnedFd>,
    pub region: Region,
    pub first_bell: Bell,
    pub limits: Limits,
    pub ledger: Ledger,
    pub vitals: Vitals,
    /// The fewest cores on which it could run, when its demand was last read.
    pub need: usize,
    /// Since its demand was last read.
    pub has_rung: bool,
    /// When its idle gaps are next to be read.
    pub gaps_due: u64,
    pub rings: Bucket,
    /// When it may next be moved away from another program.
    pub may_move_at: u64,
    /// When one of its threads may next be looked up in /proc.
    pub may_look_up_at: u64,
    /// By worker: the id that the job gave, and that thread's id in the daemon's PID namespace.
    pub threads: HashMap<Worker, (Tid, Tid)>,
}

/// What a job may be given.
pub(crate) struct Limits {
    pub max_cores: usize,
    pub cores: CoreSet,
    /// All the CPUs that it may run on, the daemon's or not.
    pub cpus: CpuSet,
}

pub(crate) struct Ledger {
    pub account: Account,
    pub direct_handoffs: u64,
    pub evictions: u64,
    /// The waste of its finished tenures that was a loss to another job.
    pub lost: Duration,
    pub waits: Waits,
    pub most_demand: u32,
    /// The most threads with which it has taken turns.
    pub most_in_turns: Option<u32>,
}

impl Ledger {
    pub fn new(max_cores: usize, now: u64) -> Self {
        Self {
            account: Account::new(Time(now)),
            direct_handoffs: 0,
            evictions: 0,
            lost: Duration::ZERO,
            waits: Waits::new(max_cores, now),
            most_demand: 0,
            most_in_turns: None,
        }
    }
}

/// Whether the job is running at all.
#[derive(Default)]
pub(crate) struct Vitals {
    pub pulse: u32,
    pub missed_beats: u32,
    /// Found stopped, and out of the allocator until it rings.
    pub is_suspended: bool,
}

impl Job {
    pub fn core(&self, core: Core) -> CoreSlot<'_> {
        self.region
            .core(core)
            .expect("every region has all of the daemon's cores")
    }

    /// Asks the job to look at its region.
    pub fn poke(&self) {
        // A full socket has a poke in it already.
        let _ = descriptors::send(&self.stream, &[POKE], &[]);
    }

    /// The id of `worker` in the daemon's PID namespace, if it is a thread of this job.
    pub fn thread(&mut self, worker: Worker) -> Option<Tid> {
        let claimed = self.region.worker(worker)?.tid();
        if self.shares_pid_namespace {
            return process::has_thread(self.pid, claimed).then_some(claimed);
        }
        match self.threads.get(&worker) {
            Some(&(known, tid)) if known == claimed && process::has_thread(self.pid, tid) => {
                Some(tid)
            }
            _ => {
                // A job could name a new thread each time. Its workers pin themselves meanwhile.
                let start = Some(clock::now()).filter(|&now| now >= self.may_look_up_at)?;
                let found = process::find_thread(self.pid, claimed);
                let took = clock::now() - start;
                if took > QUICK_LOOK_UP || found.is_err() {
                    self.may_look_up_at = start + 20 * took;
                }
                let tid = found.ok()?;
                self.threads.insert(worker, (claimed, tid));
                Some(tid)
            }
        }
    }

    /// Replaces `waiting` by the sleeping workers that could use a core, most critical first.
    pub fn list_waiting(&self, ranked: &mut Vec<(bool, Wish, Worker)>, waiting: &mut Vec<Waiting>) {
        let critical = self.region.critical();
        ranked.clear();
        for (worker, slot) in self.region.workers() {
            let wish = slot.wish();
            if wish != Wish::Nothing && slot.word().load() == WorkerState::Asleep {
                let is_critical = critical == Some(worker) && wish != Wish::Start;
                ranked.push((!is_critical, wish, worker));
            }
        }
        ranked.sort_unstable();
        // Surplus workers are worth listing only for their affinity.
        ranked.truncate(2 * self.limits.max_cores);
        waiting.clear();
        waiting.extend(ranked.iter().map(|&(_, wish, worker)| Waiting {
            has_thread: wish != Wish::Start,
            worker: WorkerId(worker.0.into()),
            last_core: self.last_core(worker).map(|core| CoreId(core.0.into())),
        }));
    }

    pub fn last_core(&self, worker: Worker) -> Option<Core> {
        self.region.worker(worker).and_then(WorkerSlot::last_core)
    }

    /// The thread to pin if `worker` is to be on `core`. None if there is nothing to do.
    fn thread_to_pin(
        &mut self,
        worker: Worker,
        core: Core,
        cpu: Option<Cpu>,
    ) -> Option<(Tid, Cpu)> {
        let cpu = cpu.filter(|_| {
            self.region
                .worker(worker)
                .is_some_and(|it| it.pinned_to() != Some(core))
        })?;
        Some((self.thread(worker)?, cpu))
    }

    /// Pins a sleeping worker, gives it `core` and wakes it. False if it is not asleep.
    pub fn seat(&mut self, worker: Worker, core: Core, cpu: Option<Cpu>) -> bool {
        let pin = self.thread_to_pin(worker, core, cpu);
        let Some(slot) = self.region.worker(worker) else {
            return false;
        };
        let Some(claim) = slot.word().claim() else {
            return false;
        };
        pin_claimed(slot, core, pin);
        self.core(core).expect_start();
        self.core(core).word().grant(Some(worker));
        claim.seat(core);
        futex::wake(slot.word().futex());
        true
    }

    /// Pins a sleeping worker, and lets it take `core` when its bell rings. None if it is awake.
    pub fn promise(&mut self, worker: Worker, core: Core, cpu: Option<Cpu>) -> Option<Bell> {
        let pin = self.thread_to_pin(worker, core, cpu);
        let slot = self.region.worker(worker)?;
        if pin.is_some() {
            let claim = slot.word().claim()?;
            pin_claimed(slot, core, pin);
            drop(claim);
        }
        self.core(core).idle().reset();
        self.core(core).expect_start();
        self.core(core).word().promise(worker);
        Some(self.first_bell.of(worker))
    }

    /// Moves a running worker that has lost its core onto `refuge`: the job's other CPUs. If it has
    /// none, the worker may run wherever it could without Minos.
    pub fn evict(&mut self, worker: Worker, refuge: &CpuSet) {
        let Some(tid) = self.thread(worker) else {
            return;
        };
        let Some(slot) = self.region.worker(worker) else {
            return;
        };
        if slot.is_applications() && slot.pinned_to().is_none() {
            return;
        }
        let is_free = slot.is_applications() || refuge.is_empty();
        let _ = affinity::set(tid, if is_free { &self.limits.cpus } else { refuge });
        slot.set_pinned_to(None);
    }

    /// Lets every worker run on all of the job's CPUs, those that were evicted too.
    pub fn unpin_all(&mut self) {
        for worker in Vec::from_iter(self.region.workers().map(|(worker, _)| worker)) {
            self.evict(worker, &CpuSet::default());
        }
    }

    /// How long the job held `core`, and for how much of that it had no work, from `since` to `end`.
    pub fn tenure(&self, core: Core, since: u64, end: u64) -> (Duration, Duration) {
        let total = end.saturating_sub(since);
        let idle = self.core(core).idle().total(end).min(total);
        (Duration::from_nanos(total), Duration::from_nanos(idle))
    }
}

fn pin_claimed(slot: WorkerSlot<'_>, core: Core, pin: Option<(Tid, Cpu)>) {
    if let Some((tid, cpu)) = pin {
        // If this fails the worker tries for itself when it wakes.
        slot.set_pinned_to(affinity::pin(tid, cpu).ok().map(|()| core));
    }
}
