//! The results of mixes, measured or simulated. `minos mix --json` prints them as they are.

use std::collections::BTreeMap;

use minos_protocol::status::Usage;
use serde::{Deserialize, Serialize};

use super::{Mix, OnSymmetry, Scale, Timeline};
use crate::job::Workload;
use crate::store::Record;
use crate::{Error, Estimate, Scheduler};

/// One or more mixes under one or more schedulers.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Report {
    /// Rises when a field goes or changes its meaning.
    pub version: u32,
    /// Where the figures come from.
    pub method: Method,
    /// Whose figures they are.
    pub machine: Machine,
    /// The mix, if every run has the same one.
    pub mix: Option<Mix>,
    /// How many cores the policies handed out.
    pub cores: usize,
    /// Whether those were virtual.
    pub virtual_cpus: bool,
    /// The real CPUs that the jobs ran on.
    pub cpus: Vec<u32>,
    /// Each job's work, as a multiple of its default.
    pub scale: Scale,
    /// Whether each finished job was replaced at once.
    pub steady: bool,
    /// The half-width of the 95% intervals that was asked for, as a share of the mean.
    pub precision_percent: Option<f64>,
    /// One entry per mix and scheduler.
    pub results: Vec<Run>,
    /// What a reader must know about these figures.
    pub notes: Vec<String>,
}

/// Where figures come from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Method {
    /// From real processes on this host.
    Measured,
    /// From the simulator.
    Simulated,
}

/// The machine that figures describe.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Machine {
    /// The one that Minos ran on.
    Host,
    /// The paper's.
    Symmetry,
}

/// One mix under one scheduler.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Run {
    /// The mix.
    pub mix: Mix,
    /// The scheduler.
    pub policy: Scheduler,
    /// How many times it ran. Each job's figures are means over these.
    pub replications: usize,
    /// Why there were no more, if a precision was asked for.
    pub ended_by: Option<Ending>,
    /// In the mix's order.
    pub jobs: Vec<JobResult>,
    /// Which job held which core in the first replication.
    pub timeline: Option<Timeline>,
}

/// What ended the replications of a run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Ending {
    /// Every job's interval was narrow enough.
    Precision,
    /// The time was up.
    Budget,
}

/// How one job fared.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct JobResult {
    /// What it computed.
    #[serde(flatten)]
    pub workload: Workload,
    /// Stands for its result. A simulated job has none.
    pub checksum: Option<String>,
    /// Seconds from its start to its exit.
    pub response_s: f64,
    /// Half the width of that mean's 95% interval. None from one replication.
    pub response_ci95_s: Option<f64>,
    /// How many finished processes the figures cover.
    pub completions: usize,
    /// Its response time over the same job's under Equipartition, if that was run.
    pub ratio_to_equipartition: Option<f64>,
    /// Half the width of the ratio's 95% interval.
    pub ratio_ci95: Option<f64>,
    /// What the daemon measured.
    #[serde(flatten)]
    pub account: Account,
    /// What the kernel counted, by name. None stands for a counter that is unavailable.
    pub counters: BTreeMap<String, Option<f64>>,
    /// Its rescaled and published figures, if they were asked for.
    pub symmetry: Option<OnSymmetry>,
}

/// The fields of [`Usage`], each unavailable unless a daemon saw the job's whole run.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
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

impl JobResult {
    /// One completion, with no checksum and no counters.
    pub(crate) fn new(workload: Workload, response_s: f64, account: Account) -> Self {
        Self {
            workload,
            checksum: None,
            response_s,
            response_ci95_s: None,
            completions: 1,
            ratio_to_equipartition: None,
            ratio_ci95: None,
            account,
            counters: BTreeMap::new(),
            symmetry: None,
        }
    }

    /// The mean of `samples` of one job, with an interval that takes them to be independent.
    /// A figure that one of them lacks is unavailable. None if there are no samples.
    pub(crate) fn mean(samples: &[Self]) -> Option<Self> {
        let first = samples.first()?;
        let response = Estimate::of(&Vec::from_iter(samples.iter().map(|it| it.response_s)))?;
        let mean = |figure: &dyn Fn(&Self) -> Option<f64>| {
            Some(samples.iter().map(figure).sum::<Option<f64>>()? / samples.len() as f64)
        };
        let count = |figure: fn(&Account) -> Option<u64>| {
            mean(&|it| Some(figure(&it.account)? as f64)).map(|it| it.round() as u64)
        };
        let counter = |name: &String| (name.clone(), mean(&|it| *it.counters.get(name)?));
        let account = Account {
            elapsed_s: mean(&|it| it.account.elapsed_s),
            work_s: mean(&|it| it.account.work_s),
            waste_s: mean(&|it| it.account.waste_s),
            reallocations: count(|it| it.reallocations),
            affinity_percent: mean(&|it| it.account.affinity_percent),
            average_allocation: mean(&|it| it.account.average_allocation),
            direct_handoffs: count(|it| it.direct_handoffs),
            evictions: count(|it| it.evictions),
        };
        Some(Self {
            checksum: first.checksum.clone(),
            response_ci95_s: response.ci95,
            completions: samples.iter().map(|it| it.completions).sum(),
            counters: first.counters.keys().map(counter).collect(),
            ..Self::new(first.workload, response.mean, account)
        })
    }

    /// Half the width of the response time's interval, as a share of the mean.
    pub fn relative_ci95(&self) -> Option<f64> {
        Some(self.response_ci95_s? / self.response_s)
    }
}

impl Run {
    /// One replication, with no timeline.
    pub(crate) fn new(mix: Mix, policy: Scheduler, jobs: Vec<JobResult>) -> Self {
        Self {
            mix,
            policy,
            replications: 1,
            ended_by: None,
            jobs,
            timeline: None,
        }
    }

    /// Fails unless `other`, a run of the same mix, computed what this one did.
    pub(super) fn agrees_with(&self, other: &Self) -> Result<(), Error> {
        let mut pairs = self.jobs.iter().zip(&other.jobs);
        match pairs.find(|(expected, job)| expected.checksum != job.checksum) {
            None => Ok(()),
            Some((expected, job)) => Err(Error::ChecksumsDiffer {
                app: job.workload.app,
                first: (self.policy, expected.checksum.clone().unwrap_or_default()),
                second: (other.policy, job.checksum.clone().unwrap_or_default()),
            }),
        }
    }

    fn check(&self, cores: usize) -> Result<(), String> {
        let apps = self.jobs.iter().map(|job| &job.workload.app);
        if !apps.eq(self.mix.apps()) || self.replications == 0 {
            return Err("its jobs are not those of the mix".into());
        }
        for job in &self.jobs {
            let account = &job.account;
            let figures = [
                job.response_ci95_s,
                job.ratio_to_equipartition,
                job.ratio_ci95,
                account.elapsed_s,
                account.work_s,
                account.waste_s,
                account.affinity_percent,
                account.average_allocation,
            ];
            if job.response_s <= 0.0
                || figures.into_iter().flatten().any(|it| it < 0.0)
                || account.affinity_percent.is_some_and(|it| it > 100.001)
            {
                return Err(format!("{} has a figure out of range", job.workload.app));
            }
        }
        (self.timeline.iter()).try_for_each(|timeline| timeline.check(cores, self.jobs.len()))
    }
}

impl Report {
    /// A report on the host, with no runs yet.
    pub(crate) fn new(method: Method, cores: usize) -> Self {
        Self {
            version: Self::VERSION,
            method,
            machine: Machine::Host,
            mix: None,
            cores,
            virtual_cpus: false,
            cpus: Vec::new(),
            scale: Scale::default(),
            steady: false,
            precision_percent: None,
            results: Vec::new(),
            notes: Vec::new(),
        }
    }

    /// Adds `run`, and brings `mix` and the ratios up to date.
    pub(crate) fn add(&mut self, run: Run) {
        let mix = run.mix.clone();
        self.results.push(run);
        let baseline = self.runs_of(&mix).find(|run| run.policy.is_baseline());
        let baseline = baseline.map(|run| run.jobs.clone()).unwrap_or_default();
        for run in self.results.iter_mut().filter(|run| run.mix == mix) {
            for (job, base) in run.jobs.iter_mut().zip(&baseline) {
                let ratio = job.response_s / base.response_s;
                job.ratio_to_equipartition = Some(ratio);
                // To first order, the relative errors of independent means add in quadrature.
                job.ratio_ci95 = (job.relative_ci95().zip(base.relative_ci95()))
                    .filter(|_| !run.policy.is_baseline())
                    .map(|(own, base)| ratio * own.hypot(base));
            }
        }
        self.mix = self.results.iter().all(|run| run.mix == mix).then_some(mix);
    }

    /// Each mix once, in the order of the runs.
    pub fn mixes(&self) -> Vec<&Mix> {
        let mut mixes = Vec::new();
        for run in &self.results {
            if !mixes.contains(&&run.mix) {
                mixes.push(&run.mix);
            }
        }
        mixes
    }

    /// The runs of one mix.
    pub fn runs_of<'a>(&'a self, mix: &'a Mix) -> impl Iterator<Item = &'a Run> {
        self.results.iter().filter(move |run| run.mix == *mix)
    }

    /// The run of the paper's mix `number` under the scheduler named `policy`.
    pub fn run(&self, number: usize, policy: &str) -> Option<&Run> {
        let mut runs = self.results.iter();
        runs.find(|run| run.mix.number() == Some(number) && run.policy.name() == policy)
    }
}

impl Record for Report {
    const KIND: &'static str = "mix";
    const VERSION: u32 = 1;

    fn check(&self) -> Result<(), String> {
        if !(1..=minos_protocol::Shape::MAX_CORES).contains(&self.cores) {
            return Err(format!("there cannot be {} cores", self.cores));
        }
        if self.results.is_empty() {
            return Err("it has no runs".into());
        }
        // No command makes more, and the model's curves take kilobytes for each job.
        let most_runs = Mix::all().count() * Scheduler::all().count();
        if self.results.len() > most_runs {
            return Err(format!("it has more than {most_runs} runs"));
        }
        self.results.iter().try_for_each(|run| {
            let place = |cause| format!("mix {} under {}: {cause}", run.mix, run.policy);
            run.check(self.cores).map_err(place)
        })
    }
}
