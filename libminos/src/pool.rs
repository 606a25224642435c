//! Everything that the workers of one runtime share.

use std::io;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use crossbeam::utils::CachePadded;
use minos_host::{CpuSet, Tid, affinity};
use minos_protocol::message::{Join, Weight};
use nix::sys::eventfd::{EfdFlags, EventFd};
use parking_lot::{Mutex, MutexGuard, RwLock};

use crate::cores::{Link, Roster};
use crate::fork;
use crate::threads::{Queues, Reserve};

/// A runtime's options, with the defaults filled in.
pub(crate) struct Settings {
    pub name: String,
    pub max_cores: Option<NonZeroUsize>,
    pub weight: Option<Weight>,
    pub prints_stats: bool,
    /// It is part of a `minos run` job, whose supervisor counts and confines its workers.
    pub is_supervised: bool,
    pub stack_size: usize,
    pub daemon: Seek,
    /// The CPUs that the job may run on. The steward keeps this up to date.
    pub allowed: RwLock<CpuSet>,
    pub started_on: CpuSet,
}

/// Where a job looks for a daemon.
#[derive(Clone, Debug, Default)]
pub(crate) enum Seek {
    #[default]
    Usual,
    At(PathBuf),
    Nowhere,
}

impl Settings {
    /// Where to apply, and with what.
    pub fn application(&self) -> Option<(PathBuf, Join)> {
        let path = match &self.daemon {
            Seek::Usual if !self.is_supervised => minos_protocol::socket::default_path(),
            Seek::At(path) => path.clone(),
            Seek::Usual | Seek::Nowhere => return None,
        };
        let max_cores = self.max_cores.and_then(|cores| cores.try_into().ok());
        Some((
            path,
            Join {
                max_cores,
                weight: self.weight,
                ..Join::new(&self.name, &self.allowed.read())
            },
        ))
    }

    /// Lets `thread` run on its `own` CPUs or, if it has none, on the job's.
    pub fn unpin(&self, thread: Tid, own: Option<&CpuSet>) {
        if self.is_supervised {
            return;
        }
        let allowed = self.allowed.read();
        // Whoever has changed the job's CPUs since it started overrules the thread.
        let overruled = |own: &CpuSet| {
            if *allowed == self.started_on {
                own.clone()
            } else {
                own.intersection(&allowed)
            }
        };
        let own = own.map(overruled).filter(|own| !own.is_empty());
        let _ = affinity::set(thread, own.as_ref().unwrap_or(&allowed));
    }
}

pub(crate) struct Pool {
    pub settings: Settings,
    pub queues: Queues,
    pub stacks: Arc<Reserve>,
    /// How many workers have a thread to resume and no core. A copy of the roster's count.
    pub ready_workers: CachePadded<AtomicUsize>,
    roster: CachePadded<Mutex<Roster>>,
    pub steward_alarm: EventFd,
    generation: fork::Generation,
}

impl Pool {
    pub fn new(settings: Settings, link: Link) -> io::Result<Arc<Self>> {
        Ok(Arc::new(Self {
            stacks: Arc::new(Reserve::new(settings.stack_size)),
            settings,
            queues: Queues::default(),
            ready_workers: CachePadded::default(),
            roster: CachePadded::new(Mutex::new(Roster::new(link))),
            steward_alarm: EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK)?,
            generation: fork::Generation::current(),
        }))
    }

    /// The roster, for reading. Changes go through [`Pool::change`].
    pub fn roster(&self) -> MutexGuard<'_, Roster> {
        self.refuse_fork_child();
        self.roster.lock()
    }

    pub fn has_ready_workers(&self) -> bool {
        self.ready_workers.load(Ordering::Relaxed) > 0
    }

    pub fn wake_steward(&self) {
        // Fails only if the counter is full, and then the steward is awake anyway.
        let _ = self.steward_alarm.write(1);
    }

    /// Whether this is a copy, in a fork child, of a pool whose workers stayed with the parent.
    pub fn is_inherited(&self) -> bool {
        self.generation != fork::Generation::current()
    }

    /// The child shares the parent's region, so it must not get as far as writing there.
    pub fn refuse_fork_child(&self) {
        if self.is_inherited() {
            crate::fail(
                format_args!("a fork child used its parent's runtime, whose workers it lacks"),
                "fork outside any Minos call, or exec or exit before that call returns",
            );
        }
    }
}
