use super::Verdict::{DoesNotHold, Holds, Inconclusive};
use super::*;
use crate::grain::Workload;
use crate::grain::tests::invented;
use crate::mix::{self, Account, JobResult, Machine, Method, Run, Scale};
use crate::{Estimate, Scheduler, paper, penalties};

/// Made-up results in which all of the findings hold.
pub(crate) fn like_the_paper() -> mix::Report {
    let mut report = mix::Report::new(Method::Simulated, 16);
    report.machine = Machine::Symmetry;
    report.steady = true;
    for mix in Mix::all() {
        for policy in Scheduler::all() {
            let (response_s, reallocations, affinity) = match policy.name() {
                "equipartition" => (100.0, 10, 0.0),
                "dynamic" => (80.0, 2400, 25.0),
                "dyn-aff" => (80.0, 2400, 80.0),
                "dyn-aff-delay" => (80.0, 1600, 85.0),
                "dyn-aff-nopri" => (110.0, 2400, 95.0),
                _ => continue,
            };
            let account = Account {
                work_s: Some(response_s * 7.0),
                waste_s: Some(response_s),
                reallocations: Some(reallocations),
                affinity_percent: Some(affinity),
                average_allocation: Some(8.0),
                ..Account::default()
            };
            let job = |&app| JobResult {
                response_ci95_s: Some(0.1),
                ..JobResult::new(
                    Scale::default().workload(app, 1),
                    response_s,
                    account.clone(),
                )
            };
            report.add(Run::new(
                mix.clone(),
                policy,
                mix.apps().iter().map(job).collect(),
            ));
        }
    }
    report
}

pub(crate) fn edit(report: &mut mix::Report, policy: &str, change: impl Fn(&mut JobResult)) {
    let runs = report
        .results
        .iter_mut()
        .filter(|run| run.policy.name() == policy);
    runs.flat_map(|run| &mut run.jobs).for_each(change);
}

fn verdict(number: usize, policy: &str, change: fn(&mut JobResult)) -> Verdict {
    let mut mixes = like_the_paper();
    edit(&mut mixes, policy, change);
    decide(&Results {
        symmetry: Some(mixes),
        ..Results::default()
    })[number - 1]
        .symmetry
        .verdict
}

fn on_host(results: Results) -> Vec<Outcome> {
    decide(&results).into_iter().map(|it| it.host).collect()
}

#[test]
fn results_like_the_papers_bear_out_every_finding() {
    for number in 1..=5 {
        assert_eq!(verdict(number, "dynamic", |_| ()), Holds, "{number}");
    }
}

#[test]
fn what_could_not_have_failed_is_marked_and_does_not_hold() {
    let findings = decide(&Results {
        symmetry: Some(like_the_paper()),
        ..Results::default()
    });
    let marked = findings
        .iter()
        .filter(|it| it.symmetry.not_tested.is_some());
    assert_eq!(Vec::from_iter(marked.map(|it| it.number)), [3, 6]);
    assert_eq!(findings[5].symmetry.verdict, Inconclusive);

    let mut tied = like_the_paper();
    for run in (tied.results.iter_mut()).filter(|it| it.mix.number() == Some(1)) {
        run.jobs.iter_mut().for_each(|it| it.response_s = 80.0);
    }
    let findings = decide(&Results {
        symmetry: Some(tied),
        ..Results::default()
    });
    assert_eq!(findings[3].symmetry.verdict, Inconclusive);
}

#[test]
fn cut_in_reallocations_is_tested_on_the_host() {
    for (reallocations, verdict) in [(1600, Holds), (1900, Inconclusive), (2300, DoesNotHold)] {
        let mut mixes = like_the_paper();
        edit(&mut mixes, "dyn-aff-delay", |it| {
            it.account.reallocations = Some(reallocations)
        });
        let outcomes = on_host(Results {
            host: Some(mixes),
            ..Results::default()
        });
        assert_eq!(outcomes[2].verdict, verdict);
    }
}

#[test]
fn contrary_figures_refute_each_finding() {
    assert_eq!(
        verdict(1, "dyn-aff", |it| it.response_s = 101.0),
        DoesNotHold
    );
    assert_eq!(
        verdict(2, "dyn-aff", |it| it.response_s = 90.0),
        DoesNotHold
    );
    assert_eq!(
        verdict(3, "dyn-aff", |it| it.account.affinity_percent = Some(30.0)),
        DoesNotHold
    );
    assert_eq!(
        verdict(4, "dyn-aff-nopri", |it| it.response_s = 81.0),
        DoesNotHold
    );
    assert_eq!(
        verdict(5, "dynamic", |it| it.account.reallocations = Some(10)),
        DoesNotHold
    );
    assert_eq!(
        verdict(5, "equipartition", |it| it.account.work_s = Some(400.0)),
        DoesNotHold
    );
}

#[test]
fn wide_or_missing_intervals_decide_nothing() {
    for number in [1, 2, 4, 5] {
        assert_eq!(
            verdict(number, "dyn-aff", |it| it.response_ci95_s = Some(60.0)),
            Inconclusive,
            "{number}"
        );
        assert_eq!(
            verdict(number, "dyn-aff", |it| it.response_ci95_s = None),
            Inconclusive,
            "{number}"
        );
    }
}

#[test]
fn missing_results_decide_nothing() {
    assert!(
        on_host(Results::default())
            .iter()
            .all(|it| it.verdict == Inconclusive)
    );
    let mut mixes = like_the_paper();
    mixes.results.retain(|run| run.mix.number() != Some(2));
    let first = &on_host(Results {
        host: Some(mixes),
        ..Results::default()
    })[0];
    assert_eq!(first.verdict, Inconclusive);
    assert!(first.reason.contains("mix 2 was not run"), "{first:?}");
}

#[test]
fn two_cores_are_too_few_for_a_policy_to_act() {
    let mut mixes = like_the_paper();
    mixes.cores = 2;
    for outcome in &on_host(Results {
        host: Some(mixes),
        ..Results::default()
    })[..5]
    {
        assert_eq!(outcome.verdict, Inconclusive);
        assert!(outcome.reason.contains("too few cores"), "{outcome:?}");
    }
}

#[test]
fn virtual_cores_decide_counts_and_never_times() {
    let mut mixes = like_the_paper();
    mixes.virtual_cpus = true;
    let outcomes = on_host(Results {
        virtual_cores: Some(mixes),
        ..Results::default()
    });
    assert_eq!(outcomes[2].verdict, Holds);
    for outcome in [0, 1, 3, 4].map(|at| &outcomes[at]) {
        assert_eq!(outcome.verdict, Inconclusive);
        assert!(outcome.reason.contains("virtual cores"), "{outcome:?}");
    }
}

#[test]
fn penalties_must_both_grow_and_pass_the_path_cost() {
    let verdict = |short_us, long_us, ci95| {
        let estimate = |mean| Estimate {
            mean,
            ci95: Some(ci95),
            samples: 9,
        };
        let row = |app, quantum_ms, us| {
            let penalty = penalties::Penalty {
                us: estimate(us),
                untrimmed_us: estimate(us),
                counters: Default::default(),
            };
            penalties::Row {
                quantum_ms,
                app,
                warm_up_ms: 1.0,
                window_ms: 1.0,
                no_affinity: penalty.clone(),
                moved: None,
                affinity: std::array::from_fn(|_| penalty.clone()),
            }
        };
        let mut report: penalties::Report =
            serde_json::from_str(include_str!("../../tests/fixtures/penalties-v1.json")).unwrap();
        report.path_us = Estimate {
            ci95: Some(0.1),
            ..estimate(5.0)
        };
        report.rows = paper::TABLE_1_APPS
            .map(|app| [row(app, 1.0, short_us), row(app, 400.0, long_us)])
            .concat();
        on_host(Results {
            penalties: Some(report),
            ..Results::default()
        })[5]
            .verdict
    };
    assert_eq!(verdict(10.0, 50.0, 1.0), Holds);
    assert_eq!(verdict(50.0, 10.0, 1.0), DoesNotHold);
    assert_eq!(verdict(1.0, 3.0, 0.1), DoesNotHold);
    assert_eq!(verdict(10.0, 12.0, 5.0), Inconclusive);
}

/// Relative times in `minos grain` by which findings 1 to 5 hold.
pub(crate) fn as_published(_: Workload, grain_us: f64, policy: &str) -> f64 {
    match (policy, grain_us < 1000.0) {
        ("equipartition", _) => 1.0,
        ("dyn-aff-nopri", _) => 1.2,
        ("dynamic", true) => 2.0,
        ("dyn-aff", true) => 1.8,
        (_, true) => 0.95,
        (_, false) => 0.8,
    }
}

#[test]
fn grain_decides_on_two_cores_and_each_finding_can_fail() {
    let verdicts = |changed: &str, time: f64| {
        let grain = invented(2, 0.01, |workload, grain_us, policy| {
            match policy == changed {
                true => time,
                false => as_published(workload, grain_us, policy),
            }
        });
        let outcomes = on_host(Results {
            grain: Some(grain),
            ..Results::default()
        });
        Vec::from_iter(outcomes.iter().map(|it| it.verdict))
    };
    assert_eq!(verdicts("", 0.0)[..5], [Holds; 5]);
    for (number, policy, time) in [
        (1, "equipartition", 0.7),
        (2, "dynamic", 0.9),
        (3, "dyn-aff-delay", 1.4),
        (4, "dyn-aff-nopri", 0.8),
        (5, "dynamic", 0.8),
        (5, "equipartition", 0.85),
    ] {
        assert_eq!(
            verdicts(policy, time)[number - 1],
            DoesNotHold,
            "{number} {policy}"
        );
    }
}

#[test]
fn grain_gives_way_to_the_papers_mixes_and_decides_nothing_beyond_its_reach() {
    let first = |host, grain| {
        on_host(Results {
            host,
            grain: Some(grain),
            ..Results::default()
        })
        .remove(0)
    };
    let contrary = invented(2, 0.01, |_, _, policy| 1.0 + f64::from(policy == "dynamic"));
    assert_eq!(
        first(Some(like_the_paper()), contrary.clone()).verdict,
        Holds
    );
    let mut crowded = like_the_paper();
    crowded.cores = 2;
    assert_eq!(
        first(Some(crowded), contrary.clone()).sentence(),
        "At grains of 1\u{a0}ms or more, a dynamic policy does not beat Equipartition on average, and some job does not gain."
    );
    let mut fine = contrary;
    fine.cells.retain(|it| it.grain_us < 1000.0);
    assert_eq!(first(None, fine).verdict, Inconclusive);
    assert_eq!(
        first(None, invented(1, 0.01, as_published)).verdict,
        Inconclusive
    );
}
