//! Repeating runs until their intervals are narrow enough or the time is up.

use std::str::FromStr;
use std::time::Duration;

use super::{Ending, JobResult, Run};
use crate::Error;

/// Two samples agree by chance too often for their interval to end a run.
const FEWEST_REPLICATIONS: usize = 3;

/// When to stop replicating.
#[derive(Clone, Copy, Debug)]
pub struct Goal {
    /// A run is done when every job's response time is known this well.
    pub precision: Precision,
    /// After this long no replication begins, except a run's first.
    pub budget: Duration,
}

/// Half the width of a 95% interval, as a share of the mean. Parse one from `1%`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Precision {
    percent: f64,
}

impl Precision {
    /// The paper's.
    pub const PAPER: Self = Self { percent: 1.0 };

    /// In percent.
    pub fn percent(self) -> f64 {
        self.percent
    }

    fn is_met_by(self, run: &Run) -> bool {
        let is_narrow = |share: f64| share * 100.0 <= self.percent;
        run.replications >= FEWEST_REPLICATIONS
            && (run.jobs.iter()).all(|job| job.relative_ci95().is_some_and(is_narrow))
    }
}

/// The text is not a precision.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the precision is a percentage above 0 and up to 100, with its sign, such as 1%")]
pub struct ParsePrecisionError;

impl FromStr for Precision {
    type Err = ParsePrecisionError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.strip_suffix('%').map(str::parse) {
            Some(Ok(percent)) if percent > 0.0 && percent <= 100.0 => Ok(Self { percent }),
            _ => Err(ParsePrecisionError),
        }
    }
}

/// One run's replications so far.
struct Series {
    mean: Run,
    /// By job, then by replication.
    samples: Vec<Vec<JobResult>>,
}

impl Series {
    fn new(mean: Run) -> Self {
        let samples = mean.jobs.iter().map(|job| vec![job.clone()]).collect();
        Self { mean, samples }
    }

    fn add(&mut self, run: Run) -> Result<(), Error> {
        self.mean.agrees_with(&run)?;
        for (samples, job) in self.samples.iter_mut().zip(run.jobs) {
            samples.push(job);
        }
        let means = self.samples.iter().filter_map(|it| JobResult::mean(it));
        self.mean.jobs = means.collect();
        self.mean.replications += 1;
        Ok(())
    }
}

/// Makes `count` runs in rounds, so that a drift in the host's speed falls on them alike.
/// `run_once` takes the run's position and the number of the replication, from 1.
pub(super) fn replicate(
    count: usize,
    goal: Option<Goal>,
    elapsed: impl Fn() -> Duration,
    mut run_once: impl FnMut(usize, usize) -> Result<Run, Error>,
) -> Result<Vec<Run>, Error> {
    let mut all: Vec<Series> = Vec::new();
    for position in 0..count {
        let run = run_once(position, 1)?;
        if let Some(first) = all.iter().find(|it| it.mean.mix == run.mix) {
            first.mean.agrees_with(&run)?;
        }
        all.push(Series::new(run));
    }
    if let Some(goal) = goal {
        let mut open = Vec::from_iter(0..count);
        while !open.is_empty() {
            // No run always comes first.
            open.rotate_left(1);
            for &position in &open {
                let series = &mut all[position];
                if elapsed() >= goal.budget {
                    series.mean.ended_by = Some(Ending::Budget);
                    continue;
                }
                series.add(run_once(position, series.mean.replications + 1)?)?;
                let is_met = goal.precision.is_met_by(&series.mean);
                series.mean.ended_by = is_met.then_some(Ending::Precision);
            }
            open.retain(|&position| all[position].mean.ended_by.is_none());
        }
    }
    Ok(all.into_iter().map(|series| series.mean).collect())
}
