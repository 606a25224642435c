//! A machine in a few figures, and how it compares with the paper's.

use serde::{Deserialize, Serialize};

use crate::store::Record;
use crate::{Estimate, paper};

/// The 80386 takes two cycles to add or xor two registers.
const SYMMETRY_OPERATIONS_PER_US: f64 = paper::CLOCK_MHZ / 2.0;

/// What `minos calibrate` measures.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Profile {
    /// Rises when a field goes or changes its meaning.
    pub version: u32,
    /// `measured`, or `quoted` for the Symmetry.
    pub method: String,
    /// Dependent register operations per microsecond.
    pub operations_per_us: Estimate,
    /// The largest cache that a core has to itself.
    pub cache_bytes: usize,
    /// The last-level cache, if the host describes it.
    pub last_level_bytes: Option<usize>,
    /// One cache line.
    pub line_bytes: usize,
    /// One load from memory.
    pub miss_ns: Estimate,
    /// Handing a core over.
    pub path_us: Estimate,
    /// What a reader must know about these figures.
    pub notes: Vec<String>,
}

/// A machine against the Symmetry. Above 1, it is faster or larger.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Factors {
    /// Processor speed, the model's s.
    pub speed: f64,
    /// Cache size, the model's c.
    pub cache: f64,
    /// The Symmetry's miss time over this machine's.
    pub miss: f64,
    /// The Symmetry's path cost over this machine's.
    pub path: f64,
    /// The Symmetry's time to refill its whole cache over this machine's.
    pub refill: f64,
}

impl Profile {
    /// The paper's machine.
    pub fn symmetry() -> Self {
        let quoted = |mean| Estimate {
            mean,
            ci95: None,
            samples: 1,
        };
        Self {
            version: Self::VERSION,
            method: "quoted".into(),
            operations_per_us: quoted(SYMMETRY_OPERATIONS_PER_US),
            cache_bytes: paper::CACHE_BYTES,
            last_level_bytes: Some(paper::CACHE_BYTES),
            line_bytes: paper::LINE_BYTES,
            miss_ns: quoted(paper::MISS_US * 1e3),
            path_us: quoted(paper::PATH_US),
            notes: Vec::new(),
        }
    }

    /// How this machine compares with the Symmetry.
    pub fn factors(&self) -> Factors {
        let symmetry = Self::symmetry();
        Factors {
            speed: self.operations_per_us.mean / symmetry.operations_per_us.mean,
            cache: self.cache_bytes as f64 / symmetry.cache_bytes as f64,
            miss: symmetry.miss_ns.mean / self.miss_ns.mean,
            path: symmetry.path_us.mean / self.path_us.mean,
            refill: symmetry.refill_us() / self.refill_us(),
        }
    }

    /// The time to fill the cache, one miss after another.
    pub fn refill_us(&self) -> f64 {
        self.cache_bytes as f64 / self.line_bytes as f64 * self.miss_ns.mean / 1e3
    }
}

impl Record for Profile {
    const KIND: &'static str = "host";
    const VERSION: u32 = 1;

    fn check(&self) -> Result<(), String> {
        let figures = [
            ("operations_per_us", self.operations_per_us.mean),
            ("cache_bytes", self.cache_bytes as f64),
            ("line_bytes", self.line_bytes as f64),
            ("miss_ns", self.miss_ns.mean),
            ("path_us", self.path_us.mean),
        ];
        match figures
            .iter()
            .find(|(_, value)| !(1e-6..1e12).contains(value))
        {
            Some((name, _)) => Err(format!("{name} is out of range")),
            None => Ok(()),
        }
    }
}
