//! From the trials' times to ratios between policies.
//!
//! Every ratio is taken within a round. Cells are pooled within the round too, so the rounds are
//! the only samples, and an interval allows for whatever a round's cells have in common.

use distrs::StudentsT;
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
    ///
    /// This is Yuen's interval for a mean of dependent trimmed means. Each cell is trimmed by
    /// itself, since nearly every round has a stall in some cell.
    fn pooling(cells: &[Vec<f64>]) -> Option<Self> {
        let rounds = cells.first()?.len();
        let (cut, share) = (rounds / 5, 1.0 / cells.len() as f64);
        let (mut mean, mut winsorized) = (0.0, vec![0.0; rounds]);
        for logs in cells {
            let mut sorted = logs.clone();
            sorted.sort_by(f64::total_cmp);
            let kept = &sorted[cut..rounds - cut];
            mean += share * kept.iter().sum::<f64>() / kept.len() as f64;
            for (sum, log) in winsorized.iter_mut().zip(logs) {
                *sum += share * log.clamp(*kept.first()?, *kept.last()?);
            }
        }
        let centre = winsorized.iter().sum::<f64>() / rounds as f64;
        let squares: f64 = winsorized.iter().map(|it| (it - centre).powi(2)).sum();
        let kept = (rounds - 2 * cut) as f64;
        let ci95 = StudentsT::ppf(0.975, kept - 1.0) * (squares / (kept * (kept - 1.0))).sqrt();
        Some(Self {
            mean: mean.exp(),
            low: (mean - ci95).exp(),
            high: (mean + ci95).exp(),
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
    /// `adaptive` over each cell's fastest published policy.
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
    /// The policy below the line. If that is the fastest, it is the fastest over all rounds.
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
    /// By round, the logarithm of its response time over that of `other`: the time of one `job`, or
    /// else the mean.
    fn log_ratios(&self, other: &Self, job: Option<usize>) -> Vec<f64> {
        let time = |times: &[u64]| {
            let chosen =
                (times.iter().enumerate()).filter(|(at, _)| job.is_none_or(|it| it == *at));
            chosen.map(|(_, &time)| time as f64).sum::<f64>()
        };
        let rounds = self.response_us.iter().zip(&other.response_us);
        rounds
            .map(|(own, other)| (time(own) / time(other)).ln())
            .collect()
    }
}

impl Ratio {
    /// The first of `policies` over the second in `cells`, for one `job` or else for the mean.
    pub(crate) fn of<'a>(
        cells: impl IntoIterator<Item = &'a Cell>,
        [policy, other]: [&str; 2],
        job: Option<usize>,
    ) -> Option<Self> {
        let logs = |cell: &Cell| Some(cell.run(policy)?.log_ratios(cell.run(other)?, job));
        Self::pooling(&cells.into_iter().map(logs).collect::<Option<Vec<_>>>()?)
    }
}

impl Cell {
    fn fastest_published(&self, in_round: impl Fn(usize) -> bool) -> Option<&Run> {
        let published = self.runs.iter().filter(|it| it.policy.is_published());
        published.reduce(|best, run| {
            let logs = run.log_ratios(best, None).into_iter().enumerate();
            let logs = Vec::from_iter(logs.filter(|it| in_round(it.0)).map(|it| it.1));
            if trimmed(&logs).mean < 0.0 { run } else { best }
        })
    }

    /// The least of five noisy times flatters whoever had it. So the policy to beat in the even
    /// rounds is chosen from the odd ones, and the other way round.
    fn over_best(&self, run: &Run) -> Option<(Scheduler, Vec<f64>)> {
        let [even, odd] = [0, 1].map(|half| {
            let best = self.fastest_published(|round| round % 2 != half)?;
            Some(run.log_ratios(best, None))
        });
        let pairs = even?.into_iter().zip(odd?).enumerate();
        let logs = pairs.map(|(round, (even, odd))| if round % 2 == 0 { even } else { odd });
        Some((self.fastest_published(|_| true)?.policy, logs.collect()))
    }
}

impl Report {
    /// What the trials show.
    pub fn answers(&self) -> Answers {
        let over = |policy, other| {
            self.effect(|cell| {
                let other = cell.run(other)?;
                Some((other.policy, cell.run(policy)?.log_ratios(other, None)))
            })
        };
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
            adaptive_over_best: self.effect(|cell| cell.over_best(cell.run("adaptive")?)),
            adaptive_over_delay: over("adaptive", "dyn-aff-delay"),
            crossovers: dynamic.filter_map(|&it| self.crossover(it)).collect(),
        }
    }

    /// One policy's `count` over another's, summed over the cells of each round. None if some round
    /// counted nothing.
    pub(crate) fn count_ratio(
        &self,
        policies: [&str; 2],
        count: fn(&Run, usize) -> u64,
    ) -> Option<Ratio> {
        let log = |round| {
            let [above, below] = policies.map(|policy| {
                let runs = self.cells.iter().filter_map(|cell| cell.run(policy));
                runs.map(|run| count(run, round)).sum::<u64>()
            });
            (above.min(below) > 0).then(|| (above as f64 / below as f64).ln())
        };
        Ratio::pooling(&[(0..self.rounds).map(log).collect::<Option<_>>()?])
    }

    fn totals(&self, workload: Workload, policy: Scheduler) -> Option<Totals> {
        let cells = self.cells.iter().filter(|it| it.workload == workload);
        let runs = Vec::from_iter(cells.filter_map(|cell| cell.run(policy.name())));
        let sum = |counts: fn(&Run) -> &[u64]| runs.iter().flat_map(|run| counts(run)).sum::<u64>();
        let reallocations = sum(|it| &it.reallocations);
        (!runs.is_empty()).then(|| Totals {
            workload,
            policy,
            reallocations,
            affinity_percent: (reallocations > 0)
                .then(|| 100.0 * sum(|it| &it.with_affinity) as f64 / reallocations as f64),
            moves: sum(|it| &it.moves),
        })
    }

    /// `compare` gives the policy below the line in one cell, and the ratios' logarithms by round.
    fn effect(&self, compare: impl Fn(&Cell) -> Option<(Scheduler, Vec<f64>)>) -> Option<Effect> {
        let (mut all, mut cells) = (Vec::new(), Vec::new());
        for cell in &self.cells {
            let (against, logs) = compare(cell)?;
            cells.push(CellRatio {
                workload: cell.workload,
                grain_us: cell.grain_us,
                against,
                ratio: Ratio::pooling(std::slice::from_ref(&logs))?,
            });
            all.push(logs);
        }
        let overall = Ratio::pooling(&all)?;
        Some(Effect { overall, cells })
    }

    fn crossover(&self, policy: Scheduler) -> Option<Crossover> {
        let at_grain = |grain_us: f64| {
            let cells = self.cells.iter().filter(|cell| {
                cell.grain_us == grain_us && cell.workload.can_be_partitioned(self.cpus.len())
            });
            let ratio = Ratio::of(cells, [policy.name(), EQUIPARTITION], None)?;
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
