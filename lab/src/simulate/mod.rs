//! A deterministic discrete-event driver for the allocator, fed with recorded thread graphs.

mod comparison;
mod costs;
mod engine;
mod fit;
mod graph;
mod job;
mod layout;
mod recording;
mod symmetry;
#[cfg(test)]
mod tests;
mod validation;

use std::time::Duration;

use minos_apps::App;
use minos_policies::{Policy, Settings, Terms};
use serde::{Deserialize, Serialize};

pub use comparison::{Comparison, Quantity, compare};
pub use fit::fit;
pub use layout::Layout;
pub use recording::Recording;
pub use symmetry::Parameters;
pub use validation::{Prediction, Validation};

use crate::Scheduler;
use crate::calibrate::Profile;
use crate::mix::{Account, JobResult, Machine, Method, Mix, Report, Run};
use crate::store::Record;
use costs::Costs;

/// In a constant mix, how many jobs the slowest place finishes.
const STEADY_COMPLETIONS: usize = 8;

/// A machine and its workloads.
#[derive(Clone, Debug)]
pub struct Setup {
    pub(crate) machine: Machine,
    pub(crate) cores: usize,
    /// None if all other cores are equally far away.
    layout: Option<Layout>,
    settings: Settings,
    costs: Costs,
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
            recording,
            workloads_note: "Thread graphs and durations were measured on this host, one thread \
                at a time. Waiting for locks is left out."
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

    /// The same, except that `adaptive` keeps to the fixed yield delay.
    pub fn with_fixed_delay(mut self) -> Self {
        self.settings.fixes_yield_delay = true;
        self
    }

    /// The same with this yield delay under every policy that has one, as `minosd` takes it.
    pub fn with_yield_delay(mut self, delay: Duration) -> Self {
        self.settings.yield_delay = delay;
        self.with_fixed_delay()
    }

    /// The recording in the source with its durations divided by `divisor`, at the default costs.
    /// It is the same on every host.
    pub fn reference(divisor: u64) -> Self {
        let (mut traces, divisor) = (symmetry::SHAPES.clone(), divisor.max(1));
        for phase in traces.iter_mut().flat_map(|trace| &mut trace.phases) {
            let times = phase.threads_ns.iter_mut().chain([&mut phase.serial_ns]);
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

    /// The time that `app` spends with 0, 1, 2 and so on cores busy, alone and at no cost.
    pub(crate) fn time_at_level(&self, app: App) -> Vec<Duration> {
        let free = Self {
            costs: Costs::none(),
            ..self.clone()
        };
        engine::run(&free, &[app], Policy::default(), None).time_at_level
    }

    /// How long a suspended worker waits before it comes ahead of threads that have not started.
    /// The thread package's 10 ms are half of the default quantum.
    fn turn(&self) -> Duration {
        self.settings.quantum / 2
    }

    fn run(&self, mix: &Mix, policy: Policy, steady: bool) -> Run {
        let completions = steady.then_some(STEADY_COMPLETIONS);
        let outcome = engine::run(self, mix.apps(), policy, completions);
        let jobs = (mix.apps().iter().zip(&outcome.finished)).map(|(&app, finished)| {
            let samples = Vec::from_iter(finished.iter().map(|terms| self.result(app, terms)));
            JobResult::mean(&samples).expect("a run ends when every place has finished a job")
        });
        let mut run = Run::new(mix.clone(), Scheduler::Minos(policy), jobs.collect());
        run.timeline = Some(outcome.timeline);
        run
    }

    fn result(&self, app: App, terms: &Terms) -> JobResult {
        let elapsed_s = terms.elapsed.as_secs_f64();
        let account = Account {
            elapsed_s: Some(elapsed_s),
            work_s: Some(terms.work.as_secs_f64()),
            waste_s: Some(terms.waste.as_secs_f64()),
            reallocations: Some(terms.reallocations),
            affinity_percent: terms.affinity_percent,
            average_allocation: Some(terms.average_allocation),
            ..Account::default()
        };
        JobResult::new(self.recording.workload(app), elapsed_s, account)
    }

    fn notes(&self, steady: bool) -> Vec<String> {
        let mut notes = vec![
            format!(
                "Every figure is simulated, with a quantum of {:?} and a fixed yield delay of {:?}.",
                self.settings.quantum, self.settings.yield_delay
            ),
            self.workloads_note.clone(),
            self.costs.note.clone(),
            "Jobs of one application are exact copies that start together, so they can stay in \
             step and leave a policy nothing to trade."
                .into(),
        ];
        notes.extend(self.layout.map(Layout::note));
        if steady {
            notes.push(format!(
                "Each finished job was replaced at once. Figures are means over at least \
                 {STEADY_COMPLETIONS} jobs. Intervals show how those differ, not the model's error."
            ));
        }
        notes
    }
}
