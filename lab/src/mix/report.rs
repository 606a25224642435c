//! A mix's results. `minos mix --json` prints them as they are.

use minos_protocol::status::Usage;
use serde::Serialize;

use super::Scale;
use crate::job::Workload;
use crate::{Error, Scheduler};

/// One mix under one or more schedulers.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// Rises when a field goes or changes its meaning.
    pub version: u32,
    /// Where the figures come from.
    pub method: Method,
    /// The mix's number in the paper.
    pub mix: usize,
    /// How many cores the policies handed out.
    pub cores: usize,
    /// Whether those were virtual.
    pub virtual_cpus: bool,
    /// The real CPUs that the jobs ran on.
    pub cpus: Vec<u32>,
    /// Each job's work, as a multiple of its default.
    pub scale: Scale,
    /// One entry per scheduler.
    pub results: Vec<Run>,
    /// What a reader must know about these figures.
    pub notes: Vec<String>,
}

/// Where figures come from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Method {
    /// From real processes on this host.
    Measured,
}

/// The mix under one scheduler.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Run {
    /// The scheduler.
    pub policy: Scheduler,
    /// In the mix's order.
    pub jobs: Vec<JobResult>,
}

/// How one job fared.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct JobResult {
    /// What it computed.
    #[serde(flatten)]
    pub workload: Workload,
    /// Stands for its result.
    pub checksum: String,
    /// Seconds from the common start to its exit.
    pub response_s: f64,
    /// Its response time over the same job's under Equipartition, if that was run.
    pub ratio_to_equipartition: Option<f64>,
    /// What the daemon measured.
    #[serde(flatten)]
    pub account: Account,
}

/// The fields of [`Usage`], each unavailable unless a daemon saw the job's whole run.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
#[allow(missing_docs)]
pub struct Account {
    pub elapsed_s: Option<f64>,
    pub work_s: Option<f64>,
    pub waste_s: Option<f64>,
    pub reallocations: Option<u64>,
    pub affinity_percent: Option<f64>,
    pub average_allocation: Option<f64>,
    pub direct_handoffs: Option<u64>,
    pub evictions: Option<u64>,
}

impl From<&Usage> for Account {
    fn from(usage: &Usage) -> Self {
        Self {
            elapsed_s: Some(usage.elapsed_s),
            work_s: Some(usage.work_s),
            waste_s: Some(usage.waste_s),
            reallocations: Some(usage.reallocations),
            affinity_percent: usage.affinity_percent,
            average_allocation: Some(usage.average_allocation),
            direct_handoffs: Some(usage.direct_handoffs),
            evictions: Some(usage.evictions),
        }
    }
}

impl Report {
    pub(super) const VERSION: u32 = 1;

    /// Adds `run`, which must have computed what the first one did, and updates the ratios.
    pub(super) fn add(&mut self, run: Run) -> Result<(), Error> {
        if let Some(first) = self.results.first()
            && let Some((expected, job)) = (first.jobs.iter().zip(&run.jobs))
                .find(|(expected, job)| expected.checksum != job.checksum)
        {
            return Err(Error::ChecksumsDiffer {
                app: job.workload.app,
                first: (first.policy, expected.checksum.clone()),
                second: (run.policy, job.checksum.clone()),
            });
        }
        self.results.push(run);

        let baseline = self.results.iter().find(|run| run.policy.is_baseline());
        let baseline = baseline.map(|run| run.jobs.clone()).unwrap_or_default();
        for run in &mut self.results {
            for (job, base) in run.jobs.iter_mut().zip(&baseline) {
                job.ratio_to_equipartition = Some(job.response_s / base.response_s);
            }
        }
        Ok(())
    }
}
