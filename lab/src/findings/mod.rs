//! The paper's six findings, each decided from results by a stated rule.

mod claim;
mod rules;
#[cfg(test)]
pub(crate) mod tests;

use serde::Serialize;

pub use self::claim::{Outcome, Verdict};
use self::rules::{Evidence, Switches};
use crate::mix::{self, Mix};
use crate::model::Costs;
use crate::report::Results;

/// One finding, on both machines.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Finding {
    /// From 1.
    pub number: usize,
    /// What the paper found.
    pub claim: &'static str,
    /// How it is decided.
    pub rule: &'static str,
    /// Simulated.
    pub symmetry: Outcome,
    /// Measured.
    pub host: Outcome,
}

/// Whether every job of `mix` can have a core to spare. If not, policies have no choice to make.
pub fn policies_can_act(cores: usize, mix: &Mix) -> bool {
    cores >= 2 * mix.apps().len()
}

/// Decides all six.
pub fn decide(results: &Results) -> Vec<Finding> {
    let symmetry = Evidence {
        mixes: results.symmetry.as_ref(),
        spare_counts: None,
        costs: Some(Costs::symmetry()),
        switches: None,
        is_symmetry: true,
    };
    let on_virtual_cores: Option<&mix::Report> = results.virtual_cores.as_ref();
    let host = Evidence {
        mixes: results.host.as_ref().or(on_virtual_cores),
        spare_counts: on_virtual_cores,
        costs: results.penalties.as_ref().map(Costs::host),
        switches: results.penalties.as_ref().map(Switches::measured),
        is_symmetry: false,
    };
    let finding = |(rule, number): (&rules::Rule, usize)| {
        let decide = |evidence| (rule.decide)(evidence).unwrap_or_else(Outcome::unknown);
        Finding {
            number,
            claim: rule.claim,
            rule: rule.text,
            symmetry: decide(&symmetry),
            host: decide(&host),
        }
    };
    rules::RULES.iter().zip(1..).map(finding).collect()
}
