//! From the pairs of one cell to a penalty with an interval.
//!
//! Two things set this apart from a plain mean and its interval:
//!
//! - An interrupt or a neighbour spoils a slice or two of nearly every window. So outliers are
//!   trimmed from each slice's differences, and a window's penalty is the sum over its slices.
//! - Pairs of one batch share their pages and the host's mood, and are not independent. So the
//!   interval comes from the spread between batches.

use distrs::StudentsT;
use minos_host::counters::Event;

use super::pairs::Pair;
use super::program::Slice;
use super::{Counts, Penalty};
use crate::Estimate;

/// With fewer, Student's t is so wide as to say nothing, and each pair counts as a batch.
const MIN_BATCHES: usize = 4;

/// The treated slice less the control.
#[derive(Clone)]
struct Extra {
    us: f32,
    counts: [Option<f32>; Event::ALL.len()],
}

#[derive(Clone)]
struct Sample {
    batch: usize,
    fetch_ns: Option<f64>,
    slices: Vec<Extra>,
}

/// The pairs of one cell, in the order of their batches. All have the same number of slices.
#[derive(Default)]
pub(super) struct Series(Vec<Sample>);

impl Series {
    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    pub(super) fn add(&mut self, batch: usize, pair: &Pair) {
        let extra = |(treated, control): (&Slice, &Slice)| Extra {
            us: (treated.us - control.us) as f32,
            counts: std::array::from_fn(|at| {
                Some((treated.counts[at]? - control.counts[at]?) as f32)
            }),
        };
        let slices = pair.treated.iter().zip(&pair.control).map(extra).collect();
        self.0.push(Sample {
            batch,
            fetch_ns: pair.fetch_ns,
            slices,
        });
    }

    /// One for each move.
    pub(super) fn fetches_ns(&self) -> impl Iterator<Item = f64> {
        self.0.iter().filter_map(|it| it.fetch_ns)
    }

    /// The other pairs, and the moves that went beyond `limit_ns`.
    ///
    /// The two nearest are never far, so that the shortest run still gives an interval.
    pub(super) fn near_and_far(&self, limit_ns: f64) -> [Self; 2] {
        let mut fetches = Vec::from_iter(self.fetches_ns());
        fetches.sort_by(f64::total_cmp);
        let limit_ns = fetches.into_iter().take(2).fold(limit_ns, f64::max);
        let is_near = |it: &Sample| it.fetch_ns.is_none_or(|ns| ns <= limit_ns);
        let (near, far) = self.0.iter().cloned().partition(is_near);
        [Self(near), Self(far)]
    }

    /// The penalty over the window's first `slices`, or all that it has. None with no pairs.
    pub(super) fn penalty(&self, slices: usize) -> Option<Penalty> {
        let count = |event: Event| {
            let rows = self.rows(slices, |it| it.counts[event as usize]);
            sum_of_means(&rows, outliers(rows.len()))
        };
        let times = self.rows(slices, |it| Some(it.us));
        Some(Penalty {
            us: sum_of_means(&times, outliers(times.len()))?,
            untrimmed_us: sum_of_means(&times, 0)?,
            counters: Counts {
                cycles: count(Event::Cycles),
                instructions: count(Event::Instructions),
                cache_misses: count(Event::CacheMisses),
                task_clock_ns: count(Event::TaskClock),
                context_switches: count(Event::ContextSwitches),
                migrations: count(Event::Migrations),
            },
        })
    }

    /// The samples in which every slice has `figure`.
    fn rows(&self, slices: usize, figure: impl Fn(&Extra) -> Option<f32>) -> Vec<Row> {
        let row = |sample: &Sample| {
            let values = sample.slices.iter().take(slices);
            let values = values.map(|it| figure(it).map(f64::from));
            Some((sample.batch, values.collect::<Option<_>>()?))
        };
        self.0.iter().filter_map(row).collect()
    }
}

/// How many of `count` values to drop from either end.
///
/// Trimming also drops some true penalties, so it is a tenth. In a small sample that would let one
/// stall through, so there it rises to a fifth.
fn outliers(count: usize) -> usize {
    (count / 10).max(4).min(count / 5)
}

/// A batch, and one value for each slice.
pub(super) type Row = (usize, Vec<f64>);

/// The trimmed mean of single values, each with its batch. There must be one.
pub(super) fn trimmed(values: &[(usize, f64)]) -> Estimate {
    let rows = Vec::from_iter(values.iter().map(|&(batch, value)| (batch, vec![value])));
    sum_of_means(&rows, outliers(rows.len())).expect("there is a value")
}

/// Adds up the columns' means, each without its `cut` lowest and highest values.
///
/// The interval is Tukey and McLaughlin's, with the winsorized residuals summed within a batch
/// before they are squared.
pub(super) fn sum_of_means(rows: &[Row], cut: usize) -> Option<Estimate> {
    let (count, kept) = (rows.len(), rows.len() - 2 * cut);
    let (mut mean, mut residuals) = (0.0, vec![0.0; count]);
    for column in 0..rows.first()?.1.len() {
        let values = rows.iter().map(|(_, values)| values[column]);
        let mut sorted = Vec::from_iter(values.clone());
        sorted.sort_by(f64::total_cmp);
        mean += sorted[cut..count - cut].iter().sum::<f64>() / kept as f64;
        let winsorized = values.map(|it| it.clamp(sorted[cut], sorted[count - cut - 1]));
        let centre = winsorized.clone().sum::<f64>() / count as f64;
        for (residual, value) in residuals.iter_mut().zip(winsorized) {
            *residual += value - centre;
        }
    }

    let mut remaining = residuals.iter();
    let batches = rows.chunk_by(|a, b| a.0 == b.0);
    let sums = Vec::from_iter(batches.map(|it| remaining.by_ref().take(it.len()).sum::<f64>()));
    let sums = if sums.len() < MIN_BATCHES {
        residuals
    } else {
        sums
    };
    let [count, kept, batches] = [count, kept, sums.len()].map(|it| it as f64);
    let ci95 = (kept > 1.0).then(|| {
        let squares = sums.iter().map(|it| it * it).sum::<f64>();
        let unbiased = squares * batches / (batches - 1.0) * (count - 1.0) / count;
        StudentsT::ppf(0.975, batches.min(kept) - 1.0) * (unbiased / (kept * (kept - 1.0))).sqrt()
    });
    Some(Estimate {
        mean,
        ci95,
        samples: rows.len(),
    })
}
