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
mod seeds;
mod symmetry;
#[cfg(test)]
mod tests;
mod validation;

use std::time::Duration;

use minos_apps::App;
use minos_policies::{Policy, Settings};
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

use crate::Scheduler;
use crate::calibrate::Profile;
use crate::mix::{JobResult, Machine, Method, Mix, Report, Run};
use crate::store::Record;
use costs::Costs;
use model::Model;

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
