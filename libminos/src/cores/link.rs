//! Where a job's cores come from: a daemon, or the job itself.
//!
//! A job on its own has a private region in which it holds every core for good, so the rest of
//! the runtime works the same either way.

use std::io;
use std::num::NonZeroUsize;

use minos_host::{Cpu, CpuSet, Pid, Tid, affinity, cgroup, futex};
use minos_protocol::membership::Membership;
use minos_protocol::{
    Bell, BellWord, Core, CoreSlot, Region, Shape, Worker, WorkerSlot, WorkerState,
};

use crate::pool::Settings;

pub(crate) struct Link {
    pub region: Region,
    pub max_cores: usize,
    pub daemon: Option<Membership>,
}

impl Link {
    /// A link with room for at least `workers` workers.
    pub fn on_its_own(settings: &Settings, workers: usize) -> io::Result<Self> {
        let usable = || {
            let quota = cgroup::cpu_quota(Pid::current()).unwrap_or(usize::MAX);
            settings.allowed.read().len().min(quota).max(1)
        };
        let mut shape = Shape::for_cores(settings.max_cores.map_or_else(usable, NonZeroUsize::get));
        shape.workers = shape.workers.max(workers as u16);
        let region = Region::private(shape)?;
        region.cores().for_each(|(_, slot)| slot.word().grant(None));
        Ok(Self {
            region,
            max_cores: shape.cores.into(),
            daemon: None,
        })
    }

    pub fn managed((region, daemon): (Region, Membership)) -> Self {
        Self {
            region,
            max_cores: daemon.max_cores,
            daemon: Some(daemon),
        }
    }

    pub fn core(&self, core: Core) -> CoreSlot<'_> {
        self.region.core(core).expect("cores come from this region")
    }

    pub fn worker(&self, worker: Worker) -> WorkerSlot<'_> {
        self.region
            .worker(worker)
            .expect("the roster fits the region")
    }

    pub fn pins(&self) -> bool {
        self.daemon
            .as_ref()
            .is_some_and(|daemon| !daemon.is_virtual)
    }

    /// The CPU that a worker on `core` is pinned to, if workers are pinned.
    pub fn cpu(&self, core: Core) -> Option<Cpu> {
        Some(
            self.daemon
                .as_ref()
                .filter(|daemon| !daemon.is_virtual)?
                .cpus[core.index()],
        )
    }

    /// Pins `worker`, unless it is there already.
    pub fn pin(&self, worker: Worker, core: Core) {
        let slot = self.worker(worker);
        if let Some(cpu) = self.cpu(core).filter(|_| slot.pinned_to() != Some(core)) {
            // If the CPU has gone, the worker runs where it can until the daemon notices.
            slot.set_pinned_to(affinity::pin(slot.tid(), cpu).ok().map(|()| core));
        }
    }

    /// Lets `worker`, which is `tid`, run on its `own` CPUs or on the job's.
    pub fn unpin(&self, worker: Worker, tid: Tid, own: Option<&CpuSet>, settings: &Settings) {
        settings.unpin(tid, own);
        self.worker(worker).set_pinned_to(None);
    }

    pub fn ring_daemon(&self) {
        self.daemon
            .iter()
            .for_each(|daemon| daemon.ring(&self.region));
    }

    /// Tells another job's worker that `core` is free for it. False if it does not listen.
    pub fn ring_successor(&self, bell: Bell, core: Core) -> bool {
        self.daemon
            .as_ref()
            .is_some_and(|daemon| daemon.ring_successor(bell, core))
    }

    /// The bell of one of this job's workers, if there is one that it can hear.
    pub fn bell(&self, worker: Worker) -> Option<BellWord<'_>> {
        self.daemon.as_ref()?.bell(worker)
    }

    /// Sleeps until `worker` is seated, recalled or, if it `listens`, rung.
    pub fn sleep(&self, worker: Worker, listens: bool, deadline: Option<u64>) -> futex::Wake {
        let word = self.worker(worker).word();
        let state @ (WorkerState::Asleep | WorkerState::Claimed) = word.load() else {
            return futex::Wake::Word;
        };
        match self.bell(worker).filter(|bell| listens && !bell.is_deaf()) {
            Some(bell) => futex::wait_either(
                word.futex(),
                state.bits(),
                (bell.futex(), BellWord::LISTENING),
                deadline,
            ),
            None => futex::wait(word.futex(), state.bits(), deadline),
        }
    }

    pub fn wake(&self, worker: Worker) {
        futex::wake(self.worker(worker).word().futex());
    }
}
