//! Mixes of recorded commands, which the applications may join.

use minos_apps::App;
use minos_policies::Policy;
use serde::Serialize;

use super::{Program, Recording, Setup, symmetry};
use crate::Scheduler;
use crate::job::Workload;
use crate::mix::{Account, Method};
use crate::profile::Recorded;

/// One kind of job.
#[derive(Clone, Debug)]
pub enum Entrant {
    /// One of the paper's applications.
    App(App),
    /// A command, and what to call it.
    Command(String, Box<Recorded>),
}

impl Entrant {
    /// What the results call it.
    pub fn name(&self) -> &str {
        match self {
            Self::App(app) => app.name(),
            Self::Command(name, _) => name,
        }
    }
}

/// What `minos simulate --json` prints for a mix with a recorded command.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Forecast {
    /// Rises when a field goes or changes its meaning.
    pub version: u32,
    /// Always simulated.
    pub method: Method,
    /// The simulated cores.
    pub cores: usize,
    /// Whether each finished job was replaced at once.
    pub steady: bool,
    /// One per policy.
    pub results: Vec<Outlook>,
    /// What a reader must know about these figures.
    pub notes: Vec<String>,
}

/// The mix under one policy.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Outlook {
    /// The policy.
    pub policy: Scheduler,
    /// In the mix's order.
    pub jobs: Vec<JobOutlook>,
}

/// How one job would fare.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct JobOutlook {
    /// What it is called.
    pub name: String,
    /// From its start to its exit, as a mean over the seeds.
    pub response_s: f64,
    /// Half the width of that mean's 95% interval. None from one seed.
    pub response_ci95_s: Option<f64>,
    /// Its response time over the same job's under Equipartition, if that was run.
    pub ratio_to_equipartition: Option<f64>,
    /// What the daemon would have measured.
    #[serde(flatten)]
    pub account: Account,
    /// Its response time in live runs, if there were any.
    pub measured_s: Option<f64>,
    /// The prediction's excess, as a share of that.
    pub error_percent: Option<f64>,
}

impl Forecast {
    /// Sets live response times, by policy and then by job, beside the predictions.
    pub fn compare(&mut self, measured_s: &[Vec<f64>]) {
        for (outlook, measured_s) in self.results.iter_mut().zip(measured_s) {
            for (job, &measured_s) in outlook.jobs.iter_mut().zip(measured_s) {
                job.measured_s = Some(measured_s);
                job.error_percent = Some(100.0 * (job.response_s / measured_s - 1.0));
            }
        }
    }
}

impl Recording {
    /// For a [`Setup`] that will run no application, and so need not wait to record them.
    pub fn unused() -> Self {
        Self::new(Default::default(), symmetry::SHAPES.clone())
    }
}

impl Setup {
    /// What a live job must compute in order to be the simulated `app`.
    pub fn workload(&self, app: App) -> Workload {
        self.recording.workload(app)
    }

    /// Runs `jobs` side by side under each policy, and calls `starting` before each run. They start
    /// together, unless `steady` replaces each finished job at once.
    pub fn forecast(
        &self,
        jobs: &[&Entrant],
        policies: &[Policy],
        steady: bool,
        mut starting: impl FnMut(Policy),
    ) -> Forecast {
        let setup = match steady {
            true => self.clone(),
            false => self.clone().starting_together(),
        };
        let programs = Vec::from_iter(jobs.iter().map(|job| match job {
            Entrant::App(app) => self.program(*app),
            Entrant::Command(_, recorded) => recorded.program(),
        }));
        let mut results = Vec::from_iter(policies.iter().map(|&policy| {
            starting(policy);
            setup.outlook(jobs, &programs, policy, steady)
        }));
        let baseline = results.iter().find(|it| it.policy.is_baseline()).cloned();
        for outlook in &mut results {
            for (job, base) in
                (outlook.jobs.iter_mut()).zip(baseline.iter().flat_map(|it| &it.jobs))
            {
                job.ratio_to_equipartition = Some(job.response_s / base.response_s);
            }
        }
        Forecast {
            version: 1,
            method: Method::Simulated,
            cores: self.cores,
            steady,
            results,
            notes: setup.forecast_notes(jobs, steady),
        }
    }

    fn outlook(
        &self,
        jobs: &[&Entrant],
        programs: &[Program<'_>],
        policy: Policy,
        steady: bool,
    ) -> Outlook {
        let played = self.play(programs, policy, steady).jobs;
        let jobs = jobs.iter().zip(played).map(|(job, played)| JobOutlook {
            name: job.name().into(),
            response_s: played.response_s.mean,
            response_ci95_s: played.response_s.ci95,
            ratio_to_equipartition: None,
            account: played.account,
            measured_s: None,
            error_percent: None,
        });
        Outlook {
            policy: Scheduler::Minos(policy),
            jobs: jobs.collect(),
        }
    }

    fn forecast_notes(mut self, jobs: &[&Entrant], steady: bool) -> Vec<String> {
        self.workloads_note =
            "Each core is taken to be as fast as the one that a job was recorded \
            on, however many are busy. Sleep, I/O and the cost of barriers are left out."
                .into();
        let mut notes = self.notes(steady);
        for job in jobs {
            let Entrant::Command(name, recorded) = job else {
                continue;
            };
            for note in recorded.notes(self.cores) {
                let note = format!("{name}: {note}");
                if !notes.contains(&note) {
                    notes.push(note);
                }
            }
        }
        notes
    }
}
