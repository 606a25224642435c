//! From the trials' times to ratios between policies.
//!
//! Every ratio is taken within a round. Cells are pooled within the round too, so the rounds are
//! the only samples, and an interval allows for whatever a round's cells have in common.

use serde::Serialize;

use super::{Cell, Report, Run, Workload};
use crate::Scheduler;
use crate::estimate::trimmed;

const EQUIPARTITION: &str = "equipartition";

/// One mean response time over another, and its 95% interval.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Ratio {
    /// The geometric mean of the rounds, without their highest and lowest fifths.
    pub mean: f64,
    /// The interval's lower end.
    pub low: f64,
    /// Its upper end.
    pub high: f64,
}

impl Ratio {
    /// From the logarithms of some cells' ratios, each by round. None if there is no cell.
    pub(crate) fn pooling(cells: &[Vec<f64>]) -> Option<Self> {
        let mean =
            |round: usize| cells.iter().map(|it| it[round]).sum::<f64>() / cells.len() as f64;
        let estimate = trimmed(&Vec::from_iter((0..cells.first()?.len()).map(mean)));
        let ci95 = estimate.ci95?;
        Some(Self {
            mean: estimate.mean.exp(),
            low: (estimate.mean - ci95).exp(),
            high: (estimate.mean + ci95).exp(),
        })
    }

    /// Whether the whole interval is below 1.
    pub fn is_faster(self) -> bool {
        self.high < 1.0
    }

    /// Whether the whole interval is above 1.
    pub fn is_slower(self) -> bool {
        self.low > 1.0
    }
}

/// What the experiment found. A comparison that it cannot make is None.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Answers {
    /// What each policy did in each workload, over all grains.
    pub totals: Vec<Totals>,
    /// `dyn-aff` over `dynamic`. With one CPU there is no other core to prefer.
    pub affinity: Option<Effect>,
    /// `dyn-aff-delay` over `dyn-aff`.
    pub delay: Option<Effect>,
    /// `adaptive` over each cell's fastest published policy. To choose that from the same rounds
    /// counts a little against `adaptive`.
    pub adaptive_over_best: Option<Effect>,
    /// `adaptive` over `dyn-aff-delay`.
    pub adaptive_over_delay: Option<Effect>,
    /// Each other policy against Equipartition, in the workloads where every job can have a core.
    pub crossovers: Vec<Crossover>,
}

/// One policy in one workload.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Totals {
    /// The jobs.
    pub workload: Workload,
    /// Never `linux`.
    pub policy: Scheduler,
    /// In the timed parts of all its trials.
    pub reallocations: u64,
    /// The share of those in which the worker had last run on that core.
    pub affinity_percent: Option<f64>,
    /// Times that a working set changed CPU.
    pub moves: u64,
}

/// One policy over another.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Effect {
    /// Over all cells, each counting alike.
    pub overall: Ratio,
    /// In the report's order.
    pub cells: Vec<CellRatio>,
}

/// One policy over another in one cell.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct CellRatio {
    /// The jobs.
    pub workload: Workload,
    /// Their grain.
    pub grain_us: f64,
    /// The policy below the line.
    pub against: Scheduler,
    /// Below 1, that one is slower.
    pub ratio: Ratio,
}

/// One policy over Equipartition as the grain grows.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Crossover {
    /// Never `equipartition`.
    pub policy: Scheduler,
    /// From the finest.
    pub grains: Vec<GrainRatio>,
    /// Where the ratio passes 1, interpolated in logarithms. None unless it is clearly above 1 at
    /// some grain, and clearly below 1 at a coarser one and never clearly above after that.
    pub level_at_us: Option<f64>,
}

/// A ratio at one grain.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct GrainRatio {
    /// The grain.
    pub grain_us: f64,
    /// Above 1, Equipartition is faster.
    pub ratio: Ratio,
}

impl Run {
    /// By round, the logarithm of its mean response time over that of `other`.
    fn log_ratios(&self, other: &Self) -> Vec<f64> {
        let sum = |times: &Vec<u64>| times.iter().map(|&it| it as f64).sum::<f64>();
        let rounds = self.response_us.iter().zip(&other.response_us);
        rounds
            .map(|(own, other)| (sum(own) / sum(other)).ln())
            .collect()
    }

    /// The time of the job at `position` over the same job's in `other`.
    pub fn job_ratio(&self, other: &Self, position: usize) -> Option<Ratio> {
        let rounds = self.response_us.iter().zip(&other.response_us);
        let logs = rounds.map(|(own, other)| {
            Some((*own.get(position)? as f64 / *other.get(position)? as f64).ln())
        });
        Ratio::pooling(&[logs.collect::<Option<_>>()?])
    }

    /// Its mean response time over that of `other`.
    pub fn ratio(&self, other: &Self) -> Option<Ratio> {
        Ratio::pooling(&[self.log_ratios(other)])
    }
}

impl Cell {
    fn fastest_published(&self) -> Option<&Run> {
        let published = self.runs.iter().filter(|it| it.policy.is_published());
        published.reduce(|best, run| match run.ratio(best) {
            Some(ratio) if ratio.mean < 1.0 => run,
            _ => best,
        })
    }
}

impl Report {
    /// What the trials show.
    pub fn answers(&self) -> Answers {
        let over = |policy, other| self.effect(policy, |cell| cell.run(other));
        let policies = self.cells.iter().take(1).flat_map(|cell| &cell.runs);
        let policies = Vec::from_iter(policies.map(|run| run.policy));
        let totals = (Workload::ALL.into_iter()).flat_map(|workload| {
            policies
                .iter()
                .filter_map(move |&it| self.totals(workload, it))
        });
        let dynamic = policies.iter().filter(|it| !it.is_baseline());
        Answers {
            totals: totals.collect(),
            affinity: over("dyn-aff", "dynamic").filter(|_| self.cpus.len() > 1),
            delay: over("dyn-aff-delay", "dyn-aff"),
            adaptive_over_best: self.effect("adaptive", Cell::fastest_published),
            adaptive_over_delay: over("adaptive", "dyn-aff-delay"),
            crossovers: dynamic.filter_map(|&it| self.crossover(it)).collect(),
        }
    }

    fn totals(&self, workload: Workload, policy: Scheduler) -> Option<Totals> {
        let cells = self.cells.iter().filter(|it| it.workload == workload);
        let runs = Vec::from_iter(cells.filter_map(|cell| cell.run(policy.name())));
        let sum = |count: fn(&Run) -> u64| runs.iter().map(|run| count(run)).sum::<u64>();
        let reallocations = sum(|it| it.reallocations);
        (!runs.is_empty()).then(|| Totals {
            workload,
            policy,
            reallocations,
            affinity_percent: (reallocations > 0)
                .then(|| 100.0 * sum(|it| it.with_affinity) as f64 / reallocations as f64),
            moves: sum(|it| it.moves),
        })
    }

    fn effect(&self, policy: &str, against: impl Fn(&Cell) -> Option<&Run>) -> Option<Effect> {
        let (mut logs, mut cells) = (Vec::new(), Vec::new());
        for cell in &self.cells {
            let (run, other) = (cell.run(policy)?, against(cell)?);
            logs.push(run.log_ratios(other));
            cells.push(CellRatio {
                workload: cell.workload,
                grain_us: cell.grain_us,
                against: other.policy,
                ratio: run.ratio(other)?,
            });
        }
        let overall = Ratio::pooling(&logs)?;
        Some(Effect { overall, cells })
    }

    fn crossover(&self, policy: Scheduler) -> Option<Crossover> {
        let at_grain = |grain_us: f64| {
            let cells = self.cells.iter().filter(|cell| {
                cell.grain_us == grain_us && cell.workload.can_be_partitioned(self.cpus.len())
            });
            let logs = cells.filter_map(|cell| {
                Some(
                    cell.run(policy.name())?
                        .log_ratios(cell.run(EQUIPARTITION)?),
                )
            });
            let ratio = Ratio::pooling(&Vec::from_iter(logs))?;
            Some(GrainRatio { grain_us, ratio })
        };
        let grains = Vec::from_iter(self.grains_us().into_iter().filter_map(at_grain));
        (!grains.is_empty()).then(|| Crossover {
            policy,
            level_at_us: level_at(&grains),
            grains,
        })
    }
}

fn level_at(grains: &[GrainRatio]) -> Option<f64> {
    let rest = &grains[grains.iter().rposition(|it| it.ratio.is_slower())?..];
    rest.iter().find(|it| it.ratio.is_faster())?;
    let [above, below] = rest.array_windows().find(|[_, it]| it.ratio.mean < 1.0)?;
    let share = above.ratio.mean.ln() / (above.ratio.mean / below.ratio.mean).ln();
    Some(above.grain_us * (below.grain_us / above.grain_us).powf(share))
}
