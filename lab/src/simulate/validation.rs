//! The simulator's predictions beside live runs of the same mixes.

use minos_apps::App;
use serde::{Deserialize, Serialize};

use super::Setup;
use crate::mix::{Mix, Report};
use crate::store::Record;
use crate::{Estimate, Scheduler};

/// Response times on this host's own cores, predicted and measured.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Validation {
    /// Rises when a field goes or changes its meaning.
    pub version: u32,
    /// The cores that the jobs shared.
    pub cores: usize,
    /// The largest error that counts as met.
    pub tolerance_percent: f64,
    /// One per mix, policy and job.
    pub results: Vec<Prediction>,
    /// What a reader must know about these figures.
    pub notes: Vec<String>,
}

/// One job's response time, both ways.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Prediction {
    /// The mix.
    pub mix: Mix,
    /// The policy.
    pub policy: Scheduler,
    /// The job's position in the mix, from 0.
    pub job: usize,
    /// Its application.
    pub app: App,
    /// Simulated.
    pub predicted_s: f64,
    /// Live.
    pub measured_s: f64,
    /// The prediction's excess, as a share of the measurement.
    pub error_percent: f64,
    /// Whether that is within the tolerance.
    pub met: bool,
}

impl Default for Validation {
    fn default() -> Self {
        Self {
            version: Self::VERSION,
            cores: 0,
            tolerance_percent: 15.0,
            results: Vec::new(),
            notes: Vec::new(),
        }
    }
}

impl Validation {
    /// Simulates each run of `live` on its number of cores, and adds the outcome.
    pub fn add(&mut self, setup: Setup, live: &Report) {
        let setup = setup.with_cores(live.cores).starting_together();
        self.cores = live.cores;
        self.notes = vec![setup.workloads_note.clone(), setup.costs.note.clone()];
        for run in &live.results {
            let Scheduler::Minos(policy) = run.policy else {
                continue;
            };
            let simulated = setup.run(&run.mix, policy, live.steady);
            for (job, (own, real)) in simulated.jobs.iter().zip(&run.jobs).enumerate() {
                self.judge(Prediction {
                    mix: run.mix.clone(),
                    policy: run.policy,
                    job,
                    app: real.workload.app,
                    predicted_s: own.response_s,
                    measured_s: real.response_s,
                    error_percent: 0.0,
                    met: false,
                });
            }
        }
    }

    /// The medians of several validations of the same runs, which a host's drift affects less.
    pub fn add_medians(&mut self, rounds: &[Self]) {
        let Some(last) = rounds.last() else { return };
        (self.cores, self.notes) = (last.cores, last.notes.clone());
        for (at, prediction) in last.results.iter().enumerate() {
            let median = |figure: fn(&Prediction) -> f64| {
                let mut all = Vec::from_iter(rounds.iter().map(|it| figure(&it.results[at])));
                all.sort_by(f64::total_cmp);
                all[all.len() / 2]
            };
            let (predicted_s, measured_s) =
                (median(|it| it.predicted_s), median(|it| it.measured_s));
            self.judge(Prediction {
                predicted_s,
                measured_s,
                ..prediction.clone()
            });
        }
    }

    /// Adds `prediction`, with the error and the verdict that follow from its two times.
    fn judge(&mut self, prediction: Prediction) {
        let error_percent = 100.0 * (prediction.predicted_s / prediction.measured_s - 1.0);
        let met = error_percent.abs() <= self.tolerance_percent;
        self.results.push(Prediction {
            error_percent,
            met,
            ..prediction
        });
    }

    /// The mean size of the errors.
    pub fn mean_error_percent(&self) -> Option<f64> {
        let errors = Vec::from_iter(self.results.iter().map(|it| it.error_percent.abs()));
        Estimate::of(&errors).map(|it| it.mean)
    }
}

impl Record for Validation {
    const KIND: &'static str = "validation";
    const VERSION: u32 = 1;

    fn check(&self) -> Result<(), String> {
        let sound = |it: &Prediction| it.predicted_s > 0.0 && it.measured_s > 0.0;
        match !self.results.is_empty() && self.results.iter().all(sound) {
            true => Ok(()),
            false => Err("a response time is missing or out of range".into()),
        }
    }
}
