//! The host's Table 1. `minos penalties --json` prints it as it is.

use minos_apps::App;
use serde::{Deserialize, Serialize};

use crate::Estimate;
use crate::store::Record;

/// Cache penalties measured on this host.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Report {
    /// Rises when a field goes or changes its meaning.
    pub version: u32,
    /// Always `measured`.
    pub method: String,
    /// The CPU that the applications ran on.
    pub cpu: u32,
    /// The CPU that they were moved to, if there was one.
    pub other_cpu: Option<u32>,
    /// How much memory a flush reads.
    pub flush_bytes: usize,
    /// The path cost of handing a core over.
    pub path_us: Estimate,
    /// One per quantum and application.
    pub rows: Vec<Row>,
    /// A program of known working set, at rising sizes. Empty in older results.
    #[serde(default)]
    pub sweep: Vec<SweepPoint>,
    /// How long a line took to come from the old core, in the moves of `rows`. None with one CPU.
    #[serde(default)]
    pub fetch_ns: Option<f64>,
    /// The moves that `rows` leave out, for each application that had any.
    #[serde(default)]
    pub far_moves: Vec<FarMove>,
    /// The data caches of `cpu`, nearest first, as far as the host describes them.
    #[serde(default)]
    pub caches: Vec<CacheSize>,
    /// The same method on a known footprint.
    pub validation: Validation,
    /// The figures on the paper's machine, if they were asked for.
    pub symmetry: Option<Rescaled>,
    /// What a reader must know, such as why a counter is unavailable.
    pub notes: Vec<String>,
}

/// One application at one rescheduling interval.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Row {
    /// The interval Q.
    pub quantum_ms: f64,
    /// The application that was measured.
    pub app: App,
    /// How long it ran before each switch, at least.
    pub warm_up_ms: f64,
    /// How much of its work after each switch was timed.
    pub window_ms: f64,
    /// P_NA: after a cache flush.
    pub no_affinity: Penalty,
    /// After a true move to another core. None with one CPU.
    pub moved: Option<Penalty>,
    /// P_A after MATRIX, MVA and GRAVITY.
    pub affinity: [Penalty; 3],
}

impl Row {
    /// The P_NA that predictions use: that of a true move if there was one, else the flush's.
    pub(crate) fn cold_us(&self) -> f64 {
        self.moved.as_ref().unwrap_or(&self.no_affinity).us.mean
    }
}

/// The penalties of a program that goes once through a working set after each switch.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SweepPoint {
    /// The size of the working set.
    pub bytes: usize,
    /// P_NA: after a cache flush.
    pub no_affinity: Penalty,
    /// After a true move to another core. None with one CPU.
    pub moved: Option<Penalty>,
}

/// Moves during which the two CPUs were further apart than at their nearest, as virtual ones can be.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct FarMove {
    /// The application that was moved.
    pub app: App,
    /// Their part of all its moves.
    pub share: f64,
    /// How long a line took to come from the old core.
    pub fetch_ns: f64,
    /// Their penalty, over its longest window.
    pub moved: Penalty,
}

/// One data cache, as the kernel describes it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct CacheSize {
    /// 1 for the cache nearest the CPU.
    pub level: u32,
    /// Its size.
    pub bytes: usize,
}

/// What one switch costs beyond a stationary one.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Penalty {
    /// The trimmed mean of the paired differences, slice by slice.
    pub us: Estimate,
    /// Their plain mean.
    pub untrimmed_us: Estimate,
    /// The differences in the counters, trimmed likewise.
    pub counters: Counts,
}

/// Extra events per switch. None is unavailable.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[allow(missing_docs)]
pub struct Counts {
    pub cycles: Option<Estimate>,
    pub instructions: Option<Estimate>,
    pub cache_misses: Option<Estimate>,
    pub task_clock_ns: Option<Estimate>,
    pub context_switches: Option<Estimate>,
    pub migrations: Option<Estimate>,
}

/// P_NA of a pointer chase, predicted and measured.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Validation {
    /// The chase's footprint in cache lines.
    pub lines: usize,
    /// One load from memory, timed on another chase that no cache holds.
    pub miss_ns: f64,
    /// One load of the chase when it is cached.
    pub hit_ns: f64,
    /// `lines` times the difference of the two.
    pub expected_us: f64,
    /// After a flush.
    pub measured_us: Estimate,
    /// With both sides stationary, where the truth is zero.
    pub null_us: Estimate,
}

/// A report's figures on the Symmetry.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Rescaled {
    /// What they were rescaled by.
    pub factors: crate::calibrate::Factors,
    /// The path cost.
    pub path_us: Estimate,
    /// One per cell of Table 1.
    pub cells: Vec<Cell>,
}

/// One penalty, three ways.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[allow(missing_docs)]
pub struct Cell {
    pub quantum_ms: f64,
    pub app: App,
    /// What ran in between. None for P_NA.
    pub after: Option<App>,
    pub measured_us: Estimate,
    pub rescaled_us: Estimate,
    /// None at a quantum that the paper did not try.
    pub published_us: Option<f64>,
}

impl Record for Report {
    const KIND: &'static str = "penalties";
    const VERSION: u32 = 1;

    fn check(&self) -> Result<(), String> {
        if self.rows.is_empty() {
            return Err("it has no rows".into());
        }
        if !self.rows.iter().all(|row| row.quantum_ms > 0.0) || self.path_us.mean <= 0.0 {
            return Err("a quantum or the path cost is not positive".into());
        }
        let sizes = self.sweep.iter().map(|it| it.bytes);
        if (sizes.chain(self.caches.iter().map(|it| it.bytes))).any(|bytes| bytes == 0) {
            return Err("a working set or a cache has no size".into());
        }
        let swept = (self.sweep.iter()).flat_map(|it| it.moved.iter().chain([&it.no_affinity]));
        let far = self.far_moves.iter().map(|it| &it.moved);
        let penalties = (self.rows.iter()).flat_map(|row| {
            row.affinity
                .iter()
                .chain([&row.no_affinity])
                .chain(&row.moved)
        });
        let mut estimates =
            (penalties.chain(swept).chain(far).map(|it| it.us)).chain([self.path_us]);
        let is_sound = |it: Estimate| {
            it.samples > 0 && it.mean.abs() < 1e12 && (0.0..1e12).contains(&it.ci95.unwrap_or(0.0))
        };
        match estimates.all(is_sound) {
            true => Ok(()),
            false => Err("a penalty or its interval is out of range".into()),
        }
    }
}
