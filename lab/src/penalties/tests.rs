use std::collections::BTreeSet;
use std::os::fd::AsFd;
use std::sync::Mutex;

use fastrand::Rng;
use minos_host::affinity;

use super::design::Trial;
use super::pairs::{Pair, Piece, Replay, Treatment};
use super::program::{Hook, Program, Slice, Span};
use super::series::{Series, sum_of_means};
use super::*;

fn ms(count: u64) -> Duration {
    Duration::from_millis(count)
}

fn slices(times_us: impl IntoIterator<Item = f64>) -> Vec<Slice> {
    let slice = |us| Slice {
        steps: 1,
        us,
        counts: Default::default(),
    };
    times_us.into_iter().map(slice).collect()
}

#[test]
fn twins_do_the_same_work_however_the_clock_cuts_it() {
    let totals = Mutex::new(Vec::new());
    let body = |hook: Hook<'_>| {
        let steps = std::iter::repeat_with(hook).take_while(|it| it.is_continue());
        let steps = steps.count();
        totals.lock().unwrap().push(steps);
        Ok(())
    };
    thread::scope(|scope| {
        let twins = Replay::twins(scope, body).unwrap();
        let span = Span::Time(Duration::from_micros(50));
        let piece = Piece {
            warm_up: span,
            window: &[span; 3],
        };
        twins.skip(span).unwrap();
        for number in 0..8 {
            let pair = twins.pair(number, piece, Treatment::Stationary);
            let Pair {
                treated, control, ..
            } = pair.unwrap();
            let steps = |side: Vec<Slice>| Vec::from_iter(side.iter().map(Slice::replay));
            assert_eq!((treated.len(), steps(treated)), (3, steps(control)));
        }
    });
    let totals = totals.into_inner().unwrap();
    assert!(totals[0] >= 32 && totals[0] == totals[1], "{totals:?}");
}

#[test]
fn four_pairs_treat_each_twin_in_each_order() {
    let steps = Mutex::new(Vec::new());
    let body = |hook: Hook<'_>| {
        let note = || steps.lock().unwrap().push(minos_host::Tid::current());
        note();
        while hook().is_continue() {
            note();
        }
        Ok(())
    };
    let piece = Piece {
        warm_up: Span::Steps(1),
        window: &[Span::Steps(1)],
    };
    let mut seen = Vec::new();
    thread::scope(|scope| {
        let twins = Replay::twins(scope, body).unwrap();
        for number in 5..9 {
            let mut treat = || {
                let steps = steps.lock().unwrap();
                seen.push((*steps.last().unwrap(), steps.len() % 4));
                Ok(())
            };
            let treatment = Treatment::Between(&mut treat);
            twins.pair(number, piece, treatment).unwrap();
        }
    });
    // A treatment follows the first step of a pair or the third: always a warm-up.
    assert!(seen.iter().all(|(_, done)| done % 2 == 1), "{seen:?}");
    assert!((1..4).all(|at| !seen[..at].contains(&seen[at])), "{seen:?}");
}

#[test]
fn moved_copy_warms_up_away_and_is_timed_at_home() {
    let allowed = affinity::allowed().unwrap();
    let cpus = [allowed.iter().next(), allowed.iter().last()].map(Option::unwrap);
    let places = Mutex::new(Vec::new());
    let body = |hook: Hook<'_>| {
        while hook().is_continue() {
            let own = affinity::allowed().unwrap();
            places.lock().unwrap().extend(own.iter());
        }
        Ok(())
    };
    thread::scope(|scope| {
        let program = Program::start(scope, body).unwrap();
        program.run(Span::Steps(1)).unwrap();
        program.run_away(Span::Steps(2), cpus, |_| Ok(())).unwrap();
        program.run(Span::Steps(1)).unwrap();
    });
    assert_eq!(places.into_inner().unwrap(), [cpus[1], cpus[1], cpus[0]]);
}

#[test]
fn penalty_survives_a_stall_in_every_window() {
    let mut series = Series::default();
    for number in 0..40 {
        let stall = |at| if at == number % 20 { 5000.0 } else { 0.0 };
        let treated = slices((0..20).map(|at| 103.0 + stall(at)));
        let control = slices([100.0; 20]);
        series.add(
            number / 4,
            &Pair {
                treated,
                control,
                fetch_ns: None,
            },
        );
    }
    let whole = series.penalty(usize::MAX).unwrap();
    assert_eq!((whole.us.mean, whole.untrimmed_us.mean), (60.0, 5060.0));
    assert_eq!(whole.counters, Counts::default());
    assert_eq!(series.penalty(5).unwrap().us.mean, 15.0);
    assert_eq!(Series::default().penalty(5), None);
}

#[test]
fn far_moves_are_set_apart_but_two_always_stay() {
    let mut series = Series::default();
    for number in 0..40 {
        let (us, fetch_ns) = if number % 4 == 0 {
            (300.0, 110.0)
        } else {
            (20.0, 25.0 + f64::from(number) / 4.0)
        };
        let (treated, control, fetch_ns) = (slices([100.0 + us]), slices([100.0]), Some(fetch_ns));
        series.add(
            0,
            &Pair {
                treated,
                control,
                fetch_ns,
            },
        );
    }
    let limit_ns = trail::far_limit_ns(series.fetches_ns().collect());
    let both = series
        .near_and_far(limit_ns)
        .map(|it| it.penalty(1).unwrap().untrimmed_us);
    assert_eq!(
        both.map(|it| (it.mean, it.samples)),
        [(20.0, 30), (300.0, 10)]
    );
    assert_eq!(series.near_and_far(1.0).map(|it| it.len()), [2, 38]);
}

#[test]
fn independent_samples_get_the_usual_trimmed_interval() {
    let values = [4.0, 1.0, 9000.0, 2.0, 3.0];
    let rows = Vec::from_iter(values.map(|it| (0, vec![it])));
    let (ours, usual) = (sum_of_means(&rows, 1), crate::estimate::trimmed(&values));
    assert_eq!(ours.unwrap().mean, usual.mean);
    assert!((ours.unwrap().ci95.unwrap() - usual.ci95.unwrap()).abs() < 1e-9);
}

#[test]
fn interval_covers_the_truth_95_times_in_100_though_batches_differ() {
    let mut random = Rng::with_seed(1);
    let mut is_false_alarm = || {
        let mut rows = Vec::new();
        for batch in 0..12 {
            let offset = random.f64() - random.f64();
            let mut turn = || random.f64() + if random.u8(..40) == 0 { 1e3 } else { 0.0 };
            let mut row = || Vec::from_iter((0..3).map(|_| offset + turn() - turn()));
            rows.extend((0..10).map(|_| (batch, row())));
        }
        sum_of_means(&rows, 12).unwrap().differs_from_zero()
    };
    let false_alarms = (0..1000).filter(|_| is_false_alarm()).count();
    assert!((25..80).contains(&false_alarms), "{false_alarms}");
}

#[test]
fn every_window_is_the_first_slices_of_the_longest() {
    let settings = Settings {
        quanta: [400_000, 100, 1100, 100, 2_000_000]
            .map(Duration::from_micros)
            .into(),
        window: Some(ms(700)),
        ..Settings::default()
    };
    let design = Design::new(&settings, Vec::new());
    assert_eq!(design.quanta.len(), 4);
    for &quantum in &design.quanta {
        let time = |span: &Span| match *span {
            Span::Time(time) => time,
            Span::Steps(_) => panic!("{span:?}"),
        };
        let total: Duration = design.slices(App::Mva, quantum).iter().map(time).sum();
        assert!(total.abs_diff(quantum.min(ms(700))).as_nanos() < 100);
    }
    assert!(design.slices(App::Mva, Duration::MAX).len() < 64);

    let usual = Design::new(&Settings::default(), Vec::new());
    let counts = App::ALL.map(|app| [1, 400].map(|it| usual.slices(app, ms(it)).len()));
    assert_eq!(counts, [[4, 4], [4, 8], [4, 12]]);
}

#[test]
fn only_a_long_intervening_run_is_shared() {
    let trials = Design::new(&Settings::default(), vec![1 << 20]).trials(false);
    let mut cells = BTreeSet::new();
    for trial in trials {
        match trial {
            Trial::After {
                apps,
                other,
                quantum,
            } => {
                assert_eq!(apps.len() > 1, quantum == ms(400));
                assert!(apps.iter().all(|&app| cells.insert((app, other, quantum))));
            }
            Trial::Cold(_, loss) | Trial::Swept(_, loss) => assert_eq!(loss, Loss::Flush),
            Trial::Checks => {}
        }
    }
    assert_eq!(cells.len(), 45);
}

#[test]
fn time_goes_to_the_widest_interval_and_none_starves() {
    let trials = App::ALL.map(|app| Trial::Cold(app, Loss::Flush));
    let mut schedule = Schedule::new(trials.to_vec());
    let run = |schedule: &mut Schedule, has_time| {
        let mut runs = [0; 3];
        while let Some(entry) = schedule.next(has_time && runs.iter().sum::<u32>() < 1000) {
            entry.charge(ms(10));
            runs[trials.iter().position(|it| *it == entry.trial).unwrap()] += 1;
        }
        runs
    };
    assert_eq!(run(&mut schedule, false), [2; 3]);
    schedule.revise(|app, _| if app == App::ALL[1] { 3.0 } else { 0.0 });
    let [narrow, wide, _] = run(&mut schedule, true);
    assert!(narrow >= 50 && wide > 5 * narrow, "{narrow} {wide}");
}

#[test]
fn sweep_runs_from_the_first_cache_to_past_the_last() {
    let ends = |last_level| {
        let sizes = sweep::sizes(last_level);
        [sizes[0], sizes[sizes.len() - 1]]
    };
    assert_eq!(ends(32 << 20), [16 << 10, 64 << 20]);
    assert_eq!(ends(33 << 20), [16 << 10, 128 << 20]);
    assert_eq!(ends(usize::MAX), [16 << 10, 512 << 20]);
}

#[test]
fn lap_writes_to_every_line_once() {
    let mut lines = vec![sweep::Line(0); 4096];
    let halfway = sweep::visit(&mut lines, 0, 2048);
    assert_eq!(sweep::visit(&mut lines, halfway, 2048), 0);
    assert!(lines.iter().all(|line| line.0 == 1));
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
    let before = affinity::allowed().unwrap();
    let (stop, _) = std::io::pipe().unwrap();
    let outcome = Settings::default().measure(stop.as_fd(), |_| {});
    assert!(matches!(outcome, Err(Error::Interrupted)), "{outcome:?}");
    assert_eq!(affinity::allowed().unwrap(), before);
}

#[test]
fn first_format_still_opens_and_an_empty_table_does_not() {
    let mut report: Report =
        crate::store::load("tests/fixtures/penalties-v1.json".as_ref()).unwrap();
    assert_eq!(report.rows[0].quantum_ms, 25.0);
    assert!(report.sweep.is_empty() && report.caches.is_empty());
    report.rows.clear();
    assert!(report.check().is_err());
}
