//! A deterministic discrete-event driver for the allocator, fed with recorded thread graphs.

mod causes;
mod comparison;
mod costs;
mod engine;
mod fit;
mod forecast;
mod graph;
mod job;
mod layout;
mod model;
mod recording;
mod symmetry;
#[cfg(test)]
mod tests;
mod validation;

use std::time::Duration;

use minos_apps::App;
use minos_policies::{Policy, Settings, Terms, Time};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

pub use causes::{Experiment, experiments};
pub use comparison::{Comparison, Quantity, compare};
pub use fit::fit;
pub use forecast::{Entrant, Forecast, JobOutlook, Outlook};
pub(crate) use job::Program;
pub use layout::Layout;
pub use recording::Recording;
pub use symmetry::Parameters;
pub use validation::{Prediction, Validation};

use crate::calibrate::Profile;
use crate::mix::{Account, JobResult, Machine, Method, Mix, Report, Run, Timeline};
use crate::store::Record;
use crate::{Estimate, Scheduler};
use costs::Costs;
use model::Model;

/// In a constant mix, how many jobs the slowest place finishes with each seed.
const STEADY_COMPLETIONS: usize = 2;

/// A machine and its workloads.
#[derive(Clone, Debug)]
pub struct Setup {
    pub(crate) machine: Machine,
    pub(crate) cores: usize,
    /// None if all other cores are equally far away.
    layout: Option<Layout>,
    settings: Settings,
    costs: Costs,
    model: Model,
    first_seed: u64,
    seeds: usize,
    recording: Recording,
    pub(crate) workloads_note: String,
}

/// What one mix under one policy gave, over all the seeds.
pub(crate) struct Played {
    /// In the mix's order.
    pub jobs: Vec<PlayedJob>,
    /// With the first seed.
    pub timeline: Timeline,
}

/// One place in the mix.
pub(crate) struct PlayedJob {
    /// The interval is over the seeds.
    pub response_s: Estimate,
    pub account: Account,
    pub completions: usize,
}

impl PlayedJob {
    /// There must be a seed, and a finished job for each.
    fn of(seeds: &[&[Terms]]) -> Self {
        let mean = |values: &[f64]| Estimate::of(values).map(|it| it.mean);
        let over_seeds = |figure: fn(&Terms) -> Option<f64>| {
            let means = seeds.iter().map(|it| it.iter().filter_map(figure));
            Estimate::of(&Vec::from_iter(
                means.filter_map(|it| mean(&Vec::from_iter(it))),
            ))
        };
        let figure = |figure| over_seeds(figure).map(|it| it.mean);
        let response_s = over_seeds(|it| Some(it.elapsed.as_secs_f64()));
        let response_s = response_s.expect("a run ends when every place has finished a job");
        let reallocations = figure(|it| Some(it.reallocations as f64));
        Self {
            response_s,
            account: Account {
                elapsed_s: Some(response_s.mean),
                work_s: figure(|it| Some(it.work.as_secs_f64())),
                waste_s: figure(|it| Some(it.waste.as_secs_f64())),
                reallocations: reallocations.map(|it| it.round() as u64),
                affinity_percent: figure(|it| it.affinity_percent),
                average_allocation: figure(|it| Some(it.average_allocation)),
                ..Account::default()
            },
            completions: seeds.iter().map(|it| it.len()).sum(),
        }
    }
}

/// A report of mixes with one more field, so whatever reads those reads this.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Simulation {
    /// The runs.
    #[serde(flatten)]
    pub report: Report,
    /// What [`compare`] makes of them.
    #[serde(default)]
    pub comparison: Vec<Comparison>,
}

impl From<Report> for Simulation {
    fn from(report: Report) -> Self {
        let comparison = compare(&report);
        Self { report, comparison }
    }
}

impl Record for Simulation {
    const KIND: &'static str = Report::KIND;
    const VERSION: u32 = Report::VERSION;

    fn check(&self) -> Result<(), String> {
        self.report.check()
    }
}

impl Setup {
    /// The most cores that can be simulated.
    pub const MOST_CORES: usize = minos_protocol::Shape::MAX_CORES;

    /// The paper's machine, with the fitted workloads. It is the same on every host.
    pub fn symmetry() -> Self {
        Parameters::FITTED.setup()
    }

    /// As many cores like this host's as the paper had, with defaults for unmeasured costs.
    pub fn host(
        recording: Recording,
        profile: Option<&Profile>,
        penalties: Option<&crate::penalties::Report>,
    ) -> Self {
        let settings = Settings::default();
        Self {
            machine: Machine::Host,
            cores: crate::paper::PROCESSORS,
            layout: None,
            settings,
            costs: Costs::host(profile, penalties, settings.quantum.as_secs_f64() * 1e3),
            model: Model::LIBMINOS,
            first_seed: 1,
            seeds: 5,
            recording,
            workloads_note: "Thread graphs, durations and critical sections were measured on this \
                host, one thread at a time."
                .into(),
        }
    }

    /// The same with 1 to [`MOST_CORES`](Self::MOST_CORES) cores.
    pub fn with_cores(mut self, cores: usize) -> Self {
        self.cores = cores.clamp(1, Self::MOST_CORES);
        self.layout = None;
        self
    }

    /// The same on a machine of this shape, where distances and busy siblings have their costs.
    pub fn with_layout(mut self, layout: Layout) -> Self {
        self.cores = layout.topology().cores();
        self.layout = Some(layout);
        self
    }

    /// The same with `count` seeds, and at least one, from `first` on.
    pub fn with_seeds(mut self, first: u64, count: usize) -> Self {
        (self.first_seed, self.seeds) = (first, count.max(1));
        self
    }

    /// How many seeds each run is made with.
    pub fn seeds(&self) -> usize {
        self.seeds
    }

    /// The same with jobs that start together, as those of a live mix do.
    pub(crate) fn starting_together(mut self) -> Self {
        self.model.staggers = false;
        self
    }

    /// The same with every cache penalty multiplied by `factor`.
    pub fn with_penalties_times(mut self, factor: f64) -> Self {
        self.costs = self.costs.with_penalties_times(factor);
        self
    }

    /// The same with this yield delay under every policy that has one, as `minosd` takes it.
    pub fn with_yield_delay(mut self, delay: Duration) -> Self {
        (self.settings.yield_delay, self.settings.fixes_yield_delay) = (delay, true);
        self
    }

    /// The recording in the source with its durations divided by `divisor`, at the default costs.
    /// It is the same on every host.
    pub fn reference(divisor: u64) -> Self {
        let (mut traces, divisor) = (symmetry::SHAPES.clone(), divisor.max(1));
        for phase in traces.iter_mut().flat_map(|trace| &mut trace.phases) {
            let others = [&mut phase.serial_ns, &mut phase.critical_ns];
            let times = phase.threads_ns.iter_mut().chain(others);
            times.for_each(|time| *time = time.div_ceil(divisor));
        }
        Self {
            workloads_note: format!("Durations are the stored recording's, divided by {divisor}."),
            ..Self::host(Recording::new(Default::default(), traces), None, None)
        }
    }

    /// Runs each mix under each policy, and calls `starting` before each run. With `steady`,
    /// each finished job is replaced at once.
    pub fn simulate(
        &self,
        mixes: &[Mix],
        policies: &[Policy],
        steady: bool,
        mut starting: impl FnMut(&Mix, Policy),
    ) -> Report {
        let mut report = Report::new(Method::Simulated, self.cores);
        report.machine = self.machine;
        report.scale = self.recording.scale;
        report.steady = steady;
        report.notes = self.notes(steady);
        for mix in mixes {
            for &policy in policies {
                starting(mix, policy);
                report.add(self.run(mix, policy, steady));
            }
        }
        report
    }

    /// The recording of `app`.
    pub(crate) fn program(&self, app: App) -> Program<'_> {
        Program {
            phases: &self.recording.trace(app).phases,
            repeat: self.recording.workload(app).repeat as usize,
            app: Some(app),
        }
    }

    /// The time that `program` spends with 0, 1, 2 and so on cores busy, alone and at no cost.
    pub(crate) fn time_at_level(&self, program: Program<'_>) -> Vec<Duration> {
        let free = Self {
            costs: Costs::none(),
            model: self.model.in_lockstep(),
            ..self.clone()
        };
        engine::run(&free, &[program], Policy::default(), None, 0).time_at_level
    }

    /// Runs `programs` side by side, once with each seed.
    pub(crate) fn play(&self, programs: &[Program<'_>], policy: Policy, steady: bool) -> Played {
        let completions = steady.then_some(STEADY_COMPLETIONS);
        let seeds = (0..self.seeds).into_par_iter();
        let seeds = seeds.map(|nth| self.first_seed.wrapping_add(nth as u64));
        let outcomes = seeds.map(|seed| engine::run(self, programs, policy, completions, seed));
        let mut outcomes: Vec<_> = outcomes.collect();
        let of_place =
            |place: usize| Vec::from_iter(outcomes.iter().map(|it| &it.finished[place][..]));
        Played {
            jobs: Vec::from_iter((0..programs.len()).map(|it| PlayedJob::of(&of_place(it)))),
            timeline: outcomes.swap_remove(0).timeline,
        }
    }

    /// When each of `programs` starts, the first at zero.
    fn starts(
        &self,
        programs: &[Program<'_>],
        steady: bool,
        random: &mut fastrand::Rng,
    ) -> Vec<Time> {
        let least_work_ns = programs.iter().map(Program::work_ns).reduce(f64::min);
        let shortest_ns = least_work_ns.unwrap_or(0.0) * programs.len() as f64 / self.cores as f64;
        let range_ns = shortest_ns * self.model.stagger(steady);
        let starts = Vec::from_iter(programs.iter().map(|_| (random.f64() * range_ns) as u64));
        let first = starts.iter().min().unwrap_or(&0);
        starts.iter().map(|it| Time(it - first)).collect()
    }

    fn run(&self, mix: &Mix, policy: Policy, steady: bool) -> Run {
        let programs = Vec::from_iter(mix.apps().iter().map(|&app| self.program(app)));
        let played = self.play(&programs, policy, steady);
        let jobs = (mix.apps().iter().zip(played.jobs)).map(|(&app, job)| JobResult {
            response_ci95_s: job.response_s.ci95,
            completions: job.completions,
            ..JobResult::new(
                self.recording.workload(app),
                job.response_s.mean,
                job.account,
            )
        });
        Run {
            replications: self.seeds,
            timeline: Some(played.timeline),
            ..Run::new(mix.clone(), Scheduler::Minos(policy), jobs.collect())
        }
    }

    fn notes(&self, steady: bool) -> Vec<String> {
        let mut notes = vec![
            format!(
                "Every figure is simulated, with a quantum of {:?} and a fixed yield delay of {:?}.",
                self.settings.quantum, self.settings.yield_delay
            ),
            self.workloads_note.clone(),
            self.costs.note.clone(),
            format!(
                "Figures are means over {} seeds, which vary the jobs' starts and their threads' \
                 lengths. Intervals show how those differ, not the model's error.",
                self.seeds
            ),
        ];
        notes.extend(self.layout.map(Layout::note));
        if steady {
            notes.push("Each finished job was replaced at once.".into());
        }
        notes
    }
}
