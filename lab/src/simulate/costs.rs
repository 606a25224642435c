//! What it costs to put a worker on a core.

use minos_apps::App;
use minos_policies::Distance;

use super::layout::penalty_percent;
use crate::calibrate::Profile;
use crate::paper::{self, TABLE_1_APPS, column};
use crate::penalties;

/// Round figures for a current server core, used until the host has been measured.
const DEFAULT_PATH_US: f64 = 5.0;
const DEFAULT_NO_AFFINITY_US: f64 = 50.0;
const DEFAULT_AFFINITY_US: f64 = 20.0;
/// The row of Table 1 nearest to Table 3's reallocation intervals.
const SYMMETRY_Q_MS: f64 = 400.0;
/// A switch that took as long as a turn would let no job make progress.
const MOST_US: f64 = 2000.0;

/// Path and cache costs.
#[derive(Clone, Debug)]
pub(super) struct Costs {
    pub(super) path_ns: u64,
    /// P_NA, and P_A after each application, in the order of Table 1.
    penalties_ns: [(u64, [u64; 3]); 3],
    /// Where they come from.
    pub(super) note: String,
}

fn nanos(us: f64) -> u64 {
    (us * 1e3).round() as u64
}

/// Noise can make a measured penalty negative.
fn host_nanos(us: f64) -> u64 {
    nanos(us.clamp(0.0, MOST_US))
}

/// The `figure` at the application's place in Table 1, or the mean of all three.
fn of_app(app: Option<App>, figure: impl Fn(usize) -> u64) -> u64 {
    let mean = || (0..TABLE_1_APPS.len()).map(&figure).sum::<u64>() / TABLE_1_APPS.len() as u64;
    app.map_or_else(mean, |app| figure(column(app)))
}

impl Costs {
    /// Switches are free.
    pub(super) fn none() -> Self {
        Self {
            path_ns: 0,
            penalties_ns: Default::default(),
            note: "No path or cache cost is charged.".into(),
        }
    }

    pub(super) fn symmetry() -> Self {
        let mut penalties_ns = <[_; 3]>::default();
        for row in (paper::TABLE_1.iter()).filter(|row| row.quantum_ms == SYMMETRY_Q_MS) {
            penalties_ns[column(row.app)] = (nanos(row.no_affinity_us), row.affinity_us.map(nanos));
        }
        Self {
            path_ns: nanos(paper::PATH_US),
            penalties_ns,
            note: format!(
                "Costs are quoted from the paper: a path of {}us, and Table 1 at Q = {}ms.",
                paper::PATH_US,
                SYMMETRY_Q_MS
            ),
        }
    }

    /// This host's, as far as they have been measured, at the Q nearest to `quantum_ms`.
    pub(super) fn host(
        profile: Option<&Profile>,
        penalties: Option<&penalties::Report>,
        quantum_ms: f64,
    ) -> Self {
        let measured = (profile.map(|it| it.path_us)).or(penalties.map(|it| it.path_us));
        let path_ns = host_nanos(measured.map_or(DEFAULT_PATH_US, |it| it.mean));
        let mut note = match measured {
            Some(_) => format!("The path cost, {:.1}us, is measured.", path_ns as f64 / 1e3),
            None => format!(
                "The path cost is a default of {DEFAULT_PATH_US}us: minos calibrate measures it."
            ),
        };
        let rows = TABLE_1_APPS.map(|app| {
            let distance = |row: &penalties::Row| (row.quantum_ms / quantum_ms).ln().abs();
            let rows = penalties?.rows.iter().filter(|row| row.app == app);
            rows.min_by(|a, b| distance(a).total_cmp(&distance(b)))
        });
        if let Some(row) = rows.iter().flatten().next() {
            note += &format!(
                " Cache penalties are measured, at Q = {}ms.",
                row.quantum_ms
            );
        }
        if rows.contains(&None) {
            note += &format!(
                " Cache penalties that minos penalties has not measured are defaults: \
                 {DEFAULT_NO_AFFINITY_US}us without affinity, {DEFAULT_AFFINITY_US}us with it."
            );
        }
        let penalties_ns = rows.map(|row| match row {
            Some(row) => (
                host_nanos(row.cold_us()),
                row.affinity.each_ref().map(|it| host_nanos(it.us.mean)),
            ),
            None => (
                nanos(DEFAULT_NO_AFFINITY_US),
                [nanos(DEFAULT_AFFINITY_US); 3],
            ),
        });
        Self {
            path_ns,
            penalties_ns,
            note,
        }
    }

    /// The penalty of a job of `app` that returns to its last core after `other` has run there.
    pub(super) fn with_affinity_ns(&self, app: Option<App>, other: Option<App>) -> u64 {
        of_app(app, |row| of_app(other, |it| self.penalties_ns[row].1[it]))
    }

    /// Its penalty on any other core, at this distance from its data.
    pub(super) fn without_affinity_ns(&self, app: Option<App>, distance: Distance) -> u64 {
        of_app(app, |row| self.penalties_ns[row].0) * penalty_percent(distance) / 100
    }

    /// The same with every penalty multiplied by `factor`.
    pub(super) fn with_penalties_times(mut self, factor: f64) -> Self {
        for (cold, warm) in &mut self.penalties_ns {
            for penalty in warm.iter_mut().chain([cold]) {
                *penalty = (*penalty as f64 * factor) as u64;
            }
        }
        self
    }
}
