//! Benchmarks. Each row is measured beside its baseline, in alternating runs.

mod child;
mod decision;
mod jobs;
mod latency;
mod library;
mod openmp;
pub mod probe;
mod row;
mod watching;

use std::os::fd::BorrowedFd;
use std::path::Path;
use std::str::FromStr;

use minos_policies::Policy;
use minosd::{Config, Cpus, Loopback};
use serde::Serialize;

pub use row::{Row, Spread};

use crate::Error;
use crate::job::Launcher;
use crate::mix::Scale;

type Measure = fn(&Bench<'_>) -> Result<Vec<Row>, Error>;

const GROUPS: [(&str, Measure); 13] = [
    ("handoff", latency::handoff),
    ("wake", latency::new_demand),
    ("arrival", latency::arrival),
    ("join", library::join),
    ("spawn", library::spawn),
    ("threads", library::threads),
    ("openmp", openmp::rows),
    ("alone", jobs::alone),
    ("mixes", jobs::mixes),
    ("foreign", jobs::foreign),
    ("watching", watching::rows),
    ("decision", decision::rows),
    ("memory", library::memory),
];

/// Rows that are measured together. Parse one from its name.
#[derive(Clone, Copy, Debug)]
pub struct Group(usize);

impl Group {
    /// Every group, in the order of the table.
    pub fn all() -> impl Iterator<Item = Self> {
        (0..GROUPS.len()).map(Self)
    }

    /// The name that users type.
    pub fn name(self) -> &'static str {
        GROUPS[self.0].0
    }
}

impl FromStr for Group {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let found = Self::all().find(|group| group.name().eq_ignore_ascii_case(text.trim()));
        found.ok_or_else(|| format!("the groups are {}", GROUPS.map(|(name, _)| name).join(", ")))
    }
}

/// Every row, from one run on one host.
#[derive(Clone, Debug, Serialize)]
pub struct Report {
    /// The version of this format.
    pub version: u32,
    /// The daemon's policy.
    pub policy: &'static str,
    /// How many times each side of a row ran.
    pub rounds: usize,
    /// The median hand-off of a core between two jobs.
    pub handoff_us: Option<f64>,
    /// The median futex hop between two processes on one core.
    pub futex_hop_us: Option<f64>,
    /// In the order in which they were measured.
    pub rows: Vec<Row>,
}

/// What the rows share.
pub struct Bench<'a> {
    /// How to start an application.
    pub jobs: &'a Launcher,
    /// How to start a process that calls [`probe::main`].
    pub probes: &'a Launcher,
    /// The `minos` command.
    pub minos: &'a Path,
    /// The benchmark gives up, and cleans up, once this is readable.
    pub stop: BorrowedFd<'a>,
    /// How many times each side of a row runs.
    pub rounds: usize,
    /// The daemon's policy.
    pub policy: Policy,
    /// How much work each application does.
    pub scale: Scale,
}

impl Bench<'_> {
    /// Measures `groups`, and shows each to `progress` before it starts.
    pub fn measure(
        &self,
        groups: &[Group],
        mut progress: impl FnMut(Group),
    ) -> Result<Report, Error> {
        let mut rows = Vec::new();
        for &group in groups {
            progress(group);
            rows.extend(GROUPS[group.0].1(self)?);
        }
        let handoff = rows.iter().find(|row| row.name == latency::HANDOFF);
        Ok(Report {
            version: 1,
            policy: self.policy.name(),
            rounds: self.rounds,
            handoff_us: handoff.and_then(|row| Some(row.minos?.median)),
            futex_hop_us: handoff.and_then(|row| Some(row.baseline?.median)),
            rows,
        })
    }

    fn config(&self, cpus: Cpus) -> Config {
        let mut config = Config::default();
        (config.policy, config.cpus) = (self.policy, cpus);
        // A benchmark is for a fixed number of cores.
        config.avoids_busy_cpus = false;
        config
    }

    fn daemon(&self) -> Result<Loopback, Error> {
        Ok(Loopback::start(self.config(Cpus::Allowed))?)
    }

    /// Measures each side once per round, with the sides taking turns to go first.
    fn alternate<S: Copy, T, const N: usize>(
        &self,
        sides: [S; N],
        measure: impl FnMut(S) -> Result<T, Error>,
    ) -> Result<[Vec<T>; N], Error> {
        row::alternate(self.rounds, sides, measure)
    }
}
