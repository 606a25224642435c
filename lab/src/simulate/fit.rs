//! Fits the Symmetry's workloads to a few of the paper's figures.

use minos_apps::App;

use super::comparison::{self, Quantity};
use super::symmetry::Parameters;

/// Where the search begins. MATRIX's and GRAVITY's work is Table 3's interval times its
/// reallocations; the rest are round guesses.
const START: Parameters = Parameters {
    mva_work_s: 130.0,
    matrix_work_s: 720.0,
    gravity_work_s: 387.0,
    gravity_steps: 64.0,
    gravity_serial_percent: 3.0,
    yield_delay_ms: 10.0,
};
/// The factors by which a parameter is tried, up and down, from coarse to fine.
const STEPS: [f64; 6] = [2.0, 1.4, 1.2, 1.1, 1.04, 1.015];

/// Fewer than a simulation has, to keep the search short.
const SEEDS: usize = 6;

type Knob = fn(&mut Parameters) -> &mut f64;

/// The mix and policy that each stage looks at, and what it may change.
const STAGES: [(usize, &str, &[Knob]); 3] = [
    (
        5,
        "dynamic",
        &[
            |it| &mut it.gravity_steps,
            |it| &mut it.gravity_serial_percent,
            |it| &mut it.gravity_work_s,
            |it| &mut it.matrix_work_s,
        ],
    ),
    (1, "dyn-aff", &[|it| &mut it.mva_work_s]),
    (5, "dyn-aff-delay", &[|it| &mut it.yield_delay_ms]),
];

/// Whether the fit aims at this figure.
pub(super) fn is_target(mix: usize, policy: &str, app: App, what: Quantity) -> bool {
    match (mix, policy) {
        (5, "dynamic") => what != Quantity::AffinityPercent,
        (1, "dyn-aff") => true,
        (5, "dyn-aff-delay") => app == App::Gravity && what == Quantity::Reallocations,
        _ => false,
    }
}

/// Searches one parameter at a time for the least squared error, in units of the tolerances.
pub fn fit() -> Parameters {
    let mut best = START;
    for (mix, policy, knobs) in STAGES {
        let mut least = error(&best, mix, policy);
        for step in STEPS {
            loop {
                let before = best;
                for (knob, factor) in knobs.iter().flat_map(|it| [(it, step), (it, 1.0 / step)]) {
                    let mut trial = best;
                    let value = knob(&mut trial);
                    // Rounded, so that the result can be written down exactly.
                    *value = (*value * factor * 100.0).round() / 100.0;
                    let error = error(&trial, mix, policy);
                    if error < least {
                        (best, least) = (trial, error);
                    }
                }
                if best == before {
                    break;
                }
            }
        }
    }
    best
}

fn error(parameters: &Parameters, mix: usize, policy: &str) -> f64 {
    let mix = mix.to_string().parse().expect("the paper has this mix");
    let policy = policy.parse().expect("the paper has this policy");
    let setup = parameters.setup().with_seeds(1, SEEDS);
    let report = setup.simulate(&[mix], &[policy], true, |_, _| {});
    let targets = comparison::compare(&report)
        .into_iter()
        .filter(|it| it.fitted);
    (targets.map(|it| it.quantity.error(it.simulated, it.published).powi(2))).sum()
}
