//! Which jobs run together. Each workload gives a different rule its chance to help or to harm.

use std::time::Duration;

use serde::{Deserialize, Serialize};

/// The grain of a job that always wants every core: so coarse that its barriers do not matter.
const HOG_GRAIN: Duration = Duration::from_millis(3);

/// Jobs that share the cores.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Workload {
    /// Like the paper's mix 4: either job can use what the other leaves, some of the time.
    Pair,
    /// Like its mix 5: a core that is offered is taken at once, and has to be preempted.
    Hog,
    /// A job that wakes often has a choice of cores, as it would on a large machine.
    Crowd,
}

/// What a job does over and over. The lengths are means, and any may be zero.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Cycle {
    pub threads: usize,
    /// Work for all the threads, as the time that it takes if each has a core.
    pub burst: Duration,
    /// Work for the first thread.
    pub serial: Duration,
    pub wait: Duration,
}

impl Cycle {
    /// How long it takes on half of the cores, if nothing gets in the way.
    pub fn length(self) -> Duration {
        2 * self.burst + self.serial + self.wait
    }
}

impl Workload {
    /// In the order of a report.
    pub const ALL: [Self; 3] = [Self::Pair, Self::Hog, Self::Crowd];

    /// As in the JSON.
    pub fn name(self) -> &'static str {
        match self {
            Self::Pair => "pair",
            Self::Hog => "hog",
            Self::Crowd => "crowd",
        }
    }

    /// Its jobs, in words.
    pub fn summary(self) -> &'static str {
        match self {
            Self::Pair => {
                "two jobs that each repeat a parallel burst, a serial stretch and a wait, of one \
                 grain each"
            }
            Self::Hog => "one such job, and one that always wants every core",
            Self::Crowd => "two serial jobs per core, which work for one grain and wait for two",
        }
    }

    /// Whether Equipartition can give every job a core. If not, it only rotates them, and to beat
    /// it proves nothing.
    pub fn can_be_partitioned(self, cores: usize) -> bool {
        self.job_count(cores) <= cores
    }

    /// How long to time it. Short trials make for many rounds, but each needs four cycles, and jobs
    /// that rotate need several turns.
    pub(super) fn trial(self, shortest: Duration, grain: Duration) -> Duration {
        let factor = if self == Self::Crowd { 2 } else { 1 };
        (factor * shortest).max(16 * grain)
    }

    pub(super) fn job_count(self, cores: usize) -> usize {
        self.jobs(cores, Duration::ZERO).len()
    }

    pub(super) fn jobs(self, cores: usize, grain: Duration) -> Vec<Cycle> {
        let phased = Cycle {
            threads: cores,
            burst: grain,
            serial: grain,
            wait: grain,
        };
        let hog = Cycle {
            threads: cores,
            burst: HOG_GRAIN,
            serial: Duration::ZERO,
            wait: Duration::ZERO,
        };
        let serial = Cycle {
            threads: 1,
            burst: Duration::ZERO,
            serial: grain,
            wait: 2 * grain,
        };
        match self {
            Self::Pair => vec![phased; 2],
            Self::Hog => vec![phased, hog],
            Self::Crowd => vec![serial; 2 * cores],
        }
    }
}
