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

use super::settings::Settings;

/// Every worker number that a core word can hold.
pub(super) const MAX_WORKERS: u16 = u16::MAX;

pub(crate) struct Link {
    pub region: Region,
    /// Slots for the workers that the daemon's region has no room for. Only the job seats those.
    overflow: Region,
    pub max_cores: usize,
    pub daemon: Option<Membership>,
}

impl Link {
    pub fn on_its_own(settings: &Settings) -> io::Result<Self> {
        let usable = || {
            let quota = cgroup::cpu_quota(Pid::current()).unwrap_or(usize::MAX);
            settings.allowed().len().min(quota).max(1)
        };
        let shape = Shape::for_cores(match settings.has_left() {
            true => Shape::MAX_CORES,
            false => settings.max_cores.map_or_else(usable, NonZeroUsize::get),
        });
        let region = Region::private(shape)?;
        region.cores().for_each(|(_, slot)| slot.word().grant(None));
        Self::new(region, shape.cores.into(), None)
    }

    pub fn managed((region, daemon): (Region, Membership)) -> io::Result<Self> {
        Self::new(region, daemon.max_cores, Some(daemon))
    }

    fn new(region: Region, max_cores: usize, daemon: Option<Membership>) -> io::Result<Self> {
        let overflow = Region::private(Shape {
            workers: MAX_WORKERS,
            ..region.shape()
        })?;
        Ok(Self {
            region,
            overflow,
            max_cores,
            daemon,
        })
    }

    fn region_of(&self, worker: Worker) -> &Region {
        match worker.0 < self.region.shape().workers {
            true => &self.region,
            false => &self.overflow,
        }
    }

    pub fn register(&self, worker: Worker, tid: Tid, is_applications: bool) {
        self.region_of(worker)
            .register(worker, tid, is_applications);
    }

    pub fn core(&self, core: Core) -> CoreSlot<'_> {
        self.region.core(core).expect("cores come from this region")
    }

    pub fn worker(&self, worker: Worker) -> WorkerSlot<'_> {
        let slot = self.region_of(worker).worker(worker);
        slot.expect("workers are numbered below the limit")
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

    /// Whether the calling thread is on another CPU than that of `core`.
    pub fn is_caller_astray(&self, core: Core) -> bool {
        (self.cpu(core)).is_some_and(|cpu| affinity::current().is_some_and(|it| it != cpu))
    }

    /// Pins `worker`, unless it is there already.
    pub fn pin(&self, worker: Worker, core: Core) {
        let slot = self.worker(worker);
        if let Some(cpu) = self.cpu(core).filter(|_| slot.pinned_to() != Some(core)) {
            // First, so that the daemon can free the worker even if the job is stopped in between.
            slot.set_pinned_to(Some(core));
            // If the CPU has gone, the worker runs where it can until the daemon notices.
            if affinity::pin(slot.tid(), cpu).is_err() {
                slot.set_pinned_to(None);
            }
        }
    }

    /// Lets `worker`, which is `tid`, run on its `own` CPUs or on the job's.
    pub fn unpin(&self, worker: Worker, tid: Tid, own: Option<&CpuSet>, settings: &Settings) {
        settings.unpin(tid, own);
        self.worker(worker).set_pinned_to(None);
    }

    /// Whether the daemon must be rung about a core that has just been offered.
    pub fn is_offer_wanted(&self) -> bool {
        let daemon = self.daemon.as_ref();
        daemon.is_some_and(|it| it.board.is_offer_wanted())
    }

    pub fn is_anyone_asking(&self) -> bool {
        let daemon = self.daemon.as_ref();
        daemon.is_some_and(|it| it.board.is_anyone_asking())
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
        self.region.worker(worker)?;
        self.daemon.as_ref()?.bell(worker)
    }

    /// Sleeps until `worker` is seated, recalled or, if it `listens`, rung.
    pub fn sleep(&self, worker: Worker, listens: bool) {
        let word = self.worker(worker).word();
        let state @ (WorkerState::Asleep | WorkerState::Claimed) = word.load() else {
            return;
        };
        match self.bell(worker).filter(|bell| listens && !bell.is_deaf()) {
            Some(bell) => futex::wait_either(
                word.futex(),
                state.bits(),
                (bell.futex(), BellWord::LISTENING),
                None,
            ),
            None => futex::wait(word.futex(), state.bits(), None),
        };
    }

    pub fn wake(&self, worker: Worker) {
        futex::wake(self.worker(worker).word().futex());
    }
}
