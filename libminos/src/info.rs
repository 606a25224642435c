//! What a job can learn about its cores, and tell the daemon about its threads.

use std::time::Duration;

use minos_protocol::Phase;

use crate::enter::enter;
use crate::job::account;

/// The cores that the job holds at one moment.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Grant {
    /// How many, counting those that it is willing to yield.
    pub cores: usize,
    /// Their CPU numbers. With no daemon, all the CPUs that the job may run on.
    pub cpus: Vec<u32>,
    /// Whether a daemon decided this.
    pub is_managed: bool,
}

/// The cores that the job holds now. The next scheduling point may change them.
pub fn grant() -> Grant {
    enter(|cx| {
        let link = cx.pool.scheduler.state().link().clone();
        let held = link.region.cores().filter_map(|(core, slot)| {
            matches!(slot.word().load().phase(), Phase::Busy | Phase::Willing).then_some(core)
        });
        match &link.daemon {
            Some(daemon) => {
                let cpus: Vec<u32> = held.map(|core| daemon.cpus[core.index()].0).collect();
                Grant {
                    cores: cpus.len(),
                    cpus,
                    is_managed: true,
                }
            }
            None => {
                let cpus = cx
                    .pool
                    .scheduler
                    .settings
                    .allowed()
                    .iter()
                    .map(|cpu| cpu.0)
                    .collect();
                Grant {
                    cores: held.count(),
                    cpus,
                    is_managed: false,
                }
            }
        }
    })
}

/// The most cores that the job can be given. It changes when a daemon comes or goes.
pub fn max_cores() -> usize {
    enter(|cx| cx.pool.scheduler.state().link().max_cores)
}

/// The terms of the paper's response-time equation, as the daemon measured them for this job.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Stats {
    /// Time since the job joined the daemon.
    pub elapsed: Duration,
    /// Time on cores with work to do, summed over cores.
    pub work: Duration,
    /// Time on cores with none, summed over cores.
    pub waste: Duration,
    /// Times that the job was given a core.
    pub reallocations: u64,
    /// The share of those in which the worker had last run on that core.
    pub affinity_percent: Option<f64>,
    /// Cores held, averaged over `elapsed`.
    pub average_allocation: f64,
}

/// Asks the daemon for the job's statistics. None if the job is on its own.
pub fn stats() -> Option<Stats> {
    let usage = enter(|cx| account(&cx.pool))?.usage;
    let seconds = |seconds| Duration::try_from_secs_f64(seconds).ok();
    Some(Stats {
        elapsed: seconds(usage.elapsed_s)?,
        work: seconds(usage.work_s)?,
        waste: seconds(usage.waste_s)?,
        reallocations: usage.reallocations,
        affinity_percent: usage.affinity_percent,
        average_allocation: usage.average_allocation,
    })
}

/// Marks the calling thread as the one most critical to the job's progress, in place of any other.
///
/// When it is woken it goes to the head of the ready queue, though not twice running, and the
/// affinity policies try to give it the core that it last ran on (the paper's rule A.2). With no
/// mark, the thread that has waited longest is the critical one.
pub fn mark_critical() {
    enter(|cx| cx.mark_critical());
}
