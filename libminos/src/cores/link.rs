//! Where a job's cores come from: a daemon, or the job itself.
//!
//! A job on its own has a private region in which it holds every core for good, so the rest of
//! the runtime works the same either way.

use std::io;
use std::num::{NonZeroU32, NonZeroUsize};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::Duration;

use minos_host::{Cpu, CpuSet, Pid, Tid, affinity, cgroup, futex};
use minos_protocol::message::{Join, Reply, Request};
use minos_protocol::socket::{Call, ClientError};
use minos_protocol::{
    Belfry, Bell, BellWord, BoardView, Core, CoreSlot, Region, Shape, Worker, WorkerSlot,
    WorkerState,
};

use crate::pool::Settings;

/// How long a job waits for the rest of a welcome that has begun to arrive.
const PATIENCE: Duration = Duration::from_millis(100);

/// The daemon cuts names to fewer characters than this anyway.
const NAME_CHARS: usize = 256;

pub(crate) struct Link {
    pub region: Region,
    pub max_cores: usize,
    pub daemon: Option<Daemon>,
}

pub(crate) struct Daemon {
    pub id: u64,
    pub path: std::path::PathBuf,
    /// By core.
    pub cpus: Vec<Cpu>,
    pub stream: UnixStream,
    pub board: BoardView,
    belfry: Belfry,
    pins: bool,
    doorbell: OwnedFd,
    first_bell: Bell,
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

    /// Asks to join the daemon at `path`.
    pub fn apply(path: &Path, settings: &Settings) -> Result<Call, ClientError> {
        let join = Join {
            name: settings.name.chars().take(NAME_CHARS).collect(),
            max_cores: settings
                .max_cores
                .and_then(|cores| NonZeroU32::try_from(cores).ok()),
            cpus: settings.allowed.read().to_string(),
        };
        Call::start(path, &Request::Join(join))
    }

    /// Takes the daemon's answer to [`Self::apply`].
    pub fn join(call: Call) -> Result<Self, ClientError> {
        let answer = call.finish(PATIENCE)?;
        let (Reply::Welcome(welcome), Ok([region, board, belfry, doorbell])) =
            (answer.reply, <[OwnedFd; 4]>::try_from(answer.descriptors))
        else {
            return Err(ClientError::Unexpected);
        };
        if welcome.cpus.len() != usize::from(welcome.shape.cores) || welcome.max_cores == 0 {
            return Err(ClientError::Unexpected);
        }
        answer.stream.set_nonblocking(true)?;
        Ok(Self {
            region: Region::map(region.as_fd(), welcome.shape)?,
            max_cores: welcome.max_cores as usize,
            daemon: Some(Daemon {
                id: welcome.id,
                path: answer.path,
                cpus: welcome.cpus.into_iter().map(Cpu).collect(),
                stream: answer.stream,
                board: BoardView::map(board.as_fd())?,
                belfry: Belfry::map(belfry.as_fd(), welcome.bells)?,
                pins: !welcome.virtual_cpus,
                doorbell,
                first_bell: Bell(welcome.first_bell),
            }),
        })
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
        self.daemon.as_ref().is_some_and(|daemon| daemon.pins)
    }

    /// The CPU that a worker on `core` is pinned to, if workers are pinned.
    pub fn cpu(&self, core: Core) -> Option<Cpu> {
        Some(self.daemon.as_ref().filter(|daemon| daemon.pins)?.cpus[core.index()])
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
        if let Some(daemon) = &self.daemon
            && self.region.doorbell().press()
        {
            let _ = nix::unistd::write(&daemon.doorbell, &1u64.to_ne_bytes());
        }
    }

    /// Tells another job's worker that `core` is free for it. False if it does not listen.
    pub fn ring_successor(&self, bell: Bell, core: Core) -> bool {
        let word = self
            .daemon
            .as_ref()
            .and_then(|daemon| daemon.belfry.word(bell));
        word.filter(|word| word.ring(core))
            .map(|word| futex::wake(word.futex()))
            .is_some()
    }

    /// The bell of one of this job's workers, if there is one that it can hear.
    pub fn bell(&self, worker: Worker) -> Option<BellWord<'_>> {
        let daemon = self.daemon.as_ref().filter(|_| futex::can_wait_either())?;
        daemon.belfry.word(daemon.first_bell.of(worker))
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
