//! Performance counters. Each one gives a value or the reason that it has none.

use std::io;

use perf_event::events::{Hardware, Software};
use perf_event::{Builder, Counter};

use crate::Pid;

#[cfg(test)]
mod tests;

/// Something that the kernel can count.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Event {
    /// Processor cycles in user mode.
    Cycles,
    /// Instructions retired in user mode.
    Instructions,
    /// Cache misses in user mode, on most processors those of the last level.
    CacheMisses,
    /// Nanoseconds on a CPU.
    TaskClock,
    /// Times that a thread left its CPU.
    ContextSwitches,
    /// Times that a thread changed CPU.
    Migrations,
}

impl Event {
    /// Every event, hardware first.
    pub const ALL: [Self; 6] = [
        Self::Cycles,
        Self::Instructions,
        Self::CacheMisses,
        Self::TaskClock,
        Self::ContextSwitches,
        Self::Migrations,
    ];

    /// Its name in JSON.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Cycles => "cycles",
            Self::Instructions => "instructions",
            Self::CacheMisses => "cache_misses",
            Self::TaskClock => "task_clock_ns",
            Self::ContextSwitches => "context_switches",
            Self::Migrations => "migrations",
        }
    }

    /// Whether it happens in the scheduler, so that a count of user mode alone is always zero.
    pub const fn is_in_kernel(self) -> bool {
        matches!(self, Self::ContextSwitches | Self::Migrations)
    }

    fn open(self, mut builder: Builder<'_>) -> Result<Counter, Unavailable> {
        builder.enabled(true).exclude_kernel(!self.is_in_kernel());
        let builder = match self {
            Self::Cycles => builder.kind(Hardware::CPU_CYCLES),
            Self::Instructions => builder.kind(Hardware::INSTRUCTIONS),
            Self::CacheMisses => builder.kind(Hardware::CACHE_MISSES),
            Self::TaskClock => builder.kind(Software::TASK_CLOCK),
            Self::ContextSwitches => builder.kind(Software::CONTEXT_SWITCHES),
            Self::Migrations => builder.kind(Software::CPU_MIGRATIONS),
        };
        builder
            .build()
            .map_err(|error| Unavailable::of(self, &error))
    }
}

/// Why a counter has no value. The message ends with the fix.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum Unavailable {
    #[error(
        "this processor or hypervisor offers no such counter (ENOENT); use bare metal or turn on the guest's virtual PMU"
    )]
    NoSuchCounter,
    #[error(
        "the kernel refuses it (EACCES); set the sysctl kernel.perf_event_paranoid to {paranoid} or less, or grant CAP_PERFMON"
    )]
    Restricted { paranoid: u8 },
    #[error(
        "a sandbox forbids it (EPERM); allow perf_event_open in the seccomp profile, or grant CAP_PERFMON"
    )]
    Forbidden,
    #[error(
        "perf_event_open is missing (ENOSYS); use a kernel with CONFIG_PERF_EVENTS, outside any sandbox that hides it"
    )]
    NoSystemCall,
    #[error("it never got a turn on the hardware; stop other profilers and try again")]
    NeverScheduled,
    #[error("{0}; see whether `perf stat true` works here")]
    Other(String),
}

impl Unavailable {
    fn of(event: Event, error: &io::Error) -> Self {
        match error.raw_os_error() {
            Some(libc::ENOENT) => Self::NoSuchCounter,
            Some(libc::EACCES) => Self::Restricted {
                paranoid: if event.is_in_kernel() { 1 } else { 2 },
            },
            Some(libc::EPERM) => Self::Forbidden,
            Some(libc::ENOSYS) => Self::NoSystemCall,
            _ => Self::Other(error.to_string()),
        }
    }
}

/// One running counter per [`Event`], as far as they open.
pub struct Counters([Result<Counter, Unavailable>; Event::ALL.len()]);

impl Counters {
    /// Counts the calling thread from now on.
    pub fn for_this_thread() -> Self {
        Self(Event::ALL.map(|event| event.open(Builder::new())))
    }

    /// Counts the main thread of `process`, and every thread and child that it starts from now on.
    /// The counts can be read after it has ended.
    pub fn for_process(process: Pid) -> Self {
        Self(Event::ALL.map(|event| {
            let mut builder = Builder::new().observe_pid(process.0);
            builder.inherit(true);
            event.open(builder)
        }))
    }

    /// The counts so far.
    pub fn read(&mut self) -> Reading {
        Reading(Event::ALL.map(|event| {
            let counter = self.0[event as usize].as_mut().map_err(|why| why.clone())?;
            let read = counter.read_count_and_time();
            let read = read.map_err(|error| Unavailable::of(event, &error))?;
            Ok(Tally {
                count: read.count,
                enabled_ns: read.time_enabled,
                running_ns: read.time_running,
            })
        }))
    }
}

/// Every counter at one moment.
#[derive(Clone, Debug)]
pub struct Reading([Result<Tally, Unavailable>; Event::ALL.len()]);

impl Reading {
    /// The count since opening, scaled up for any time that the counter was multiplexed out.
    pub fn get(&self, event: Event) -> Result<f64, Unavailable> {
        self.0[event as usize].clone()?.since(Tally::default())
    }

    /// The count since `earlier`, scaled by the multiplexing in that interval alone.
    pub fn since(&self, earlier: &Self, event: Event) -> Result<f64, Unavailable> {
        let at = event as usize;
        self.0[at].clone()?.since(earlier.0[at].clone()?)
    }
}

#[derive(Clone, Copy, Debug, Default)]
struct Tally {
    count: u64,
    enabled_ns: u64,
    running_ns: u64,
}

impl Tally {
    fn since(self, earlier: Self) -> Result<f64, Unavailable> {
        let count = self.count.saturating_sub(earlier.count) as f64;
        let enabled = self.enabled_ns.saturating_sub(earlier.enabled_ns) as f64;
        match self.running_ns.saturating_sub(earlier.running_ns) {
            0 => Err(Unavailable::NeverScheduled),
            running => Ok(count * (enabled / running as f64)),
        }
    }
}
