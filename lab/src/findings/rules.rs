//! The six rules. The limits are ours: the paper gives its findings in words.

use minos_apps::App;

use super::claim::{Figure, Outcome, above, below};
use super::{policies_can_act, statements as say};
use crate::mix::{self, JobResult, Mix, Run};
use crate::model::{Costs, POLICIES, Technology, Terms};
use crate::{Estimate, paper, penalties};

pub(super) const EQUIPARTITION: &str = "equipartition";
pub(super) const DYNAMIC: &str = "dynamic";
pub(super) const AFFINITY: &str = "dyn-aff";
pub(super) const DELAY: &str = "dyn-aff-delay";
pub(super) const NO_PRIORITY: &str = "dyn-aff-nopri";
/// Each pair of the three policies that the paper found alike.
pub(super) const TRIO: [[&str; 2]; 3] = [[AFFINITY, DYNAMIC], [DELAY, DYNAMIC], [DELAY, AFFINITY]];
const FASTER: Technology = Technology::FAR;
const Z_95: f64 = 1.96;

/// The error is the reason that there is nothing to decide from.
pub(super) type Known<T> = Result<T, String>;

pub(super) struct Rule {
    pub claim: &'static str,
    pub text: &'static str,
    pub decide: fn(&Evidence<'_>) -> Known<Outcome>,
}

pub(super) const RULES: [Rule; 6] = [
    Rule {
        claim: "Dynamic policies beat Equipartition",
        text: "Every job of all six mixes has a response time below Equipartition's under Dynamic, Dyn-Aff and Dyn-Aff-Delay.",
        decide: dynamic_beats_equipartition,
    },
    Rule {
        claim: "The three give nearly the same times",
        text: "For every job of all six mixes, each pair of those three policies is within 5%.",
        decide: dynamic_policies_agree,
    },
    Rule {
        claim: "Affinity rises; delay cuts reallocations",
        text: "For both jobs of mix 5, Dyn-Aff's affinity is over 15 points above Dynamic's, and Dyn-Aff-Delay makes 0.5 to 0.8 times Dyn-Aff's reallocations.",
        decide: rules_meet_their_goals,
    },
    Rule {
        claim: "Dyn-Aff-NoPri is unfair, for no gain",
        text: "Some job is over 10% slower under Dyn-Aff-NoPri than under Dyn-Aff, and in both mix 1 and mix 4 the mean response time gains less than 5%.",
        decide: no_priority_is_unfair,
    },
    Rule {
        claim: "Faster machines need affinity and delay",
        text: "Modelled with 32 times the speed and the cache: Dynamic is slower than Dyn-Aff in mix 1 (Figure 8), Dyn-Aff is slower than Dyn-Aff-Delay in mix 5 (Figure 12), and under Dyn-Aff-Delay no job is 5% slower than under Equipartition.",
        decide: faster_machines_reward_care,
    },
    Rule {
        claim: "Penalties grow with Q, past the path cost",
        text: "For each application the mean of P_NA and the three P_A is higher at the longest Q than at the shortest, and some P_NA is above the path cost.",
        decide: penalties_grow,
    },
];

/// What is known of one machine.
pub(super) struct Evidence<'a> {
    pub mixes: Option<&'a mix::Report>,
    /// Runs on virtual cores, whose counts stand in where `mixes` has none.
    pub spare_counts: Option<&'a mix::Report>,
    pub costs: Option<Costs>,
    pub switches: Option<Switches>,
    /// The simulated Symmetry was given some of the paper's figures, so those test nothing.
    pub is_symmetry: bool,
}

/// A Table 1 with intervals. Each row has Q, the application, and P_NA followed by the three P_A.
pub(super) struct Switches {
    path_us: Figure,
    rows: Vec<(f64, App, [Figure; 4])>,
}

impl Switches {
    pub fn measured(report: &penalties::Report) -> Self {
        let figure = |it: Estimate| Figure(it.mean, it.ci95);
        let rows = report.rows.iter().map(|row| {
            let [a, b, c] = &row.affinity;
            (
                row.quantum_ms,
                row.app,
                [&row.no_affinity, a, b, c].map(|it| figure(it.us)),
            )
        });
        Self {
            path_us: figure(report.path_us),
            rows: rows.collect(),
        }
    }
}

/// One job of one of the paper's mixes.
struct Place {
    mix: Mix,
    job: usize,
}

fn places() -> impl Iterator<Item = Place> {
    Mix::all().flat_map(|mix| {
        (0..mix.apps().len()).map(move |job| Place {
            mix: mix.clone(),
            job,
        })
    })
}

impl Place {
    fn run<'a>(&self, mixes: Option<&'a mix::Report>, policy: &str) -> Known<&'a Run> {
        let mixes = mixes.ok_or("no mix results are saved")?;
        if !policies_can_act(mixes.cores, &self.mix) {
            return Err(format!(
                "too few cores ({}) for a policy to act: it takes two per job",
                mixes.cores
            ));
        }
        let run = self
            .mix
            .number()
            .and_then(|number| mixes.run(number, policy));
        run.ok_or_else(|| format!("mix {} was not run under {policy}", self.mix))
    }

    fn label(&self, what: &str) -> String {
        format!(
            "{what} for {} in mix {}",
            self.mix.apps()[self.job],
            self.mix
        )
    }
}

impl Evidence<'_> {
    /// The response time as it was, or as the model has it `on` another machine.
    fn time(&self, place: &Place, policy: &str, on: Option<Technology>) -> Known<Figure> {
        if self.mixes.is_some_and(|it| it.virtual_cpus) {
            return Err("times on virtual cores are not performance figures".into());
        }
        let run = place.run(self.mixes, policy)?;
        let job = &run.jobs[place.job];
        let Some(on) = on else {
            return Ok(Figure(job.response_s, job.response_ci95_s));
        };
        let costs = self.costs.as_ref().ok_or("no penalties are saved")?;
        let terms = Terms::of(run, place.job, costs).ok_or("the model lacks a term")?;
        let modelled = terms.response_s(on);
        Ok(Figure(
            modelled,
            job.relative_ci95().map(|it| it * modelled),
        ))
    }

    fn ratio(&self, place: &Place, [a, b]: [&str; 2], on: Option<Technology>) -> Known<Figure> {
        Ok(self.time(place, a, on)?.over(self.time(place, b, on)?))
    }

    /// One claim per job and pair of policies: that their ratio is within `limits`.
    fn ratios(
        &self,
        pairs: &[[&str; 2]],
        on: Option<Technology>,
        limits: (f64, f64),
    ) -> Vec<Outcome> {
        let claim = |place: &Place, pair: [&str; 2]| match self.ratio(place, pair, on) {
            Ok(ratio) => ratio.between(limits, &place.label(&pair.join(" / "))),
            Err(reason) => Outcome::unknown(reason),
        };
        places()
            .flat_map(|place| pairs.iter().map(move |&pair| claim(&place, pair)))
            .collect()
    }
}

fn dynamic_beats_equipartition(evidence: &Evidence<'_>) -> Known<Outcome> {
    let pairs = POLICIES.map(|policy| [policy, EQUIPARTITION]);
    Ok(Outcome::every(evidence.ratios(&pairs, None, below(1.0))).stating(say::ALL_FASTER))
}

fn dynamic_policies_agree(evidence: &Evidence<'_>) -> Known<Outcome> {
    Ok(Outcome::every(evidence.ratios(&TRIO, None, (0.95, 1.05))).stating(say::ALIKE))
}

/// Reallocations and affinity, with the Poisson and binomial intervals of what was counted.
fn counts(job: &JobResult) -> Known<(Figure, Figure)> {
    let figures = job.account.reallocations.zip(job.account.affinity_percent);
    let (reallocations, percent) = figures
        .filter(|it| it.0 > 0)
        .ok_or("no reallocation was counted")?;
    let counted = reallocations as f64 * job.completions.max(1) as f64;
    let spread = (percent * (100.0 - percent)).max(0.0);
    Ok((
        Figure(
            reallocations as f64,
            Some(Z_95 * reallocations as f64 / counted.sqrt()),
        ),
        Figure(percent, Some(Z_95 * (spread / counted).sqrt())),
    ))
}

fn rules_meet_their_goals(evidence: &Evidence<'_>) -> Known<Outcome> {
    let decide = |mixes: Option<&mix::Report>| {
        let (mut gains, mut cuts) = (Vec::new(), Vec::new());
        for place in places().filter(|it| it.mix.number() == Some(5)) {
            let under = |policy| counts(&place.run(mixes, policy)?.jobs[place.job]);
            let (dynamic, affinity, delay) = (under(DYNAMIC)?, under(AFFINITY)?, under(DELAY)?);
            gains.push(
                affinity
                    .1
                    .minus(dynamic.1)
                    .between(above(15.0), &place.label("the gain in affinity points")),
            );
            cuts.push(delay.0.over(affinity.0).between(
                (0.5, 0.8),
                &place.label("reallocations with delay / without"),
            ));
        }
        let gains = Outcome::every(gains).stating(say::MORE_AFFINITY);
        let mut outcome = match evidence.is_symmetry {
            true => gains.leaving_out(
                "The cut in reallocations is not tested: the yield delay was fitted to give it.",
            ),
            false => gains.and(Outcome::every(cuts).stating(say::CUT_AS_PUBLISHED)),
        };
        if let Some(mixes) = mixes.filter(|it| it.virtual_cpus) {
            outcome.reason += &format!(" (counted on {} virtual cores)", mixes.cores);
            outcome = outcome.set_in(format!("on {} virtual cores", mixes.cores));
        }
        Ok(outcome)
    };
    decide(evidence.mixes)
        .or_else(|reason: String| decide(evidence.spare_counts).map_err(|_| reason))
}

fn no_priority_is_unfair(evidence: &Evidence<'_>) -> Known<Outcome> {
    let no_gain = |number| -> Known<Outcome> {
        let mean = |policy| -> Known<Figure> {
            let jobs = places().filter(|it| it.mix.number() == Some(number));
            let times: Known<Vec<_>> = jobs.map(|it| evidence.time(&it, policy, None)).collect();
            Ok(Figure::mean(&times?))
        };
        let what = format!("that ratio for the mean of mix {number}");
        let (without, with) = (mean(NO_PRIORITY)?, mean(AFFINITY)?);
        if without.0 == with.0 {
            return Err(format!(
                "in mix {number} the two policies made the same choices, which tests nothing"
            ));
        }
        Ok(without.over(with).between(above(0.95), &what))
    };
    let no_gain = Outcome::every(vec![no_gain(1)?, no_gain(4)?]).stating(say::NO_GAIN);
    Ok(
        Outcome::some(evidence.ratios(&[[NO_PRIORITY, AFFINITY]], None, above(1.1)))
            .stating(say::UNFAIR)
            .and(no_gain),
    )
}

fn faster_machines_reward_care(evidence: &Evidence<'_>) -> Known<Outcome> {
    let falls_behind = |pair: [&str; 2], mix| -> Known<Outcome> {
        let ratios: Known<Vec<_>> = (places().filter(|it| it.mix.number() == Some(mix)))
            .map(|it| evidence.ratio(&it, pair, Some(FASTER)))
            .collect();
        let what = format!("modelled mean {} in mix {mix}", pair.join(" / "));
        Ok(Figure::mean(&ratios?).between(above(1.0), &what))
    };
    let level =
        Outcome::every(evidence.ratios(&[[DELAY, EQUIPARTITION]], Some(FASTER), below(1.05)));
    Ok(falls_behind([DYNAMIC, AFFINITY], 1)?
        .stating(say::AFFINITY_PAYS)
        .and(falls_behind([AFFINITY, DELAY], 5)?.stating(say::DELAY_PAYS))
        .and(level.stating(say::LEVEL))
        .set_in("in the model of a faster machine".into()))
}

fn penalties_grow(evidence: &Evidence<'_>) -> Known<Outcome> {
    if evidence.is_symmetry {
        return Ok(Outcome::unknown("the simulator measures no penalties")
            .leaving_out("Nothing is tested: the paper's Table 1 is the simulator's input."));
    }
    let Switches { path_us, rows } = evidence.switches.as_ref().ok_or("no penalties are saved")?;
    let growth = paper::TABLE_1_APPS.map(|app| {
        let mut rows = Vec::from_iter(rows.iter().filter(|row| row.1 == app));
        rows.sort_by(|a, b| a.0.total_cmp(&b.0));
        let [short, .., long] = rows[..] else {
            return Outcome::unknown(format!("{app} has fewer than two values of Q"));
        };
        let what = format!(
            "the measured growth in us for {app} from Q = {}ms to {}ms",
            short.0, long.0
        );
        Figure::mean(&long.2)
            .minus(Figure::mean(&short.2))
            .between(above(0.0), &what)
    });
    let excess = rows.iter().map(|(quantum_ms, app, [no_affinity, ..])| {
        let what = format!("P_NA / path for {app} at Q = {quantum_ms}ms");
        no_affinity.over(*path_us).between(above(1.0), &what)
    });
    let excess = Outcome::some(excess.collect()).stating(say::PASSES_PATH);
    Ok(Outcome::every(growth.into())
        .stating(say::GROWS)
        .and(excess))
}
