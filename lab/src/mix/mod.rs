//! The paper's main experiment: the same jobs, started together, under each scheduler in turn.

mod accounts;
mod report;
#[cfg(test)]
mod tests;
mod timeline;
mod workload;

use std::os::fd::BorrowedFd;
use std::path::Path;
use std::time::Duration;

use minos_host::{CpuSet, affinity};
use minos_protocol::Shape;
use minosd::{Config, Cpus, Loopback};

pub use report::{Account, Ending, JobResult, Machine, Method, Report, Run};
pub use timeline::{Tenure, Timeline};
pub use workload::{Mix, ParseMixError, ParseScaleError, Scale};

use crate::job::{self, Launcher, Workload};
use crate::{Error, Scheduler};

/// With fewer cores than this for each job, the policies make nearly the same decisions.
const FEW_CORES_PER_JOB: usize = 4;

/// What to run, and on what.
#[derive(Clone, Debug)]
pub struct Experiment {
    /// The jobs.
    pub mix: Mix,
    /// One run is made under each, in this order.
    pub schedulers: Vec<Scheduler>,
    /// The cores that the jobs share.
    pub cpus: Cpus,
    /// In place of the daemon's default.
    pub yield_delay: Option<Duration>,
    /// How much work each job does.
    pub scale: Scale,
    /// Chooses the jobs' input.
    pub seed: u64,
}

/// How far an experiment has come.
#[derive(Clone, Copy, Debug)]
pub enum Progress<'a> {
    /// A run begins.
    Started(Scheduler),
    /// It has ended. Its ratios are not known yet.
    Finished(&'a Run),
}

impl Experiment {
    /// Measures the mix on this host. It gives up, and cleans up, once `stop` is readable.
    pub fn measure(
        &self,
        launcher: &Launcher,
        stop: BorrowedFd<'_>,
        mut progress: impl FnMut(Progress<'_>),
    ) -> Result<Report, Error> {
        let cpus = self.real_cpus()?;
        let mut report = self.empty_report(&cpus);
        let workloads = self.mix.workloads(self.scale, self.seed);
        let run_jobs = |socket: &Path| job::run_together(launcher, &workloads, socket, &cpus, stop);
        for &scheduler in &self.schedulers {
            progress(Progress::Started(scheduler));
            let run = self.run(scheduler, &workloads, run_jobs, &mut report.notes)?;
            progress(Progress::Finished(&run));
            report.results.iter().try_for_each(|it| it.agrees_with(&run))?;
            report.add(run);
        }
        Ok(report)
    }

    fn run(
        &self,
        scheduler: Scheduler,
        workloads: &[Workload],
        run_jobs: impl FnOnce(&Path) -> Result<Vec<job::Finished>, Error>,
        notes: &mut Vec<String>,
    ) -> Result<Run, Error> {
        let (finished, departures) = match scheduler {
            Scheduler::Linux => {
                let empty = tempfile::Builder::new().prefix("minos-").tempdir()?;
                (run_jobs(&empty.path().join("absent.sock"))?, None)
            }
            Scheduler::Minos(policy) => {
                let mut config = Config::default();
                config.policy = policy;
                config.cpus = self.cpus.clone();
                config.yield_delay = self.yield_delay;
                let daemon = Loopback::start(config)?;
                let finished = run_jobs(daemon.socket())?;
                let departures = accounts::departures(&daemon, &finished);
                (finished, Some(departures))
            }
        };
        let jobs = workloads.iter().zip(finished).map(|(&workload, job)| {
            let account = match departures.as_ref().map(|all| accounts::of(&job, all)) {
                None => Account::default(),
                Some(Ok(usage)) => usage.into(),
                Some(Err(gap)) => {
                    let app = workload.app;
                    notes.push(format!(
                        "Under {scheduler}, {app} {gap}. Its account is unavailable, and its \
                         run's response times do not show the policy alone."
                    ));
                    Account::default()
                }
            };
            JobResult {
                checksum: Some(job.output.checksum),
                ..JobResult::new(workload, job.response.as_secs_f64(), account)
            }
        });
        Ok(Run::new(self.mix.clone(), scheduler, jobs.collect()))
    }

    /// The CPUs that the jobs run on. Checked here, since a run under Linux has no daemon to do it.
    fn real_cpus(&self) -> Result<CpuSet, minosd::Error> {
        let allowed = affinity::allowed()?;
        match &self.cpus {
            Cpus::Listed(cpus) if cpus.is_empty() => Err(minosd::Error::CoreCount(0)),
            Cpus::Listed(cpus) => match cpus.iter().find(|&cpu| !allowed.contains(cpu)) {
                Some(cpu) => Err(minosd::Error::CpuNotAllowed {
                    cpu: cpu.0,
                    allowed,
                }),
                None => Ok(cpus.clone()),
            },
            &Cpus::Virtual(count) if !(1..=Shape::MAX_CORES).contains(&count) => {
                Err(minosd::Error::CoreCount(count))
            }
            Cpus::Allowed | Cpus::Virtual(_) => Ok(allowed),
        }
    }

    fn empty_report(&self, cpus: &CpuSet) -> Report {
        let (cores, virtual_cpus) = match self.cpus {
            Cpus::Virtual(count) => (count, true),
            Cpus::Allowed | Cpus::Listed(_) => (cpus.len(), false),
        };
        let mut notes = vec!["Every figure was measured on this host, in one run per policy."];
        if cores < FEW_CORES_PER_JOB * self.mix.apps().len() {
            notes.push(
                "With so few cores per job a policy has little to decide. --virtual-cpus 16 \
                 shows the differences, though times on virtual cores are not performance figures.",
            );
        }
        if virtual_cpus {
            notes.push(
                "Times on virtual cores are not performance figures: the workers take turns on \
                 the real CPUs, unpinned. Compare reallocations, affinity and waste.",
            );
        }
        if self.schedulers.contains(&Scheduler::Linux) {
            notes.push(
                "Under linux the jobs run on the real CPUs with no daemon, so what only the \
                 daemon measures is unavailable.",
            );
        }
        if !self.schedulers.iter().any(|it| it.is_baseline()) {
            notes.push("The ratio is unavailable because equipartition was not run.");
        }
        Report {
            virtual_cpus,
            cpus: cpus.iter().map(|cpu| cpu.0).collect(),
            scale: self.scale,
            notes: notes.into_iter().map(String::from).collect(),
            ..Report::new(Method::Measured, cores)
        }
    }
}
