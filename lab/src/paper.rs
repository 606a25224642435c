//! Figures quoted from Vaswani and Zahorjan, SOSP 1991.

use minos_apps::App::{self, Gravity, Matrix, Mva};

/// The processors that the applications were profiled on.
pub const PROCESSORS: usize = 16;
/// The Sequent Symmetry's clock.
pub(crate) const CLOCK_MHZ: f64 = 16.0;
/// Each processor's cache.
pub(crate) const CACHE_BYTES: usize = 64 << 10;
/// One line of it.
pub(crate) const LINE_BYTES: usize = 16;
/// The time to fetch a line.
pub(crate) const MISS_US: f64 = 0.75;
/// The path length of a reallocation.
pub const PATH_US: f64 = 750.0;

/// The order of the applications in Table 1.
pub(crate) const TABLE_1_APPS: [App; 3] = [Matrix, Mva, Gravity];

/// The place of `app` in that order.
pub(crate) fn column(app: App) -> usize {
    let position = TABLE_1_APPS.iter().position(|&it| it == app);
    position.expect("Table 1 has every application")
}

/// One application's cache penalties at one rescheduling interval.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Penalties {
    /// The interval Q.
    pub quantum_ms: f64,
    /// The application that was measured.
    pub app: App,
    /// P_NA.
    pub no_affinity_us: f64,
    /// P_A after each of [`TABLE_1_APPS`].
    pub affinity_us: [f64; 3],
}

const fn penalties(
    quantum_ms: f64,
    app: App,
    no_affinity_us: f64,
    affinity_us: [f64; 3],
) -> Penalties {
    Penalties {
        quantum_ms,
        app,
        no_affinity_us,
        affinity_us,
    }
}

/// Table 1.
pub(crate) const TABLE_1: [Penalties; 9] = [
    penalties(25.0, Matrix, 882.0, [120.0, 177.0, 165.0]),
    penalties(25.0, Mva, 914.0, [107.0, 166.0, 194.0]),
    penalties(25.0, Gravity, 364.0, [154.0, 301.0, 210.0]),
    penalties(100.0, Matrix, 1076.0, [171.0, 419.0, 374.0]),
    penalties(100.0, Mva, 1267.0, [164.0, 330.0, 221.0]),
    penalties(100.0, Gravity, 1576.0, [415.0, 740.0, 353.0]),
    penalties(400.0, Matrix, 1679.0, [737.0, 1166.0, 815.0]),
    penalties(400.0, Mva, 2330.0, [627.0, 1061.0, 1103.0]),
    penalties(400.0, Gravity, 2349.0, [1793.0, 2080.0, 1719.0]),
];

/// One job of mix 5 under one policy.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Table3Cell {
    pub policy: &'static str,
    pub app: App,
    pub affinity_percent: f64,
    pub reallocations: f64,
    pub interval_ms: f64,
    pub response_s: f64,
}

const fn cell(policy: &'static str, app: App, figures: [f64; 4]) -> Table3Cell {
    let [affinity_percent, reallocations, interval_ms, response_s] = figures;
    Table3Cell {
        policy,
        app,
        affinity_percent,
        reallocations,
        interval_ms,
        response_s,
    }
}

/// Table 3.
pub(crate) const TABLE_3: [Table3Cell; 6] = [
    cell("dynamic", Matrix, [21.0, 2469.0, 293.0, 87.5]),
    cell("dynamic", Gravity, [31.0, 1745.0, 222.0, 51.4]),
    cell("dyn-aff", Matrix, [83.0, 2409.0, 300.0, 87.0]),
    cell("dyn-aff", Gravity, [54.0, 1780.0, 218.0, 51.5]),
    cell("dyn-aff-delay", Matrix, [86.0, 1611.0, 445.0, 86.3]),
    cell("dyn-aff-delay", Gravity, [59.0, 1139.0, 340.0, 51.4]),
];

/// Table 4: the mix, the policy, and the mean response time in seconds.
pub(crate) const TABLE_4: [(usize, &str, f64); 4] = [
    (1, "dyn-aff", 20.22),
    (1, "dyn-aff-nopri", 20.13),
    (4, "dyn-aff", 50.07),
    (4, "dyn-aff-nopri", 53.07),
];
