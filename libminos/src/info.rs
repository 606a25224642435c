//! What a job can learn about its cores, and tell the daemon about its threads.

use std::io::{self, Write};
use std::time::Duration;

use minos_protocol::status::JobStatus;
use minos_protocol::{Phase, socket};

use crate::pool::Pool;
use crate::threads::context;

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
    context::enter(|cx| {
        let link = cx.pool.roster().link().clone();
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
                    .settings
                    .allowed
                    .read()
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
    context::enter(|cx| cx.pool.roster().link().max_cores)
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
    let usage = context::enter(|cx| account(&cx.pool))?.usage;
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

fn account(pool: &Pool) -> Option<JobStatus> {
    let link = pool.roster().link().clone();
    let daemon = link.daemon.as_ref()?;
    socket::status(&daemon.path)
        .ok()?
        .jobs
        .into_iter()
        .find(|job| job.id == daemon.id)
}

/// Prints the job's account, if it was asked to.
pub(crate) fn print_stats(pool: &Pool) {
    if pool.settings.prints_stats && !pool.is_inherited() {
        let line = account(pool).map_or("statistics are unavailable with no daemon".into(), |it| {
            it.to_string()
        });
        let _ = writeln!(io::stderr(), "minos: {line}");
    }
}

/// Marks the calling thread as the one most critical to the job's progress, in place of any other.
///
/// When its worker needs a core it is served first, and the affinity policies try to give it the
/// core that it last ran on (the paper's rule A.2). Among the job's own workers it does not go first
/// twice running. With no mark, the worker that has waited longest is the critical one.
pub fn mark_critical() {
    context::enter(|cx| cx.pool.roster().set_critical(cx.seat.worker));
}
