//! What affinity and the yield delay are worth on this host, at each grain of work.
//!
//! Two cores are enough, because the jobs wait so often that cores change hands all the time.
//! A *cell* is one workload at one grain, and a *trial* runs a cell under one policy. A *round* has
//! every trial once. A cell's trials follow each other in random order, with the same processes,
//! memory and input, so a ratio within a round leaves out most of the host's noise.

mod answers;
pub mod job;
mod report;
mod rivals;
#[cfg(test)]
pub(crate) mod tests;
mod words;
mod working_set;
mod workload;

use std::os::fd::BorrowedFd;
use std::time::{Duration, Instant};

use fastrand::Rng;
use minos_host::topology::Topology;
use minos_host::{CpuSet, Pid, cgroup};
use minos_policies::Policy;
use minosd::{Config, Cpus, Loopback};

pub use self::answers::{Answers, CellRatio, Crossover, Effect, GrainRatio, Ratio, Totals};
use self::job::{Outcome, Plan};
pub use self::report::{Cell, Report, Run};
use self::rivals::Rivals;
pub use self::words::Units;
use self::working_set::WorkingSet;
pub use self::workload::Workload;
use crate::job::Launcher;
use crate::store::Record;
use crate::{Error, Origin, Scheduler};

/// Two rounds agree by chance too often.
const FEWEST_ROUNDS: usize = 3;
/// As many as the paper's mixes shared. More would take longer, and show nothing new.
const MOST_CORES: usize = 16;
/// Assumed where the host does not describe its caches.
const FALLBACK_CACHE_BYTES: usize = 256 << 10;
/// On an overloaded host a job may give up on the daemon, and its cell is then run again.
const ATTEMPTS: usize = 5;

/// What to run, and for how long.
#[derive(Clone, Debug)]
pub struct Experiment {
    /// The mean lengths of the jobs' stretches of work and waits.
    pub grains: Vec<Duration>,
    /// About how long the shortest trials are timed. A warm-up of a quarter of that comes first.
    pub trial: Duration,
    /// No round begins that would end after this, but for the first three.
    pub budget: Duration,
    /// The CPUs to share, in place of the first 16 that are allowed.
    pub cpus: Option<CpuSet>,
    /// Each thread's, in place of half a private cache.
    pub working_set_bytes: Option<usize>,
    /// In place of the daemon's default.
    pub yield_delay: Option<Duration>,
}

impl Default for Experiment {
    fn default() -> Self {
        Self {
            grains: [30, 100, 300, 1000, 3000].map(Duration::from_micros).into(),
            trial: Duration::from_millis(24),
            budget: Duration::from_secs(110),
            cpus: None,
            working_set_bytes: None,
            yield_delay: None,
        }
    }
}

impl Experiment {
    /// Measures this host with jobs that `launcher` starts, which must call [`job::main`].
    ///
    /// It gives up, and cleans up, once `stop` is readable. `progress` gets the share that is done.
    pub fn measure(
        &self,
        launcher: &Launcher,
        stop: BorrowedFd<'_>,
        mut progress: impl FnMut(f64),
    ) -> Result<Report, Error> {
        let cpus = self.cpus()?;
        let mut report = self.empty_report(&cpus)?;
        // They last, as a user's does, so that a policy keeps what it learns about the host.
        let start_daemon = |&policy| Ok((policy, self.daemon(policy, &cpus)?));
        let mut daemons: Vec<_> = Policy::all()
            .iter()
            .map(start_daemon)
            .collect::<Result<_, Error>>()?;
        let (start, mut random, mut shown) = (Instant::now(), Rng::with_seed(1), 0.0);
        let is_time_for_more = |rounds: usize| {
            rounds < FEWEST_ROUNDS
                || start.elapsed().mul_f64(1.0 + 1.0 / rounds as f64) <= self.budget
        };
        while is_time_for_more(report.rounds) {
            for at in 0..report.cells.len() {
                let by_rounds = report.rounds as f64 + at as f64 / report.cells.len() as f64;
                let by_time = start.elapsed().div_duration_f64(self.budget);
                shown = by_time
                    .min(by_rounds / FEWEST_ROUNDS as f64)
                    .clamp(shown, 0.99);
                progress(shown);

                let plans = self.plans(&report, &report.cells[at], &mut random);
                random.shuffle(&mut daemons);
                let attempt = |_| {
                    Rivals::start(launcher, &plans, &cpus, stop)
                        .and_then(|it| trials(it, &daemons))
                        .transpose()
                };
                let lost = || Error::Grain("its jobs keep losing the daemon".into());
                let trials = (0..ATTEMPTS).find_map(attempt).ok_or_else(lost)??;
                report.cells[at].add(&trials)?;
            }
            report.rounds += 1;
        }
        progress(1.0);
        Ok(report)
    }

    fn cpus(&self) -> Result<CpuSet, Error> {
        if let Some(cpus) = &self.cpus {
            return Ok(Cpus::Listed(cpus.clone()).real()?);
        }
        let most = cgroup::cpu_quota(Pid::current()).map_or(MOST_CORES, |it| it.min(MOST_CORES));
        Ok(Cpus::Allowed.real()?.iter().take(most).collect())
    }

    fn empty_report(&self, cpus: &CpuSet) -> Result<Report, Error> {
        let mut notes = Vec::new();
        let working_set_bytes = self.working_set_bytes.unwrap_or_else(|| {
            let cache = Topology::host().private_cache_bytes().unwrap_or_else(|| {
                notes.push(format!(
                    "The host does not give its cache size: {} KiB is assumed.",
                    FALLBACK_CACHE_BYTES >> 10
                ));
                FALLBACK_CACHE_BYTES
            });
            cache / 2
        });
        let mut grains = self.grains.clone();
        grains.sort();
        grains.dedup();
        let cells = Workload::ALL.into_iter().flat_map(|workload| {
            (grains.iter()).map(move |grain| Cell::new(workload, microseconds(*grain)))
        });
        let usual_delay = minos_policies::Settings::default().yield_delay;
        Ok(Report {
            version: Report::VERSION,
            origin: Origin::here(),
            cpus: cpus.iter().map(|cpu| cpu.0).collect(),
            working_set_bytes,
            step_ns: WorkingSet::new(working_set_bytes)?.step_ns(),
            yield_delay_us: microseconds(self.yield_delay.unwrap_or(usual_delay)),
            is_customised: self.working_set_bytes.is_some() || self.yield_delay.is_some(),
            trial_ms: microseconds(self.trial) / 1e3,
            rounds: 0,
            cells: cells.collect(),
            notes,
        })
    }

    fn plans(&self, report: &Report, cell: &Cell, random: &mut Rng) -> Vec<Plan> {
        let cores = report.cpus.len();
        let grain = Duration::from_secs_f64(cell.grain_us / 1e6);
        let trial = cell.workload.trial(self.trial, grain);
        let plan = |cycle: workload::Cycle| Plan {
            cycles: (trial.div_duration_f64(cycle.length()).round() as u32).max(1),
            cycle,
            working_set_bytes: report.working_set_bytes,
            step_ns: report.step_ns,
            seed: random.u64(..),
        };
        cell.workload
            .jobs(cores, grain)
            .into_iter()
            .map(plan)
            .collect()
    }

    fn daemon(&self, policy: Policy, cpus: &CpuSet) -> Result<Loopback, Error> {
        let mut config = Config::default();
        config.policy = policy;
        config.cpus = Cpus::Listed(cpus.clone());
        config.yield_delay = self.yield_delay;
        // Every trial must have the same cores.
        config.avoids_busy_cpus = false;
        Ok(Loopback::start(config)?)
    }
}

/// One cell under each daemon in turn. None if a job ran without one.
fn trials(
    mut rivals: Rivals<'_>,
    daemons: &[(Policy, Loopback)],
) -> Result<Option<Vec<Trial>>, Error> {
    let trial = |(policy, daemon): &(Policy, Loopback)| {
        let (policy, jobs) = (Scheduler::Minos(*policy), rivals.run(daemon.socket())?);
        // The jobs have said all that is needed, and their accounts would pile up.
        while daemon.next_departure(Duration::ZERO).is_some() {}
        Ok(jobs.map(|jobs| Trial { policy, jobs }))
    };
    daemons.iter().map(trial).collect()
}

/// What came of one cell under one policy.
struct Trial {
    policy: Scheduler,
    jobs: Vec<Outcome>,
}

fn microseconds(time: Duration) -> f64 {
    time.as_nanos() as f64 / 1e3
}
