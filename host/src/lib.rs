//! The Linux interfaces that Minos uses, as safe functions.

pub mod affinity;
pub mod cgroup;
pub mod clock;
pub mod counters;
mod cpu_set;
pub mod descriptors;
pub mod futex;
mod ids;
pub mod memory;
pub mod process;
pub mod sched;
pub mod terminal;
#[cfg(test)]
mod testing;
pub mod text;
pub mod topology;

pub use cpu_set::{CpuSet, ParseCpuSetError};
pub use ids::{Cpu, Pid, Tid};
