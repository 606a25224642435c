//! What Linux says about a process, to check the daemon's word against.

use std::fs;

use minos_host::process::{self, State};
use minos_host::{CpuSet, Pid, Tid};

use crate::wait_for;

/// One kernel thread at one moment.
#[derive(Debug)]
pub struct Task {
    /// Its id.
    pub tid: Tid,
    /// Its name.
    pub name: String,
    /// Whether it is on a CPU or waiting for one.
    pub is_running: bool,
    /// The CPUs that it may run on.
    pub cpus: CpuSet,
    /// How many times it has gone to sleep.
    pub sleeps: u64,
}

/// The threads of `process`. None at all once it has gone.
pub fn tasks(process: Pid) -> Vec<Task> {
    let threads = process::threads(process).unwrap_or_default().into_iter();
    threads.filter_map(|tid| task(process, tid)).collect()
}

/// The threads of a job that are running, apart from its monitor.
pub fn running_workers(job: Pid) -> Vec<Task> {
    let mut tasks = tasks(job);
    tasks.retain(|task| task.is_running && task.name != "minos-monitor");
    tasks
}

/// One thread of `process`, unless it has ended.
pub fn task(process: Pid, tid: Tid) -> Option<Task> {
    let status = fs::read_to_string(format!("/proc/{process}/task/{tid}/status")).ok()?;
    let field = |name: &str| {
        let mut lines = status.lines();
        lines.find_map(|line| Some(line.strip_prefix(name)?.strip_prefix(':')?.trim()))
    };
    Some(Task {
        tid,
        name: field("Name")?.to_owned(),
        is_running: field("State")?.starts_with('R'),
        cpus: field("Cpus_allowed_list")?.parse().ok()?,
        sleeps: field("voluntary_ctxt_switches")?.parse().ok()?,
    })
}

/// Whether `process` exists and has not ended.
pub fn is_alive(process: Pid) -> bool {
    process::state(process, Tid(process.0)).is_ok_and(|state| state != State::Dead)
}

/// Waits until every thread of `process` may run on exactly `cpus`.
#[track_caller]
pub fn wait_until_unpinned(process: Pid, cpus: &CpuSet) {
    wait_for(
        "no thread is pinned",
        || tasks(process),
        |tasks| !tasks.is_empty() && tasks.iter().all(|task| task.cpus == *cpus),
    );
}

/// What a process could leak.
#[derive(Debug)]
pub struct Holdings {
    /// Open descriptors.
    pub descriptors: usize,
    /// Mappings of regions, boards and belfries.
    pub shared_mappings: usize,
}

impl Holdings {
    /// Whether this is no more than `other`, of either kind.
    pub fn is_within(&self, other: &Self) -> bool {
        self.descriptors <= other.descriptors && self.shared_mappings <= other.shared_mappings
    }
}

/// What `process` holds now.
#[track_caller]
pub fn holdings(process: Pid) -> Holdings {
    let maps = fs::read_to_string(format!("/proc/{process}/maps")).expect("it is alive");
    let descriptors = fs::read_dir(format!("/proc/{process}/fd")).expect("it is alive");
    Holdings {
        descriptors: descriptors.count(),
        shared_mappings: maps.matches("/memfd:minos").count(),
    }
}
