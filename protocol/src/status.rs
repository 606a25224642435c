//! What the daemon reports about itself. `minos status --json` prints it as it is.

use std::fmt;

use minos_host::text::printable;
use serde::{Deserialize, Serialize};

/// The daemon's cores and jobs at one moment.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Status {
    /// The policy's name.
    pub policy: String,
    /// Whether the cores are virtual, so that nothing is pinned.
    pub virtual_cpus: bool,
    /// Every core that the daemon manages.
    pub cores: Vec<CoreStatus>,
    /// Every job, oldest first.
    pub jobs: Vec<JobStatus>,
}

/// One core.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct CoreStatus {
    /// The CPU number.
    pub cpu: u32,
    /// The process that holds it.
    pub job: Option<i32>,
    /// The thread that is on it. None if the core is free or willing to yield.
    pub worker: Option<i32>,
}

/// One job.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct JobStatus {
    /// A number that this daemon gives to no other job.
    pub id: u64,
    /// The process.
    pub pid: i32,
    /// What the job calls itself. Untrusted text.
    pub name: String,
    /// The cores that it could use now.
    pub demand: u32,
    /// The CPUs that it holds.
    pub cores: Vec<u32>,
    /// Its standing under the priority scheme, in cores above or below its fair share.
    pub credit: f64,
    /// What it has used so far.
    #[serde(flatten)]
    pub usage: Usage,
}

/// One line for people.
impl fmt::Display for JobStatus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Usage {
            elapsed_s,
            work_s,
            waste_s,
            reallocations,
            average_allocation,
            ..
        } = self.usage;
        let affinity = self
            .usage
            .affinity_percent
            .map_or("unavailable".into(), |it| format!("{it:.0}%"));
        write!(
            f,
            "{}: measured {elapsed_s:.3}s on {average_allocation:.2} cores, work {work_s:.3}s, \
             waste {waste_s:.3}s, reallocations {reallocations}, affinity {affinity}",
            printable(&self.name),
        )
    }
}

/// The terms of the paper's equation 1, as the daemon measured them.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Usage {
    /// Seconds since the job joined.
    pub elapsed_s: f64,
    /// Core-seconds held with work to do.
    pub work_s: f64,
    /// Core-seconds held with none.
    pub waste_s: f64,
    /// Times that it was given a core.
    pub reallocations: u64,
    /// The share of those in which the worker had last run on that core. None before the first.
    pub affinity_percent: Option<f64>,
    /// Cores held, averaged over its life.
    pub average_allocation: f64,
    /// Reallocations in which the departing worker woke this job's directly.
    pub direct_handoffs: u64,
    /// Times that it kept a revoked core past the deadline.
    pub evictions: u64,
}
