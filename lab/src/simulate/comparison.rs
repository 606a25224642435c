//! The simulated Symmetry beside the paper's Tables 3 and 4.

use minos_apps::App;
use serde::{Deserialize, Serialize};

use super::fit;
use crate::mix::{JobResult, Machine, Method, Report};
use crate::{Estimate, paper};

/// One figure of Table 3 or 4.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Comparison {
    /// 3 or 4.
    pub table: u8,
    /// The mix's number.
    pub mix: usize,
    /// The policy's name.
    pub policy: String,
    /// Whose figure it is. Table 4 has the mean of two jobs of this application.
    pub app: App,
    /// What the figure is.
    pub quantity: Quantity,
    /// Quoted from the paper.
    pub published: f64,
    /// Ours.
    pub simulated: f64,
    /// Whether the fit aimed at it. Otherwise it is a prediction.
    pub fitted: bool,
    /// Whether it is within the quantity's tolerance.
    pub met: bool,
    /// Set for a miss.
    pub likely_cause: Option<String>,
}

/// A row of Table 3.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Quantity {
    /// To be met within 10%.
    ResponseS,
    /// To be met within 25%.
    Reallocations,
    /// Processor time held per reallocation, to be met within 25%.
    IntervalMs,
    /// To be met within 15 points.
    AffinityPercent,
}

impl Quantity {
    /// How far `simulated` is from `published`, in units of the tolerance.
    pub(super) fn error(self, simulated: f64, published: f64) -> f64 {
        match self {
            Self::ResponseS => (simulated / published - 1.0) / 0.10,
            Self::Reallocations | Self::IntervalMs => (simulated / published - 1.0) / 0.25,
            Self::AffinityPercent => (simulated - published) / 15.0,
        }
    }

    fn of(self, job: &JobResult) -> Option<f64> {
        let account = &job.account;
        let reallocations = account.reallocations.filter(|&it| it > 0)? as f64;
        match self {
            Self::ResponseS => Some(job.response_s),
            Self::Reallocations => Some(reallocations),
            Self::IntervalMs => Some((account.work_s? + account.waste_s?) * 1e3 / reallocations),
            Self::AffinityPercent => account.affinity_percent,
        }
    }
}

/// Every figure of Tables 3 and 4 that `report` has a run for. There are none unless it is of the
/// simulated Symmetry, with the paper's processors and a constant mix.
pub fn compare(report: &Report) -> Vec<Comparison> {
    let conditions = (report.method, report.machine, report.cores, report.steady);
    if conditions
        != (
            Method::Simulated,
            Machine::Symmetry,
            paper::PROCESSORS,
            true,
        )
    {
        return Vec::new();
    }
    let row = |table, mix, policy: &str, app, quantity: Quantity, published| {
        let jobs = report.run(mix, policy)?.jobs.iter();
        let figures = (jobs.filter(|it| it.workload.app == app)).filter_map(|it| quantity.of(it));
        let simulated = Estimate::of(&Vec::from_iter(figures))?.mean;
        let met = quantity.error(simulated, published).abs() <= 1.0;
        Some(Comparison {
            table,
            mix,
            policy: policy.into(),
            app,
            quantity,
            published,
            simulated,
            fitted: fit::is_target(mix, policy, app, quantity),
            met,
            likely_cause: (!met).then(|| likely_cause(mix, app, quantity).into()),
        })
    };
    let table_3 = paper::TABLE_3.iter().flat_map(|cell| {
        [
            (Quantity::AffinityPercent, cell.affinity_percent),
            (Quantity::Reallocations, cell.reallocations),
            (Quantity::IntervalMs, cell.interval_ms),
            (Quantity::ResponseS, cell.response_s),
        ]
        .map(|(quantity, published)| row(3, 5, cell.policy, cell.app, quantity, published))
    });
    let table_4 = paper::TABLE_4.iter().map(|&(mix, policy, published)| {
        let app = *report.run(mix, policy)?.mix.apps().first()?;
        row(4, mix, policy, app, Quantity::ResponseS, published)
    });
    table_3.chain(table_4).flatten().collect()
}

/// The first three are borne out by [`experiments`](super::experiments).
fn likely_cause(mix: usize, app: App, quantity: Quantity) -> &'static str {
    match (quantity, app) {
        (Quantity::AffinityPercent, App::Gravity) => {
            "Gravity's affinity is set by the order in which sleeping workers are woken, which the \
             paper does not give. Another order takes it from 60% to 10%."
        }
        (Quantity::AffinityPercent, _) => {
            "Matrix's affinity depends on how long a preempted thread waits for its processor, \
             which the paper does not give."
        }
        (Quantity::ResponseS, _) if mix == 4 => {
            "Two gravity jobs are often short of work at once. How often depends on their serial \
             share, which is fitted to mix 5."
        }
        _ => "The thread graphs and the credit formula are ours: the paper gives neither.",
    }
}
