use std::os::fd::AsFd;
use std::sync::Mutex;

use super::*;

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
