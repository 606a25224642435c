//! A thread pinned to one core, for measurements to run on.

use std::os::fd::BorrowedFd;
use std::{io, panic, thread};

use core_affinity::CoreId;
use minos_host::topology::Topology;
use minos_host::{Cpu, Tid, affinity};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use super::chase::Chase;
use crate::Error;

/// `core_affinity` keeps its mask in a `cpu_set_t`.
const FIXED_SET_CPUS: u32 = 1024;
/// Caches keep part of a sweep that is only a little larger than they are.
const CACHES_PER_FLUSH: usize = 4;
const FALLBACK_PRIVATE_BYTES: usize = 2 << 20;
const FALLBACK_LAST_LEVEL_BYTES: usize = 32 << 20;
const MAX_FLUSH_BYTES: usize = 1 << 30;

pub(crate) struct Rig<'a> {
    pub(crate) cpu: Cpu,
    /// The nearest other core that is not a hardware thread of this one.
    pub(crate) other_cpu: Option<Cpu>,
    pub(crate) topology: Topology,
    stop: BorrowedFd<'a>,
}

impl<'a> Rig<'a> {
    /// Calls `work` on a new thread, so that the caller is never pinned. Its threads inherit the pin.
    pub(crate) fn run<T: Send>(
        cpu: Option<Cpu>,
        stop: BorrowedFd<'a>,
        work: impl FnOnce(&Self) -> Result<T, Error> + Send,
    ) -> Result<T, Error> {
        let allowed = affinity::allowed()?;
        // The first CPU tends to take the most interrupts.
        let cpu = cpu.or(allowed.iter().last()).unwrap_or(Cpu(0));
        if !allowed.contains(cpu) {
            return Err(Error::CpuNotAllowed {
                cpu: cpu.0,
                allowed,
            });
        }
        let topology = Topology::host();
        let is_sibling = |other| topology.siblings(cpu).is_some_and(|it| it.contains(other));
        let others = allowed
            .iter()
            .filter(|&other| other != cpu && !is_sibling(other));
        let other_cpu = others.min_by_key(|other| other.0.abs_diff(cpu.0));
        let rig = Self {
            cpu,
            other_cpu,
            topology,
            stop,
        };
        thread::scope(|scope| {
            let pinned = thread::Builder::new().spawn_scoped(scope, || {
                pin_this_thread(cpu)?;
                work(&rig)
            })?;
            pinned
                .join()
                .unwrap_or_else(|payload| panic::resume_unwind(payload))
        })
    }

    pub(crate) fn check_stop(&self) -> Result<(), Error> {
        match poll(
            &mut [PollFd::new(self.stop, PollFlags::POLLIN)],
            PollTimeout::ZERO,
        ) {
            Ok(0) | Err(nix::Error::EINTR) => Ok(()),
            Ok(_) => Err(Error::Interrupted),
            Err(errno) => Err(io::Error::from(errno).into()),
        }
    }

    /// A chase that no cache holds.
    pub(crate) fn memory(&self) -> io::Result<Chase> {
        Chase::dense(self.flush_bytes())
    }

    pub(crate) fn flush_bytes(&self) -> usize {
        self.last_level_bytes()
            .saturating_mul(CACHES_PER_FLUSH)
            .clamp(1 << 20, MAX_FLUSH_BYTES)
    }

    /// How much to read so that a core's own caches hold nothing else.
    pub(crate) fn private_flush_bytes(&self) -> usize {
        let cache = self.topology.private_cache_bytes();
        (cache.unwrap_or(FALLBACK_PRIVATE_BYTES)).saturating_mul(CACHES_PER_FLUSH)
    }

    pub(crate) fn last_level_bytes(&self) -> usize {
        let cache = self.topology.last_level_cache_bytes();
        cache.unwrap_or(FALLBACK_LAST_LEVEL_BYTES)
    }

    pub(crate) fn notes(&self) -> Vec<String> {
        let unoptimised = cfg!(debug_assertions)
            .then_some("This is a debug build: use --release for figures to keep.");
        let unknown = (self.topology.last_level_cache_bytes().is_none()).then_some(
            "The host does not give its last-level cache's size, so a flush may leave some of it.",
        );
        unoptimised
            .into_iter()
            .chain(unknown)
            .map(String::from)
            .collect()
    }
}

fn pin_this_thread(cpu: Cpu) -> io::Result<()> {
    match cpu.0 < FIXED_SET_CPUS && core_affinity::set_for_current(CoreId { id: cpu.0 as usize }) {
        true => Ok(()),
        // This call takes any CPU, and says why if it fails too.
        false => affinity::pin(Tid::current(), cpu),
    }
}
