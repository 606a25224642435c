//! Findings 1 to 5 restated for `minos grain`, whose jobs give a policy choices on two cores.

use super::claim::{Figure, Outcome, above, below};
use super::rules::{AFFINITY, DELAY, DYNAMIC, EQUIPARTITION, Known, NO_PRIORITY, TRIO};
use super::statements as say;
use crate::grain::{Ratio, Report, Run, Units, Workload};
use crate::model::POLICIES;

/// Findings 1, 2 and 4 are about jobs that keep a core far longer than a switch takes.
const LEAST_COARSE_GRAIN_US: f64 = 1000.0;
const COARSE: &str = "at grains of 1\u{a0}ms or more";

pub(super) struct Rule {
    pub text: &'static str,
    pub decide: fn(&Report) -> Known<Outcome>,
}

pub(super) const RULES: [Rule; 5] = [
    Rule {
        text: "In minos grain's pair and hog at grains of 1 ms or more, the mean response time and that of each job are below Equipartition's under Dynamic, Dyn-Aff and Dyn-Aff-Delay.",
        decide: dynamic_beats_equipartition,
    },
    Rule {
        text: "In minos grain's pair and hog at grains of 1 ms or more, the mean response times of each two of those three policies are within 5%.",
        decide: dynamic_policies_agree,
    },
    Rule {
        text: "Over all of minos grain, Dyn-Aff makes under 0.8 times Dynamic's reallocations without affinity, and Dyn-Aff-Delay under 0.8 times Dyn-Aff's reallocations.",
        decide: rules_meet_their_goals,
    },
    Rule {
        text: "In minos grain's pair and hog at grains of 1 ms or more, some job is over 10% slower under Dyn-Aff-NoPri than under Dyn-Aff, and the mean response time of pair gains less than 5%.",
        decide: no_priority_is_unfair,
    },
    Rule {
        text: "Measured, since this host is such a machine: over all of minos grain Dyn-Aff is faster than Dynamic and Dyn-Aff-Delay than Dyn-Aff, and at no grain is Dyn-Aff-Delay 5% slower than Equipartition.",
        decide: this_machine_rewards_care,
    },
];

fn claim(ratio: Option<Ratio>, limits: (f64, f64), what: &str) -> Outcome {
    match ratio {
        Some(Ratio { low, high, .. }) => {
            Figure((low + high) / 2.0, Some((high - low) / 2.0)).between(limits, what)
        }
        None => Outcome::unknown(format!("{what} was not measured")),
    }
}

/// Some `workloads` at the coarse grains, or only the `job` at one position in them.
struct Subject {
    name: &'static str,
    workloads: &'static [Workload],
    job: Option<usize>,
}

const BOTH: Subject = Subject {
    name: "pair and hog",
    workloads: &[Workload::Pair, Workload::Hog],
    job: None,
};
/// The two jobs of pair are alike, so their mean stands for either.
const PAIR: Subject = Subject {
    name: "pair",
    workloads: &[Workload::Pair],
    job: None,
};
const EACH_JOB: [Subject; 3] = [
    PAIR,
    Subject {
        name: "the hog's rival",
        workloads: &[Workload::Hog],
        job: Some(0),
    },
    Subject {
        name: "the hog",
        workloads: &[Workload::Hog],
        job: Some(1),
    },
];

/// One claim per subject and pair of policies: that their ratio is within `limits`.
fn coarse(
    report: &Report,
    subjects: &[Subject],
    pairs: &[[&str; 2]],
    limits: (f64, f64),
) -> Known<Vec<Outcome>> {
    let cells = || (report.cells.iter()).filter(|it| it.grain_us >= LEAST_COARSE_GRAIN_US);
    cells().next().ok_or("no coarse grain was measured")?;
    let compare = |subject: &Subject, pair: [&str; 2]| {
        let cells = cells().filter(|it| subject.workloads.contains(&it.workload));
        let what = format!("{} for {}", pair.join(" / "), subject.name);
        claim(Ratio::of(cells, pair, subject.job), limits, &what)
    };
    Ok(subjects
        .iter()
        .flat_map(|subject| pairs.iter().map(move |&pair| compare(subject, pair)))
        .collect())
}

fn dynamic_beats_equipartition(report: &Report) -> Known<Outcome> {
    let pairs = POLICIES.map(|it| [it, EQUIPARTITION]);
    let mean = Outcome::every(coarse(report, &[BOTH], &pairs, below(1.0))?);
    let each = Outcome::every(coarse(report, &EACH_JOB, &pairs, below(1.0))?);
    let outcome = mean
        .stating(say::MEAN_FASTER)
        .and(each.stating(say::EACH_GAINS));
    Ok(outcome.set_in(COARSE.into()))
}

fn dynamic_policies_agree(report: &Report) -> Known<Outcome> {
    let outcome = Outcome::every(coarse(report, &[BOTH], &TRIO, (0.95, 1.05))?);
    Ok(outcome.stating(say::MEANS_ALIKE).set_in(COARSE.into()))
}

/// With two cores even a blind choice has affinity half of the time, so the limit is on what is
/// left. The 15 points that the Symmetry must gain are a fifth of what Dynamic leaves there.
fn rules_meet_their_goals(report: &Report) -> Known<Outcome> {
    let cold = |run: &Run, round: usize| run.reallocations[round] - run.with_affinity[round];
    let gain = claim(
        report.count_ratio([AFFINITY, DYNAMIC], cold),
        below(0.8),
        "reallocations without affinity, dyn-aff / dynamic",
    );
    let cut = claim(
        report.count_ratio([DELAY, AFFINITY], |run, round| run.reallocations[round]),
        below(0.8),
        "reallocations with delay / without",
    );
    let outcome = gain
        .stating(say::FEWER_COLD)
        .and(cut.stating(say::FEWER_MOVES));
    Ok(outcome.set_in("over all grains".into()))
}

fn no_priority_is_unfair(report: &Report) -> Known<Outcome> {
    let pairs = [[NO_PRIORITY, AFFINITY]];
    let unfair = Outcome::some(coarse(report, &EACH_JOB, &pairs, above(1.1))?);
    let no_gain = Outcome::every(coarse(report, &[PAIR], &pairs, above(0.95))?);
    let outcome = unfair
        .stating(say::UNFAIR)
        .and(no_gain.stating(say::NO_GAIN));
    Ok(outcome.set_in(COARSE.into()))
}

fn this_machine_rewards_care(report: &Report) -> Known<Outcome> {
    let answers = report.answers();
    let [affinity, delay] = [
        (&answers.affinity, "dyn-aff / dynamic"),
        (&answers.delay, "dyn-aff-delay / dyn-aff"),
    ]
    .map(|(effect, what)| claim(effect.as_ref().map(|it| it.overall), below(1.0), what));
    let grains = answers
        .crossover(DELAY)
        .into_iter()
        .flat_map(|it| &it.grains);
    let level = grains.map(|it| {
        let grain = Units::Terminal.time(it.grain_us);
        let what = format!("dyn-aff-delay / equipartition at {grain}");
        claim(Some(it.ratio), below(1.05), &what)
    });
    let outcome = (affinity.stating(say::AFFINITY_PAYS))
        .and(delay.stating(say::DELAY_PAYS))
        .and(Outcome::every(level.collect()).stating(say::LEVEL));
    Ok(outcome.set_in("over all grains".into()))
}
