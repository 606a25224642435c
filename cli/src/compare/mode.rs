//! The ways to run commands together.

use std::fmt;

use minos_host::CpuSet;
use minos_host::topology::Topology;
use serde::Serialize;

use crate::layout::count;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Mode {
    /// All at once, as they are
    Linux,
    /// All at once, with OMP_WAIT_POLICY=passive
    Passive,
    /// All at once, each on CPUs of its own, as with taskset
    Split,
    /// One after the other, in the order given
    Serial,
    /// All at once, each under `minos run`
    Minos,
}

impl Mode {
    pub const ALL: [Self; 5] = [
        Self::Linux,
        Self::Passive,
        Self::Split,
        Self::Serial,
        Self::Minos,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Linux => "linux",
            Self::Passive => "passive",
            Self::Split => "split",
            Self::Serial => "serial",
            Self::Minos => "minos",
        }
    }

    /// Its name in a sentence.
    pub fn phrase(self) -> &'static str {
        match self {
            Self::Linux => "plain Linux",
            Self::Passive => "OMP_WAIT_POLICY=passive",
            Self::Split => "a split with taskset",
            Self::Serial => "one after the other",
            Self::Minos => "Minos",
        }
    }

    /// Why it cannot run this many commands on this many CPUs.
    pub fn obstacle(self, commands: usize, cpus: usize) -> Option<String> {
        match self {
            Self::Split | Self::Serial if commands == 1 => {
                Some("the same as linux for one command".into())
            }
            Self::Split if cpus < commands => Some(format!(
                "{commands} commands cannot split {}",
                count(cpus, "CPU")
            )),
            _ => None,
        }
    }
}

impl fmt::Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// Divides `cpus` as a careful user would: evenly, keeping nodes, caches and cores together.
pub fn split(cpus: &CpuSet, parts: usize, topology: &Topology) -> Vec<CpuSet> {
    let lowest = |group: Option<&CpuSet>| group.and_then(|it| it.iter().next());
    let mut ordered = Vec::from_iter(cpus.iter());
    ordered.sort_by_key(|&cpu| {
        let (cache, core) = (topology.last_level_group(cpu), topology.siblings(cpu));
        (topology.node(cpu), lowest(cache), lowest(core))
    });
    let edge = |part: usize| (part * ordered.len()).div_ceil(parts);
    let share = |part| {
        ordered[edge(part)..edge(part + 1)]
            .iter()
            .copied()
            .collect()
    };
    (0..parts).map(share).collect()
}
