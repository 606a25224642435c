use super::*;
use crate::findings::tests::{edit, like_the_paper};
use crate::penalties;
use crate::report::Results;
use crate::store::{Store, load};

const WORKED: Terms = Terms {
    held_s: 720.0,
    reallocations: 2469.0,
    affinity: 0.21,
    average_allocation: 8.0,
    path_us: 750.0,
    affinity_us: 815.0,
    no_affinity_us: 1679.0,
};

fn assert_near(value: f64, expected: f64) {
    assert!((value / expected - 1.0).abs() < 1e-4, "{value} {expected}");
}

#[test]
fn matrix_under_dynamic_in_mix_5_costs_what_tables_1_and_3_give() {
    let mut mixes = like_the_paper();
    edit(&mut mixes, "dynamic", |job| {
        job.account.reallocations = Some(2469);
        job.account.affinity_percent = Some(21.0);
    });
    let run = mixes.run(5, "dynamic").unwrap();
    let matrix = run
        .mix
        .apps()
        .iter()
        .position(|&it| it == App::Matrix)
        .unwrap();
    let terms = Terms::of(run, matrix, &Costs::symmetry()).unwrap();
    assert_near(terms.penalty_us(Technology::SAME), 1497.56);
    assert_near(terms.switching_s(Technology::SAME), 5.549);
    assert_near(
        terms.response_s(Technology::SAME),
        run.jobs[matrix].response_s,
    );
}

#[test]
fn speed_and_cache_act_separately() {
    let on = |speed, cache| WORKED.response_s(Technology { speed, cache });
    // 171.15 us are paid with affinity and 1326.41 us without.
    assert_near(
        on(16.0, 1.0),
        (45.0 + 2469e-6 * (46.875 + 1497.56 / 4.0)) / 8.0,
    );
    assert_near(
        on(1.0, 16.0),
        (720.0 + 2469e-6 * (750.0 + 171.15 / 16.0 + 1326.41 * 4.0)) / 8.0,
    );
}

#[test]
fn crossover_is_where_the_ratio_reaches_one() {
    let (mixes, costs) = (like_the_paper(), Costs::symmetry());
    let crossover = Report::new(&mixes, &costs, None, None).curves[0]
        .crossover
        .unwrap();
    assert!(crossover.speed > 1.0);
    let there = Report::new(&mixes, &costs, None, Some(crossover)).curves[0]
        .at_target
        .unwrap();
    assert!(
        (1.0..1.001).contains(&there.ratio_to_equipartition),
        "{there:?}"
    );
}

#[test]
fn policy_that_never_reallocates_has_no_crossover() {
    let mut mixes = like_the_paper();
    edit(&mut mixes, "dynamic", |job| {
        job.account.reallocations = Some(0)
    });
    assert_eq!(
        Report::new(&mixes, &Costs::symmetry(), None, None).curves[0].crossover,
        None
    );
}

#[test]
fn curves_pass_through_the_host() {
    let mut host = Profile::symmetry();
    host.operations_per_us.mean *= 1000.0;
    host.cache_bytes *= 10;
    let report = Report::new(&like_the_paper(), &Costs::symmetry(), Some(&host), None);
    let curve = &report.curves[0];
    let on_curve = curve.points[4 * POINTS_PER_DECADE as usize];
    assert_near(on_curve.technology.speed, 1000.0);
    assert_near(on_curve.response_s, curve.at_target.unwrap().response_s);
}

#[test]
fn job_that_held_no_core_has_no_curve() {
    let mut mixes = like_the_paper();
    edit(&mut mixes, "equipartition", |job| {
        job.account.average_allocation = Some(0.0)
    });
    assert!(
        Report::new(&mixes, &Costs::symmetry(), None, None)
            .curves
            .is_empty()
    );
}

/// The sample has MATRIX alone, so the other applications get its row.
fn host_penalties() -> penalties::Report {
    let mut report: penalties::Report = load("tests/fixtures/penalties-v1.json".as_ref()).unwrap();
    let row = |app| penalties::Row {
        app,
        ..report.rows[0].clone()
    };
    report.rows = App::ALL.map(row).into();
    report
}

#[test]
fn saved_results_of_this_host_are_modelled_from_their_own_times() {
    let directory = tempfile::tempdir().unwrap();
    let store = Store::new(directory.path().into());
    store.save(&host_penalties()).unwrap();
    for method in [Method::Measured, Method::Simulated] {
        let mut mixes = like_the_paper();
        (mixes.method, mixes.machine) = (method, Machine::Host);
        store.save(&mixes).unwrap();
    }
    let saved = Results::load(&store).unwrap();
    let costs = Costs::host(&saved.penalties.unwrap());
    for (mixes, method) in [
        (saved.host, Method::Measured),
        (saved.simulated_host, Method::Simulated),
    ] {
        let report = Report::new(&mixes.unwrap(), &costs, None, None);
        assert_eq!(
            (report.source, report.target),
            (method, Some(Technology::SAME))
        );
        assert_eq!(report.curves.len(), 13 * POLICIES.len());
        for curve in report.curves {
            let here = curve.at_target.unwrap();
            assert_near(here.response_s, 80.0);
            assert_near(here.ratio_to_equipartition, 0.8);
        }
    }
}

#[test]
fn host_pays_for_a_true_move_or_else_a_flush_and_never_gains() {
    let mixes = like_the_paper();
    let cold_us = |report: &penalties::Report| {
        let terms = Terms::of(mixes.run(5, "dynamic").unwrap(), 0, &Costs::host(report));
        terms.unwrap().no_affinity_us
    };
    let mut report = host_penalties();
    assert_near(cold_us(&report), 227.2414);
    report.rows.iter_mut().for_each(|row| row.moved = None);
    assert_near(cold_us(&report), 354.8781);
    (report.rows.iter_mut()).for_each(|row| row.no_affinity.us.mean = -5.0);
    assert_eq!(cold_us(&report), 0.0);
}
