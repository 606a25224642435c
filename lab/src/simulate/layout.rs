//! Simulated machines with sockets, shared caches and hardware threads.

use std::fmt;
use std::str::FromStr;

use minos_policies::{Distance, Topology};

use super::Setup;

/// An assumption: how much longer work takes while a sibling is busy, in percent of its time
/// alone. Two threads then do 1.25 times the work of one.
pub(super) const SHARED_CORE_PERCENT: u64 = 160;

const PRESETS: [(&str, Layout); 3] = [
    ("server-64", Layout::new(1, 4, 8, 2)),
    ("server-256", Layout::new(2, 8, 8, 2)),
    ("server-1024", Layout::new(8, 1, 64, 2)),
];

/// The shape of a machine. Parse it from a preset's name or from `SOCKETSxCORESxTHREADS`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Layout {
    sockets: usize,
    caches_per_socket: usize,
    cores_per_cache: usize,
    threads: usize,
}

/// An assumption: the penalty of a move, in percent of P_NA.
pub(super) fn penalty_percent(distance: Distance) -> u64 {
    match distance {
        Distance::Sibling => 40,
        Distance::Same | Distance::Cache => 100,
        Distance::Node => 200,
        Distance::Remote => 400,
    }
}

impl Layout {
    const fn new(sockets: usize, caches: usize, cores: usize, threads: usize) -> Self {
        Self {
            sockets,
            caches_per_socket: caches,
            cores_per_cache: cores,
            threads,
        }
    }

    pub(super) fn topology(self) -> Topology {
        Topology::uniform(
            self.sockets,
            self.caches_per_socket,
            self.cores_per_cache,
            self.threads,
        )
    }

    pub(super) fn note(self) -> String {
        let [sibling, cache, node, remote] = [
            Distance::Sibling,
            Distance::Cache,
            Distance::Node,
            Distance::Remote,
        ]
        .map(penalty_percent);
        format!(
            "The topology is {self}, with {} cores to a last-level cache. Assumed: a move costs \
             {sibling}% of P_NA to a sibling, {cache}% within a cache, {node}% within a socket and \
             {remote}% beyond, and work takes {SHARED_CORE_PERCENT}% as long beside a busy sibling.",
            self.cores_per_cache
        )
    }
}

impl fmt::Display for Layout {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let cores = self.caches_per_socket * self.cores_per_cache;
        write!(f, "{}x{cores}x{}", self.sockets, self.threads)
    }
}

impl FromStr for Layout {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim().to_ascii_lowercase();
        if let Some(&(_, preset)) = PRESETS.iter().find(|(name, _)| *name == text) {
            return Ok(preset);
        }
        let numbers: Result<Vec<usize>, _> = text.split('x').map(str::parse).collect();
        match numbers.as_deref() {
            Ok(
                &[
                    sockets @ 1..=usize::MAX,
                    cores @ 1..=usize::MAX,
                    threads @ 1..=2,
                ],
            ) if sockets.saturating_mul(cores) <= Setup::MOST_CORES / threads => {
                Ok(Self::new(sockets, 1, cores, threads))
            }
            _ => Err(format!(
                "use {}, or sockets x cores x threads such as 2x16x2, with 1 or 2 threads and \
                 1 to {} processors in all",
                PRESETS.map(|(name, _)| name).join(", "),
                Setup::MOST_CORES
            )),
        }
    }
}
