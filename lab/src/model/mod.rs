//! Section 7 of the paper: response times on machines with faster processors and larger caches.

mod equation;
#[cfg(test)]
mod tests;

use minos_apps::App;
use serde::Serialize;

pub(crate) use self::equation::Terms;
pub use self::equation::{Costs, Technology};
use crate::Scheduler;
use crate::calibrate::Profile;
use crate::mix::{self, Machine, Method, Mix, Run};

/// Curves end where speed times cache is ten to this power.
pub const DECADES: u32 = 6;
const POINTS_PER_DECADE: u32 = 4;
/// The paper drops Dyn-Aff-NoPri before it extrapolates.
pub(crate) const POLICIES: [&str; 3] = ["dynamic", "dyn-aff", "dyn-aff-delay"];

/// Figures 8 to 13. `minos model --json` prints it as it is.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// Rises when a field goes or changes its meaning.
    pub version: u32,
    /// Where the results that it extrapolates came from.
    pub source: Method,
    /// The machine at s = c = 1.
    pub machine: Machine,
    /// This host on that scale, if it has been calibrated.
    pub host: Option<Technology>,
    /// The machine that the curves pass through: the one asked for, or else this host.
    pub target: Option<Technology>,
    /// One per mix, job and dynamic policy.
    pub curves: Vec<Curve>,
}

/// One job under one policy, against the same job under Equipartition.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Curve {
    /// The mix.
    pub mix: Mix,
    /// The job's position in it, from 0.
    pub job: usize,
    /// Its application.
    pub app: App,
    /// The policy.
    pub policy: Scheduler,
    /// From s = c = 1 upwards.
    pub points: Vec<Point>,
    /// On the target machine.
    pub at_target: Option<Point>,
    /// The first machine on which the policy is no faster than Equipartition, if the curve has one.
    pub crossover: Option<Technology>,
}

/// A prediction for one machine.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct Point {
    /// The machine.
    #[serde(flatten)]
    pub technology: Technology,
    /// Equation 1.
    pub response_s: f64,
    /// Over the response time under Equipartition.
    pub ratio_to_equipartition: f64,
    /// The source's relative 95% interval, carried over. It leaves out the model's own error.
    pub ratio_ci95: Option<f64>,
}

impl Report {
    /// Extrapolates every job of `mixes` that also ran under Equipartition.
    pub fn new(
        mixes: &mix::Report,
        costs: &Costs,
        host: Option<&Profile>,
        target: Option<Technology>,
    ) -> Self {
        let host = match mixes.machine {
            Machine::Host => Some(Technology::SAME),
            Machine::Symmetry => host.map(Profile::factors).map(|it| Technology {
                speed: it.speed,
                cache: it.cache,
            }),
        };
        let target = target.or(host);
        let mut curves = Vec::new();
        for mix in mixes.mixes() {
            let Some(baseline) = mixes.runs_of(mix).find(|run| run.policy.is_baseline()) else {
                continue;
            };
            for job in 0..mix.apps().len() {
                let runs = mixes
                    .runs_of(mix)
                    .filter(|run| POLICIES.contains(&run.policy.name()));
                curves.extend(runs.filter_map(|run| curve(run, baseline, job, costs, target)));
            }
        }
        Self {
            version: 1,
            source: mixes.method,
            machine: mixes.machine,
            host,
            target,
            curves,
        }
    }
}

/// The machine with s × c = 10^`decades`, on the line from s = c = 1 through `target`.
/// Where no rising line passes through it, s and c grow alike.
fn on_the_way_to(target: Option<Technology>, decades: f64) -> Technology {
    let ahead = target.filter(|it| it.speed >= 1.0 && it.cache >= 1.0 && *it != Technology::SAME);
    let share = ahead.map_or(0.5, |it| it.speed.ln() / (it.speed * it.cache).ln());
    Technology {
        speed: 10_f64.powf(decades * share),
        cache: 10_f64.powf(decades * (1.0 - share)),
    }
}

fn curve(
    run: &Run,
    baseline: &Run,
    job: usize,
    costs: &Costs,
    target: Option<Technology>,
) -> Option<Curve> {
    let (own, base) = (
        Terms::of(run, job, costs)?,
        Terms::of(baseline, job, costs)?,
    );
    let errors = run.jobs[job]
        .relative_ci95()
        .zip(baseline.jobs[job].relative_ci95());
    let point = |technology| {
        let ratio = own.response_s(technology) / base.response_s(technology);
        Point {
            technology,
            response_s: own.response_s(technology),
            ratio_to_equipartition: ratio,
            ratio_ci95: errors.map(|(own, base)| ratio * own.hypot(base)),
        }
    };
    let along = |decades| point(on_the_way_to(target, decades));
    let steps = |per_decade: u32| {
        (0..=DECADES * per_decade).map(move |step| f64::from(step) / f64::from(per_decade))
    };
    // A scan, because a curve need not be monotonic. Its steps are a quarter of one percent.
    let crossover = steps(1000)
        .map(along)
        .find(|it| it.ratio_to_equipartition >= 1.0);
    Some(Curve {
        mix: run.mix.clone(),
        job,
        app: run.jobs[job].workload.app,
        policy: run.policy,
        points: steps(POINTS_PER_DECADE).map(along).collect(),
        at_target: target.map(point),
        crossover: crossover.map(|it| it.technology),
    })
}
