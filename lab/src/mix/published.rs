//! Measured jobs beside their rescaled and published figures.

use minos_apps::App;
use serde::{Deserialize, Serialize};

use super::{Mix, Report};
use crate::calibrate::Profile;
use crate::paper::{self, TABLE_3, TABLE_4};
use crate::{Scheduler, symmetry};

/// One measured job on the paper's machine. What the paper does not give is None.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct OnSymmetry {
    /// The measured response time, rescaled.
    pub rescaled_response_s: f64,
    /// From Table 3, or the mean over the mix's jobs from Table 4.
    pub published_response_s: Option<f64>,
    /// From Table 3.
    pub published_reallocations: Option<f64>,
    /// From Table 3.
    pub published_affinity_percent: Option<f64>,
}

impl OnSymmetry {
    fn new(mix: &Mix, scheduler: Scheduler, app: App, rescaled_response_s: f64) -> Self {
        let is_run = |number, policy| mix.number() == Some(number) && scheduler.name() == policy;
        let cell = (TABLE_3.iter()).find(|it| is_run(5, it.policy) && it.app == app);
        let mean = (TABLE_4.iter()).find(|&&(number, policy, _)| is_run(number, policy));
        Self {
            rescaled_response_s,
            published_response_s: cell.map(|it| it.response_s).or(mean.map(|it| it.2)),
            published_reallocations: cell.map(|it| it.reallocations),
            published_affinity_percent: cell.map(|it| it.affinity_percent),
        }
    }
}

impl Report {
    /// Gives each job its `symmetry` figures. The measured ones stay as they are.
    pub fn compare_with_symmetry(&mut self, host: &Profile) {
        for run in &mut self.results {
            for job in &mut run.jobs {
                let (app, response_s) = (job.workload.app, symmetry::rescale_response_s(job, host));
                job.symmetry = Some(OnSymmetry::new(&run.mix, run.policy, app, response_s));
            }
        }
        self.notes.push(format!(
            "Rescaled times are this host's cores and work at 1/{:.0} of its speed, with the \
             Symmetry's path cost. The figures quoted from the paper are for {} processors and \
             its own problem sizes, so compare the policies and not the seconds.",
            host.factors().speed,
            paper::PROCESSORS,
        ));
    }
}
