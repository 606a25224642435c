//! Sharing the time among the trials.
//!
//! This is stride scheduling: the next trial is the one that has had least time for its share. So
//! every trial is spread evenly over the run, and sees the same host as the others.

use std::time::Duration;

use minos_apps::App;

use super::design::{Loss, Trial};

/// The fewest that give an interval.
const MIN_RUNS: usize = 2;
/// This part of a group's time is split equally, whatever its trials need.
const EQUAL_PART: f64 = 0.2;
/// A half would be best if slow trials were no noisier than quick ones.
const COST_POWER: f64 = 0.75;

/// The group of `trial`, and the part of the time that the whole group gets.
fn group(trial: &Trial) -> (usize, f64) {
    match trial {
        Trial::Cold(..) => (0, 0.42),
        Trial::After { .. } => (1, 0.42),
        Trial::Swept(..) => (2, 0.14),
        Trial::Checks => (3, 0.02),
    }
}

pub(super) struct Entry {
    pub(super) trial: Trial,
    runs: usize,
    seconds: f64,
    share: f64,
    /// The time that it has had, over its share at the time.
    pass: f64,
}

impl Entry {
    pub(super) fn charge(&mut self, time: Duration) {
        self.runs += 1;
        self.seconds += time.as_secs_f64();
        self.pass += time.as_secs_f64() / self.share;
    }
}

pub(super) struct Schedule(Vec<Entry>);

impl Schedule {
    pub(super) fn new(trials: Vec<Trial>) -> Self {
        let entry = |trial| Entry {
            trial,
            runs: 0,
            seconds: 0.0,
            share: 0.0,
            pass: 0.0,
        };
        let mut schedule = Self(trials.into_iter().map(entry).collect());
        schedule.divide(&vec![1.0; schedule.0.len()]);
        schedule
    }

    /// Without `has_time`, only a trial that has yet to give an interval.
    pub(super) fn next(&mut self, has_time: bool) -> Option<&mut Entry> {
        let due = (self.0.iter_mut()).filter(|it| has_time || it.runs < MIN_RUNS);
        due.min_by(|a, b| a.pass.total_cmp(&b.pass))
    }

    /// Divides each group's time anew, from what its trials have cost and shown so far.
    ///
    /// `excess` is how many times as wide as wanted the interval of a [`Trial::Cold`] is. These get
    /// time by the root of what they need, so that one which can never be narrow enough does not
    /// starve the rest. Among the others, a slow trial gets more time and still fewer runs.
    pub(super) fn revise(&mut self, excess: impl Fn(App, Loss) -> f64) {
        if self.0.iter().any(|it| it.runs == 0) {
            return;
        }
        let need = |entry: &Entry| {
            let cost = entry.seconds / entry.runs as f64;
            match &entry.trial {
                &Trial::Cold(app, loss) => entry.seconds.sqrt() * excess(app, loss),
                Trial::After { apps, .. } => (cost * apps.len() as f64).powf(COST_POWER),
                Trial::Swept(..) | Trial::Checks => cost.powf(COST_POWER),
            }
        };
        self.divide(&Vec::from_iter(self.0.iter().map(need)));
    }

    fn divide(&mut self, needs: &[f64]) {
        let now = (self.0.iter().map(|it| it.pass)).fold(f64::INFINITY, f64::min);
        let groups = Vec::from_iter(self.0.iter().map(|it| group(&it.trial)));
        for (entry, (own, need)) in self.0.iter_mut().zip(groups.iter().zip(needs)) {
            let peers = needs.iter().zip(&groups).filter(|(_, it)| it.0 == own.0);
            let (count, total) = peers.fold((0.0, 0.0), |(count, total), (need, _)| {
                (count + 1.0, total + need)
            });
            let needed = if total > 0.0 { need / total } else { 0.0 };
            let share = own.1 * (EQUAL_PART / count + (1.0 - EQUAL_PART) * needed);
            // The time by which it is ahead is paid off at the new rate.
            entry.pass = (entry.pass - now) * entry.share / share;
            entry.share = share;
        }
    }
}
