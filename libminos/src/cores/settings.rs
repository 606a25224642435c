//! A runtime's options, with the defaults filled in.

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{PoisonError, RwLock, RwLockReadGuard};

use minos_host::{CpuSet, Tid, affinity};
use minos_protocol::message::{Command, Join, Weight};
use minos_protocol::socket::Search;

/// How long an idle core spins when no job wants it, in nanoseconds. Waking it costs a tenth of this.
const LINGER: u64 = 250_000;

pub(crate) struct Settings {
    pub name: String,
    pub max_cores: Option<NonZeroUsize>,
    pub weight: Option<Weight>,
    pub prints_stats: bool,
    /// It is part of a `minos run` job, whose supervisor counts and confines its workers.
    pub is_supervised: bool,
    pub stack_size: usize,
    /// Whether threads move between workers by the fast switch even while they are few.
    pub switches_fast: bool,
    pub daemon: Seek,
    pub search: Search,
    pub openmp: Option<OpenMp>,
    /// It has left the daemon for good, and runs every ready thread at once.
    pub has_left: AtomicBool,
    /// The CPUs that the job may run on. The monitor keeps this up to date.
    pub allowed: RwLock<CpuSet>,
    pub started_on: CpuSet,
}

/// How a runtime differs that serves an unmodified program's OpenMP.
#[derive(Clone, Debug)]
pub(crate) struct OpenMp {
    pub command: Option<Command>,
    pub linger: u64,
    pub must_leave: fn() -> bool,
    pub members: fn() -> usize,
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
    pub fn allowed(&self) -> RwLockReadGuard<'_, CpuSet> {
        self.allowed.read().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn allow(&self, cpus: CpuSet) {
        *self.allowed.write().unwrap_or_else(PoisonError::into_inner) = cpus;
    }

    pub fn linger(&self) -> u64 {
        self.openmp.as_ref().map_or(LINGER, |it| it.linger)
    }

    /// A team's members start with fresh thread-locals, as pthreads do.
    pub fn reuses_threads(&self) -> bool {
        self.openmp.is_none()
    }

    pub fn has_left(&self) -> bool {
        self.has_left.load(Ordering::Relaxed)
    }

    /// Where to apply, and with what.
    pub fn application(&self) -> Option<(PathBuf, Join)> {
        let path = match &self.daemon {
            _ if self.has_left() => return None,
            Seek::Usual if !self.is_supervised => self.search.path(),
            Seek::At(path) => path.clone(),
            Seek::Usual | Seek::Nowhere => return None,
        };
        let max_cores = self.max_cores.and_then(|cores| cores.try_into().ok());
        Some((
            path,
            Join {
                max_cores,
                weight: self.weight,
                command: self.openmp.as_ref().and_then(|it| it.command),
                ..Join::new(&self.name, &self.allowed())
            },
        ))
    }

    /// Lets `thread` run on its `own` CPUs or, if it has none, on the job's.
    pub fn unpin(&self, thread: Tid, own: Option<&CpuSet>) {
        if self.is_supervised {
            return;
        }
        let allowed = self.allowed();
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
