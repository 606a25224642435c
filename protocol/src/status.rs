//! What the daemon reports about itself. `minos status --json` prints it as it is.
//!
//! An older daemon leaves out the optional figures.

mod summary;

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
    /// The part of that for which another job wanted the core.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lost_s: Option<f64>,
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
    /// See [`Self::kind()`].
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub kind: Option<Kind>,
    /// The threads that it has work for now. Unlike its demand, they can outnumber the cores.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub threads: Option<u32>,
    /// Some of a supervisor's processes: the OpenMP ones and the busiest.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub processes: Vec<Process>,
    /// How many it has, listed or not.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub process_count: Option<u32>,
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

impl JobStatus {
    /// How it runs now. If the daemon does not say, this follows from what it does say.
    pub fn kind(&self) -> Kind {
        self.kind.unwrap_or(match self {
            Self { rigid: true, .. } => Kind::Turns,
            _ if self.supervised => Kind::Command,
            _ if self.command.is_some() => Kind::OpenMp,
            _ => Kind::Library,
        })
    }
}

/// How a job runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    /// A command under `minos run`.
    Command,
    /// One that starts as many steps as it has cores.
    Build,
    /// Threads that need a core each, and so take turns with other jobs.
    Turns,
    /// A process whose OpenMP teams fold onto the cores that it has.
    OpenMp,
    /// A program that links `libminos`.
    Library,
    /// A kind that a later daemon knows.
    #[serde(other)]
    Other,
}

/// One process of a command, as its supervisor saw it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Process {
    /// Its id.
    pub pid: i32,
    /// What Linux calls it. Untrusted text.
    pub name: String,
    /// Its threads that run or wait to.
    pub threads: u32,
    /// Whether they are among those that take turns.
    pub takes_turns: bool,
}

/// What the daemon measured: the terms of the paper's equation 1, and what the job went without.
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
    /// The part of `waste_s` for which another job wanted the core. People are shown this as waste.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lost_s: Option<f64>,
    /// Seconds for which it held fewer cores than it asked for and could have had alone. None once
    /// it has been under a policy that does not watch its demand.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub waited_s: Option<f64>,
    /// The part of `waited_s` for which it held no core.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub coreless_s: Option<f64>,
    /// The most threads that it, or one job of its command, has had work for.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub most_threads: Option<u32>,
    /// The most that have had to take turns at the cores together. None if none has.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub most_in_turns: Option<u32>,
    /// Its OpenMP teams, those that have ended included. None if it has had none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub teams: Option<Teams>,
}

impl Usage {
    /// [`Self::average_allocation`], without the idle cores that no other job wanted.
    pub fn mean_cores(&self) -> f64 {
        let held = self.work_s + self.waste_s;
        match self.lost_s {
            Some(lost) if held > 0.0 => self.average_allocation * (self.work_s + lost) / held,
            _ => self.average_allocation,
        }
    }
}

/// The processes of a job or a command that have run on Minos's OpenMP runtime.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Teams {
    /// How many.
    pub count: u64,
    /// The size of the largest team.
    pub most_threads: Option<u32>,
    /// The cores that one held, averaged over the time for which it held any.
    pub average_cores: Option<f64>,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_status_with_kinds_and_waits_is_read_whole() {
        let sample = include_str!("../tests/fixtures/status-v1-waits.json");
        let status: Status = crate::json::from_slice(sample.as_bytes()).unwrap();
        let fields: serde_json::Value = serde_json::from_str(sample).unwrap();
        assert_eq!(serde_json::to_value(status).unwrap(), fields);
    }

    #[test]
    fn a_kind_from_a_later_daemon_is_no_error() {
        let kind = crate::json::from_slice::<Kind>(br#""novel""#);
        assert_eq!(kind.unwrap(), Kind::Other);
    }

    #[test]
    fn a_version_1_status_is_read_whole() {
        let sample = include_str!("../tests/fixtures/status-v1.json");
        let status: Status = serde_json::from_str(sample).unwrap();
        let fields: serde_json::Value = serde_json::from_str(sample).unwrap();
        assert_eq!(serde_json::to_value(status).unwrap(), fields);
    }
}
