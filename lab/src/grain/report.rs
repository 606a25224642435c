//! What is saved: every trial's times, from which the answers follow.

use minos_policies::Policy;
use serde::{Deserialize, Serialize};

use super::job::Outcome;
use super::{Trial, Workload};
use crate::store::Record;
use crate::{Error, Origin, Scheduler};

/// What `minos grain` measured.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Report {
    /// Rises when a field goes or changes its meaning.
    pub version: u32,
    /// Where and when.
    pub origin: Origin,
    /// The CPUs that the jobs shared.
    pub cpus: Vec<u32>,
    /// Each thread's.
    pub working_set_bytes: usize,
    /// One step of work with a warm cache, by which a grain became a number of steps.
    pub step_ns: f64,
    /// That of `dyn-aff-delay`.
    pub yield_delay_us: f64,
    /// Whether the user chose the working set or the delay.
    pub is_customised: bool,
    /// About how long the shortest trials were timed.
    pub trial_ms: f64,
    /// How many times each trial was made.
    pub rounds: usize,
    /// Every workload at every grain.
    pub cells: Vec<Cell>,
    /// What a reader must know about these figures.
    pub notes: Vec<String>,
}

/// One workload at one grain.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Cell {
    /// The jobs.
    pub workload: Workload,
    /// The mean length of their stretches of work.
    pub grain_us: f64,
    /// One for each policy.
    pub runs: Vec<Run>,
}

/// A cell's trials under one policy. The counts are by round, and are sums over its jobs.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Run {
    /// Never `linux`.
    pub policy: Scheduler,
    /// By round, then by job.
    pub response_us: Vec<Vec<u64>>,
    /// Times that a job was given a core.
    pub reallocations: Vec<u64>,
    /// Those in which the worker had last run on that core.
    pub with_affinity: Vec<u64>,
    /// Times that a working set was used on another CPU than before, as the jobs saw it.
    pub moves: Vec<u64>,
}

impl Cell {
    pub(super) fn new(workload: Workload, grain_us: f64) -> Self {
        let run = |&policy| Run {
            policy: Scheduler::Minos(policy),
            response_us: Vec::new(),
            reallocations: Vec::new(),
            with_affinity: Vec::new(),
            moves: Vec::new(),
        };
        Self {
            workload,
            grain_us,
            runs: Policy::all().iter().map(run).collect(),
        }
    }

    /// Adds a round, unless a job's result depended on the policy.
    pub(super) fn add(&mut self, trials: &[Trial]) -> Result<(), Error> {
        let checksums = |trial: &Trial| Vec::from_iter(trial.jobs.iter().map(|it| it.checksum));
        if let Some([one, other]) =
            (trials.array_windows()).find(|[a, b]| checksums(a) != checksums(b))
        {
            return Err(Error::GrainChecksums(one.policy, other.policy));
        }
        for run in &mut self.runs {
            for Trial { jobs, .. } in trials.iter().filter(|it| it.policy == run.policy) {
                let times = jobs
                    .iter()
                    .map(|it| (it.response.as_micros() as u64).max(1));
                run.response_us.push(times.collect());
                let sum = |count: fn(&Outcome) -> u64| jobs.iter().map(count).sum::<u64>();
                run.reallocations.push(sum(|it| it.reallocations));
                run.with_affinity.push(sum(|it| it.with_affinity));
                run.moves.push(sum(|it| it.moves));
            }
        }
        Ok(())
    }

    /// Its trials under the policy of this name.
    pub fn run(&self, policy: &str) -> Option<&Run> {
        self.runs.iter().find(|it| it.policy.name() == policy)
    }
}

impl Report {
    /// In ascending order.
    pub fn grains_us(&self) -> Vec<f64> {
        let mut grains = Vec::from_iter(self.cells.iter().map(|it| it.grain_us));
        grains.sort_by(f64::total_cmp);
        grains.dedup();
        grains
    }
}

impl Record for Report {
    const KIND: &'static str = "grain";
    const VERSION: u32 = 1;

    fn check(&self) -> Result<(), String> {
        /// Far more than a command line asks for. It bounds the work of drawing a file.
        const MOST_CELLS: usize = 1000;
        let require = |is_met: bool, fault: &str| is_met.then_some(()).ok_or(fault.to_owned());
        let is_time = |time: f64| (1e-3..1e12).contains(&time);
        require(!self.cpus.is_empty(), "it names no CPU")?;
        require(self.rounds >= 2, "it has fewer than two rounds")?;
        require(
            (1..=MOST_CELLS).contains(&self.cells.len()),
            "it has no cell, or too many",
        )?;
        require(is_time(self.trial_ms), "trial_ms is out of range")?;
        require(
            (0.0..1e12).contains(&self.yield_delay_us),
            "yield_delay_us is out of range",
        )?;
        let policies = |cell: &Cell| Vec::from_iter(cell.runs.iter().map(|it| it.policy));
        let first = policies(&self.cells[0]);
        let is_new = |(at, policy)| !first[..at].contains(policy) && *policy != Scheduler::Linux;
        require(
            first.iter().enumerate().all(is_new),
            "a policy is repeated, or is linux",
        )?;
        for cell in &self.cells {
            require(is_time(cell.grain_us), "grain_us is out of range")?;
            require(policies(cell) == first, "its cells have different policies")?;
            let jobs = cell.workload.job_count(self.cpus.len());
            for run in &cell.runs {
                let is_whole = |times: &Vec<u64>| times.len() == jobs && !times.contains(&0);
                require(
                    run.response_us.len() == self.rounds && run.response_us.iter().all(is_whole),
                    "response_us lacks a time for some round or job",
                )?;
                let is_sound = |counts: &&Vec<u64>| {
                    counts.len() == self.rounds && counts.iter().all(|&it| it < 1 << 40)
                };
                require(
                    [&run.reallocations, &run.with_affinity, &run.moves]
                        .iter()
                        .all(is_sound)
                        && run
                            .with_affinity
                            .iter()
                            .zip(&run.reallocations)
                            .all(|(part, all)| part <= all),
                    "a count is missing or out of range",
                )?;
            }
        }
        Ok(())
    }
}
