//! The trials that fill the table, and the work that each one times.

use std::collections::BTreeSet;
use std::time::Duration;

use minos_apps::App;

use super::Settings;
use super::program::Span;
use crate::paper::TABLE_1_APPS;

/// Short enough that most slices see no interrupt.
const SLICE: Duration = Duration::from_micros(250);
/// Longer windows get longer slices.
const SLICES_PER_WINDOW: u32 = 32;
/// Applications share an intervening run if their own work adds at most one part in this many.
const SHARING_ONE_IN: u32 = 10;
/// The largest footprint first: in a shared run, each waits through the work of those after it.
const BY_FOOTPRINT: [App; 3] = [App::Gravity, App::Matrix, App::Mva];

/// A way to lose all affinity.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Loss {
    Flush,
    Move,
}

/// What a series of pairs measures.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Key {
    /// Q only cuts the window short, so one series serves every Q.
    Cold(App, Loss),
    After {
        app: App,
        other: App,
        quantum: Duration,
    },
    /// The working set's place in the sweep.
    Swept(usize, Loss),
}

/// One step of the experiment, which adds a sample to each of its series.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Trial {
    Cold(App, Loss),
    /// `other` runs once for `quantum`, while all of `apps` wait.
    After {
        apps: Vec<App>,
        other: App,
        quantum: Duration,
    },
    Swept(usize, Loss),
    /// The path cost and the validation.
    Checks,
}

pub(super) struct Design {
    /// Distinct and rising.
    pub(super) quanta: Vec<Duration>,
    /// The sweep's working sets.
    pub(super) sizes: Vec<usize>,
    warm_up: Option<Duration>,
    window: Option<Duration>,
    /// The longest window's slices. Every shorter window is the first few of them.
    slices: Vec<Span>,
    /// How far into the window each slice ends.
    ends: Vec<Duration>,
}

impl Design {
    pub(super) fn new(settings: &Settings, sizes: Vec<usize>) -> Self {
        let mut design = Self {
            quanta: Vec::from_iter(BTreeSet::from_iter(settings.quanta.iter().copied())),
            sizes,
            warm_up: settings.warm_up,
            window: settings.window,
            slices: Vec::new(),
            ends: Vec::new(),
        };
        let windows = |&quantum| App::ALL.map(|app| design.window(app, quantum));
        let mut start = Duration::ZERO;
        for end in BTreeSet::from_iter(design.quanta.iter().flat_map(windows)) {
            let longest = SLICE.max(end / SLICES_PER_WINDOW);
            let parts = (end - start).as_nanos().div_ceil(longest.as_nanos()) as u32;
            for part in 1..=parts {
                design.slices.push(Span::Time((end - start) / parts));
                design.ends.push(start + (end - start) * part / parts);
            }
            start = end;
        }
        design
    }

    /// By default, about as long as `app` takes to come back to the data that it reuses.
    pub(super) fn warm_up(&self, app: App) -> Duration {
        self.warm_up.unwrap_or(Duration::from_millis(match app {
            App::Mva => 4,
            App::Matrix => 8,
            App::Gravity => 25,
        }))
    }

    /// By default, about as long as `app` takes to reload. More would add only noise.
    pub(super) fn window(&self, app: App, quantum: Duration) -> Duration {
        quantum.min(self.window.unwrap_or(Duration::from_millis(match app {
            App::Mva => 1,
            App::Matrix => 2,
            App::Gravity => 3,
        })))
    }

    /// The slices of that window.
    pub(super) fn slices(&self, app: App, quantum: Duration) -> &[Span] {
        let window = self.window(app, quantum);
        &self.slices[..self.ends.partition_point(|&end| end <= window)]
    }

    pub(super) fn trials(&self, can_move: bool) -> Vec<Trial> {
        let mut trials = vec![Trial::Checks];
        for loss in [Some(Loss::Flush), can_move.then_some(Loss::Move)] {
            let Some(loss) = loss else { continue };
            trials.extend(TABLE_1_APPS.map(|app| Trial::Cold(app, loss)));
            trials.extend((0..self.sizes.len()).map(|at| Trial::Swept(at, loss)));
        }
        for &quantum in &self.quanta {
            let pair = |&app| 2 * (self.warm_up(app) + self.window(app, quantum));
            let added: Duration = BY_FOOTPRINT[1..].iter().map(pair).sum();
            let together = match added * SHARING_ONE_IN <= quantum {
                true => BY_FOOTPRINT.len(),
                false => 1,
            };
            for apps in BY_FOOTPRINT.chunks(together) {
                trials.extend(TABLE_1_APPS.map(|other| Trial::After {
                    apps: apps.to_vec(),
                    other,
                    quantum,
                }));
            }
        }
        trials
    }
}
