//! The paper's main experiment: the same jobs, started together, under each scheduler in turn.

mod accounts;
mod published;
mod replicate;
mod report;
#[cfg(test)]
mod tests;
mod timeline;
mod trial;
mod workload;

use std::os::fd::BorrowedFd;
use std::time::{Duration, Instant};

use minos_host::CpuSet;
use minosd::Cpus;

pub use published::OnSymmetry;
pub use replicate::{Goal, ParsePrecisionError, Precision};
pub use report::{Account, Ending, JobResult, Machine, Method, Report, Run};
pub use timeline::{Tenure, Timeline};
pub use workload::{Mix, ParseMixError, ParseScaleError, Scale};

use self::trial::Trials;
use crate::job::Launcher;
use crate::{Error, Scheduler};

/// With fewer cores than this for each job, the policies make nearly the same decisions.
pub const FEW_CORES_PER_JOB: usize = 4;

/// What to run, and on what.
#[derive(Clone, Debug)]
pub struct Experiment {
    /// Each is run on its own.
    pub mixes: Vec<Mix>,
    /// Each mix is run under each, in this order.
    pub schedulers: Vec<Scheduler>,
    /// The cores that the jobs share.
    pub cpus: Cpus,
    /// In place of the daemon's default.
    pub yield_delay: Option<Duration>,
    /// How much work each job does.
    pub scale: Scale,
    /// Chooses the jobs' input.
    pub seed: u64,
    /// Replace each finished job at once, until every job has been measured.
    pub steady: bool,
    /// Without one, each run is made once.
    pub goal: Option<Goal>,
}

/// How far an experiment has come.
#[derive(Clone, Copy, Debug)]
pub enum Progress<'a> {
    /// A replication begins: of this mix, under this scheduler, with this number from 1.
    Started(&'a Mix, Scheduler, usize),
    /// It has ended. The run holds its figures alone, with no ratios.
    Finished(&'a Run),
}

impl Experiment {
    /// Measures the mixes on this host. It gives up, and cleans up, once `stop` is readable.
    pub fn measure(
        &self,
        launcher: &Launcher,
        stop: BorrowedFd<'_>,
        mut progress: impl FnMut(Progress<'_>),
    ) -> Result<Report, Error> {
        let cpus = self.cpus.real()?;
        let mut report = self.empty_report(&cpus);
        let mut trials = Trials {
            experiment: self,
            launcher,
            cpus: &cpus,
            stop,
            notes: &mut report.notes,
        };
        let run_once = |position: usize, replication| {
            let mix = &self.mixes[position / self.schedulers.len()];
            let scheduler = self.schedulers[position % self.schedulers.len()];
            progress(Progress::Started(mix, scheduler, replication));
            let run = trials.run(mix, scheduler)?;
            progress(Progress::Finished(&run));
            Ok(run)
        };
        let start = Instant::now();
        for run in replicate::replicate(self.runs(), self.goal, || start.elapsed(), run_once)? {
            report.add(run);
        }
        Ok(report)
    }

    /// How many entries the report will have.
    pub fn runs(&self) -> usize {
        self.mixes.len() * self.schedulers.len()
    }

    /// The mixes for which `cores` are too few to tell the policies apart.
    pub fn crowded_mixes(&self, cores: usize) -> impl Iterator<Item = &Mix> {
        (self.mixes.iter()).filter(move |mix| cores < FEW_CORES_PER_JOB * mix.apps().len())
    }

    fn empty_report(&self, cpus: &CpuSet) -> Report {
        let (cores, virtual_cpus) = match self.cpus {
            Cpus::Virtual(count) => (count, true),
            Cpus::Allowed | Cpus::Listed(_) => (cpus.len(), false),
        };
        let mut notes = vec![match self.goal {
            None => "Every figure was measured on this host, in one run per policy.",
            Some(_) => "Every figure was measured on this host, and is a mean over replications.",
        }];
        if self.steady {
            notes.push(
                "Each finished job was replaced at once. Figures are means per finished job; \
                 replacements that were cut short are not counted.",
            );
        }
        if self.crowded_mixes(cores).next().is_some() {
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
            steady: self.steady,
            precision_percent: self.goal.map(|goal| goal.precision.percent()),
            notes: notes.into_iter().map(String::from).collect(),
            ..Report::new(Method::Measured, cores)
        }
    }
}
