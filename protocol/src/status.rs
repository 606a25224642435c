//! What the daemon reports about itself. `minos status --json` prints it as it is.

use std::fmt;

use minos_host::text::printable;
use serde::{Deserialize, Serialize};

/// The daemon's cores and jobs at one moment.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Status {
    /// The policy's name.
    pub policy: String,
    /// Whether the cores are virtual, so that nothing is pinned.
    pub virtual_cpus: bool,
    /// Every core that the daemon manages.
    pub cores: Vec<CoreStatus>,
    /// Every job, oldest first.
    pub jobs: Vec<JobStatus>,
    /// The daemon itself.
    pub daemon: DaemonStatus,
    /// What all its jobs have used, those that have left included.
    pub totals: Totals,
}

/// What the daemon is, and what the kernel lets it do.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct DaemonStatus {
    /// The version of Minos that it comes from.
    pub release: String,
    /// Whether it may pin the workers of other users than its own.
    pub may_pin_others: bool,
    /// Whether it prepares direct hand-offs, which takes `futex_waitv`.
    pub hands_off_directly: bool,
}

/// Sums of [`Usage`] since the daemon started. None of them ever falls.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Totals {
    /// Jobs that have joined.
    pub joins: u64,
    /// Core-seconds held with work to do.
    pub work_s: f64,
    /// Core-seconds held with none.
    pub waste_s: f64,
    /// Times that a job was given a core.
    pub reallocations: u64,
    /// Those in which the departing worker woke the next directly.
    pub direct_handoffs: u64,
    /// Times that a job kept a revoked core past the deadline.
    pub evictions: u64,
}

/// One core.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct CoreStatus {
    /// The CPU number.
    pub cpu: u32,
    /// The process that holds it.
    pub job: Option<i32>,
    /// The thread that is on it. None if the core is free or willing to yield.
    pub worker: Option<i32>,
    /// Whether its holder has no work for it and has offered it.
    pub willing_to_yield: bool,
    /// Whether no job gets it, because another program keeps its CPU busy.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub withheld: bool,
}

/// One job.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct JobStatus {
    /// A number that this daemon gives to no other job.
    pub id: u64,
    /// The process.
    pub pid: i32,
    /// The id of its user.
    pub user: u32,
    /// Whether `minos run` runs it.
    pub supervised: bool,
    /// The number of the command that it is part of, among its user's.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub command: Option<u64>,
    /// Whether it waits unless it has all the cores that it asks for.
    pub rigid: bool,
    /// What the job calls itself. Untrusted text.
    pub name: String,
    /// The cores that it could use now.
    pub demand: u32,
    /// The CPUs that it holds.
    pub cores: Vec<u32>,
    /// Its standing under the priority scheme, in cores above or below its fair share.
    pub credit: f64,
    /// What it has used so far. For a command's supervisor, what the whole command has.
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_version_1_status_is_read_whole() {
        let sample = include_str!("../tests/fixtures/status-v1.json");
        let status: Status = serde_json::from_str(sample).unwrap();
        let fields: serde_json::Value = serde_json::from_str(sample).unwrap();
        assert_eq!(serde_json::to_value(status).unwrap(), fields);
    }
}
