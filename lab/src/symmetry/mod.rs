//! Rescaling what was measured on a host to the paper's machine.

#[cfg(test)]
mod tests;

use crate::calibrate::Profile;
use crate::mix::JobResult;
use crate::paper::{self, TABLE_1, TABLE_1_APPS};
use crate::penalties::{self, Cell, Rescaled};

/// Table 1 as if each switch reloaded the same share of the Symmetry's cache, at its miss time.
pub fn rescale_penalties(report: &penalties::Report, host: &Profile) -> Rescaled {
    let factors = host.factors();
    let mut cells = Vec::new();
    for row in &report.rows {
        let published = TABLE_1
            .iter()
            .find(|it| it.app == row.app && it.quantum_ms == row.quantum_ms);
        let cell = |after, penalty: &penalties::Penalty, published_us| Cell {
            quantum_ms: row.quantum_ms,
            app: row.app,
            after,
            measured_us: penalty.us,
            rescaled_us: penalty.us.times(factors.refill),
            published_us,
        };
        cells.push(cell(
            None,
            &row.no_affinity,
            published.map(|it| it.no_affinity_us),
        ));
        for (at, other) in TABLE_1_APPS.into_iter().enumerate() {
            cells.push(cell(
                Some(other),
                &row.affinity[at],
                published.map(|it| it.affinity_us[at]),
            ));
        }
    }
    Rescaled {
        factors,
        path_us: report.path_us.times(factors.path),
        cells,
    }
}

/// The job's response time with the same schedule on as many of the Symmetry's processors, by the
/// paper's equation 1.
pub(crate) fn rescale_response_s(job: &JobResult, host: &Profile) -> f64 {
    let (speed, account) = (host.factors().speed, &job.account);
    // All time slows by the processor's factor, but a reallocation takes the published time.
    let correction_us = paper::PATH_US - host.path_us.mean * speed;
    let paths = account
        .reallocations
        .zip(account.average_allocation.filter(|&it| it > 0.0));
    paths.map_or(job.response_s * speed, |(count, cores)| {
        let per_core = count as f64 / cores / 1e6;
        // The paths alone are a floor, which a profile from another host could otherwise break.
        let floor = (per_core * paper::PATH_US).min(job.response_s);
        (job.response_s * speed + per_core * correction_us).max(floor)
    })
}
