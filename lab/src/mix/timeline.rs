//! Which job held which core, and when.

use serde::{Deserialize, Serialize};

/// The beginning of a run, or all of a short one.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Timeline {
    /// It covers the time from the common start to this many seconds later.
    pub until_s: f64,
    /// Whether the run went on after that.
    pub truncated: bool,
    /// In order of their starts.
    pub tenures: Vec<Tenure>,
}

/// One job's time on one core.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Tenure {
    /// The core's position among those handed out, from 0.
    pub core: usize,
    /// The job's position in the mix, from 0.
    pub job: usize,
    /// Seconds after the common start.
    pub start_s: f64,
    /// Likewise.
    pub end_s: f64,
    /// The rule that gave the job the core, as the paper names it.
    pub rule: Option<String>,
}

impl Timeline {
    /// The most tenures that a timeline keeps.
    pub(crate) const MOST_TENURES: usize = 1000;

    /// Keeps the earliest of `tenures`, which must include every one that began before
    /// `known_until_s`. Pass infinity if none is missing.
    pub(crate) fn new(mut tenures: Vec<Tenure>, known_until_s: f64) -> Self {
        tenures.sort_by(|a, b| (a.start_s.total_cmp(&b.start_s)).then(a.end_s.total_cmp(&b.end_s)));
        let last_end = tenures.iter().map(|it| it.end_s).fold(0.0, f64::max);
        let first_left_out = tenures.get(Self::MOST_TENURES).map(|it| it.start_s);
        let limit = known_until_s.min(first_left_out.unwrap_or(f64::INFINITY));
        let until_s = limit.min(last_end);
        tenures.retain(|it| it.start_s < limit);
        for tenure in &mut tenures {
            tenure.end_s = tenure.end_s.min(until_s);
        }
        Self {
            until_s,
            truncated: limit.is_finite(),
            tenures,
        }
    }

    pub(super) fn check(&self, cores: usize, jobs: usize) -> Result<(), String> {
        let fits = |it: &Tenure| {
            it.core < cores
                && it.job < jobs
                && [0.0, it.start_s, it.end_s, self.until_s].is_sorted()
        };
        match self.until_s >= 0.0 && self.tenures.iter().all(fits) {
            true => Ok(()),
            false => Err("its timeline has a core, job or time out of range".into()),
        }
    }
}
