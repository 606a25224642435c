use std::os::fd::AsFd;
use std::sync::Mutex;

use super::*;
use crate::Estimate;

#[test]
fn trimmed_mean_ignores_a_stall_but_not_the_spread() {
    // Winsorized, this is 2 2 3 4 4: the standard error is 0.8165, and t is 4.303.
    let estimate = trimmed(&[4.0, 1.0, 9000.0, 2.0, 3.0]);
    assert_eq!((estimate.mean, estimate.samples), (3.0, 5));
    assert!(
        (estimate.ci95.unwrap() - 3.513).abs() < 0.001,
        "{estimate:?}"
    );
    assert_eq!(Some(trimmed(&[1.0, 2.0])), Estimate::of(&[1.0, 2.0]));
}

#[test]
fn interval_covers_the_truth_95_times_in_100_despite_outliers() {
    let mut random = Rng::with_seed(1);
    let mut turn = || random.f64() + if random.u8(..20) == 0 { 1e3 } else { 0.0 };
    let mut trial = || trimmed(&Vec::from_iter((0..30).map(|_| turn() - turn())));
    let false_alarms = (0..2000).filter(|_| trial().differs_from_zero()).count();
    assert!((60..140).contains(&false_alarms), "{false_alarms}");
}

#[test]
fn twins_do_the_same_work_however_the_clock_cuts_it() {
    let totals = Mutex::new(Vec::new());
    let body = |hook: Hook<'_>| {
        let steps = std::iter::repeat_with(hook)
            .take_while(|it| it.is_continue())
            .count();
        totals.lock().unwrap().push(steps);
        Ok(())
    };
    thread::scope(|scope| {
        let (twins, mut random) = (Twins::start(scope, body).unwrap(), Rng::with_seed(1));
        let spans = [Span::Time(Duration::from_micros(50)); 2];
        for _ in 0..10 {
            let pair = twins
                .pair(Treatment::Stationary, spans, &mut random)
                .unwrap();
            assert_eq!(pair.treated.steps, pair.control.steps);
        }
    });
    let totals = totals.into_inner().unwrap();
    assert!(totals[0] >= 19 && totals[0] == totals[1], "{totals:?}");
}

#[test]
fn program_that_cannot_start_says_why() {
    thread::scope(|scope| {
        let program = Program::start(scope, |_| Err("no memory".into())).unwrap();
        assert!(
            program
                .run(Span::Steps(1))
                .unwrap_err()
                .to_string()
                .contains("no memory")
        );
    });
}

#[test]
fn stop_ends_the_experiment_and_leaves_the_caller_unpinned() {
    let before = minos_host::affinity::allowed().unwrap();
    let (stop, _) = std::io::pipe().unwrap();
    let outcome = Settings::default().measure(stop.as_fd(), |_| {});
    assert!(matches!(outcome, Err(Error::Interrupted)), "{outcome:?}");
    assert_eq!(minos_host::affinity::allowed().unwrap(), before);
}

#[test]
fn first_format_still_opens_and_an_empty_table_does_not() {
    let mut report: Report =
        crate::store::load("tests/fixtures/penalties-v1.json".as_ref()).unwrap();
    assert_eq!(report.rows[0].quantum_ms, 25.0);
    report.rows.clear();
    assert!(report.check().is_err());
}
