//! The paper's six findings, each decided from results by a stated rule.

mod claim;
mod live;
mod rules;
mod statements;
#[cfg(test)]
pub(crate) mod tests;

use serde::Serialize;

pub use self::claim::{Outcome, Standing, Verdict};
use self::rules::{Evidence, Switches};
use crate::mix::Mix;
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
    /// How it is decided from the paper's mixes.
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

fn under(rule: &'static str, outcome: rules::Known<Outcome>) -> Outcome {
    let mut outcome = outcome.unwrap_or_else(Outcome::unknown);
    outcome.rule = rule;
    outcome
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
    let grain = results.grain.as_ref().filter(|it| it.cpus.len() > 1);
    // Real cores are the better witness.
    let on_virtual_cores = results.virtual_cores.as_ref().filter(|_| grain.is_none());
    let host = Evidence {
        mixes: results.host.as_ref().or(on_virtual_cores),
        spare_counts: on_virtual_cores,
        costs: results.penalties.as_ref().map(Costs::host),
        switches: results.penalties.as_ref().map(Switches::measured),
        is_symmetry: false,
    };
    let finding = |(rule, number): (&rules::Rule, usize)| {
        let decide = |evidence| under(rule.text, (rule.decide)(evidence));
        let by_mixes = decide(&host);
        let by_grain = grain
            .zip(live::RULES.get(number - 1))
            .map(|(report, rule)| under(rule.text, (rule.decide)(report)));
        // The paper's own mixes come first, where the host has the cores for them.
        let is_better = |it: &Outcome| {
            by_mixes.verdict == Verdict::Inconclusive
                && (it.verdict != Verdict::Inconclusive || by_mixes.comparisons.is_empty())
        };
        Finding {
            number,
            claim: rule.claim,
            rule: rule.text,
            symmetry: decide(&symmetry),
            host: by_grain.filter(is_better).unwrap_or(by_mixes),
        }
    };
    rules::RULES.iter().zip(1..).map(finding).collect()
}
