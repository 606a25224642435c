//! A runtime's options, with the defaults filled in.

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::{PoisonError, RwLock, RwLockReadGuard};

use minos_host::{CpuSet, Tid, affinity};
use minos_protocol::message::{Join, Weight};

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
    /// The CPUs that the job may run on. The monitor keeps this up to date.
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
    pub fn allowed(&self) -> RwLockReadGuard<'_, CpuSet> {
        self.allowed.read().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn allow(&self, cpus: CpuSet) {
        *self.allowed.write().unwrap_or_else(PoisonError::into_inner) = cpus;
    }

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
