//! A mode's times over the rounds. A run that was cut off gives only a lower bound.

use serde::Serialize;

use super::mode::Mode;
use super::trial::Response;

/// With fewer rounds, no difference stands out from the noise.
pub const FEWEST_ROUNDS: usize = 3;
/// Medians closer than this are level, however steady the rounds.
const LEAST_DIFFERENCE: f64 = 1.02;

/// One time for each round. There is at least one.
#[derive(Clone, Debug)]
pub struct Series(Vec<Time>);

#[derive(Clone, Copy, Debug)]
struct Time {
    least: f64,
    /// Infinite if the run was cut off.
    most: f64,
}

impl Series {
    fn of(rounds: &[Round], seconds: fn(&Round) -> f64) -> Option<Self> {
        let time = |round: &Round| Time {
            least: seconds(round),
            most: match round.timed_out {
                true => f64::INFINITY,
                false => seconds(round),
            },
        };
        (!rounds.is_empty()).then(|| Self(rounds.iter().map(time).collect()))
    }

    pub fn median(&self) -> f64 {
        median(self.0.iter().map(|it| it.least))
    }

    /// Whether the median could be more, had no run been cut off.
    pub fn is_lower_bound(&self) -> bool {
        median(self.0.iter().map(|it| it.most)) > self.median()
    }

    /// The fastest round and the slowest.
    pub fn range(&self) -> [f64; 2] {
        let times = || self.0.iter().map(|it| it.least);
        [
            times().fold(f64::MAX, f64::min),
            times().fold(0.0, f64::max),
        ]
    }

    /// Whether it is lower than `other` by more than noise: Mann and Whitney's test, at about 5%.
    pub fn beats(&self, other: &Self) -> bool {
        let losses_of = |own: &Time| other.0.iter().filter(|it| own.most >= it.least).count();
        let losses: usize = self.0.iter().map(losses_of).sum();
        let (own, others) = (self.0.len() as f64, other.0.len() as f64);
        let deviation = (own * others * (own + others + 1.0) / 12.0).sqrt();
        losses as f64 <= own * others / 2.0 - 1.96 * deviation
            && self.median() * LEAST_DIFFERENCE < other.median()
    }
}

fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut sorted = Vec::from_iter(values);
    sorted.sort_by(f64::total_cmp);
    (sorted[(sorted.len() - 1) / 2] + sorted[sorted.len() / 2]) / 2.0
}

#[derive(Debug, Serialize)]
pub struct Round {
    /// For each command.
    response_s: Vec<f64>,
    pub timed_out: bool,
}

impl Round {
    fn mean_response(&self) -> f64 {
        self.response_s.iter().sum::<f64>() / self.response_s.len() as f64
    }

    fn all_ended(&self) -> f64 {
        self.response_s.iter().copied().fold(0.0, f64::max)
    }
}

#[derive(Debug, Serialize)]
pub struct Figures {
    pub mode: Mode,
    pub unavailable: Option<String>,
    mean_response_s: Option<f64>,
    mean_response_range_s: Option<[f64; 2]>,
    all_ended_s: Option<f64>,
    all_ended_range_s: Option<[f64; 2]>,
    is_lower_bound: bool,
    pub runs: Vec<Round>,
}

impl Figures {
    pub fn of(mode: Mode, runs: &[Vec<Response>], unavailable: Option<String>) -> Self {
        let runs = Vec::from_iter(runs.iter().map(|run| Round {
            response_s: run.iter().map(|it| it.seconds).collect(),
            timed_out: run.iter().any(|it| it.digest.is_none()),
        }));
        let mean = Series::of(&runs, Round::mean_response);
        let last = Series::of(&runs, Round::all_ended);
        Self {
            mode,
            unavailable,
            mean_response_s: mean.as_ref().map(Series::median),
            mean_response_range_s: mean.as_ref().map(Series::range),
            all_ended_s: last.as_ref().map(Series::median),
            all_ended_range_s: last.as_ref().map(Series::range),
            is_lower_bound: mean.iter().chain(&last).any(Series::is_lower_bound),
            runs,
        }
    }

    pub fn mean_response(&self) -> Option<Series> {
        Series::of(&self.runs, Round::mean_response)
    }

    pub fn all_ended(&self) -> Option<Series> {
        Series::of(&self.runs, Round::all_ended)
    }

    pub fn timeouts(&self) -> usize {
        self.runs.iter().filter(|it| it.timed_out).count()
    }
}
