use std::path::Path;

use minos_apps::Phase;

use super::levels::Levels;
use super::strands::{SLEEP_NS, Strands};
use super::{Recorded, Report, Seen, fold, phase};
use crate::store::{Record, load};

const SECOND: u64 = 1_000_000_000;

fn recorded(sums: (Vec<Phase>, u64)) -> Recorded {
    let command = vec!["bin/it".into(), "a b's".into()];
    Recorded::new(command, Path::new("/data"), 4, Seen::default(), sums)
}

fn work(phases: &[Phase]) -> u64 {
    let each = phases.iter();
    each.map(|it| it.serial_ns + it.threads_ns.iter().sum::<u64>())
        .sum()
}

fn fixture() -> Recorded {
    load("tests/fixtures/command-v1.json".as_ref()).unwrap()
}

#[test]
fn levels_become_phases_that_take_as_long_as_they_did() {
    let mut levels = Levels::new(8);
    let samples = [(1, 5), (2, 20), (3, 30), (8, 320), (0, 7)];
    let ended = samples.map(|(level, work)| levels.add(level.into(), work.into()));
    let phases = Vec::from_iter(ended.into_iter().chain([levels.finish()]).flatten());
    let expected = [
        phase(5, vec![20, 20, 10]),
        phase(0, vec![10; 32]),
        phase(7, Vec::new()),
    ];
    assert_eq!(phases, expected);
}

#[test]
fn processes_in_turn_keep_their_phases_and_unseen_work_fills_the_gaps() {
    let mut strands = Strands::new(4, 1000);
    strands.add(2, 4 * SECOND..5 * SECOND, phase(2, vec![7, 8]));
    strands.add(1, SECOND..2 * SECOND, phase(1, vec![5, 6]));
    let expected = vec![
        phase(101, vec![5, 6]),
        phase(202, vec![7, 8]),
        phase(100, Vec::new()),
    ];
    assert_eq!(strands.finish(0..6 * SECOND, 400), (expected, 1));
}

#[test]
fn processes_side_by_side_add_their_parallelism() {
    let mut strands = Strands::new(8, 1000);
    strands.add(1, 0..SECOND, phase(0, vec![100; 2]));
    strands.add(2, 1..SECOND, phase(0, vec![300; 3]));
    let (phases, _) = strands.finish(0..SECOND, 0);
    assert_eq!(
        phases[..2],
        [phase(0, vec![100; 5]), phase(0, vec![200; 3])]
    );
    assert_eq!(work(&phases), 1100);
}

#[test]
fn parent_that_sleeps_waits_for_its_child() {
    let (mut strands, step) = (Strands::new(8, 1000), 2 * SLEEP_NS);
    let turns = [(1, 0), (2, step), (1, 2 * step)];
    for (thread, start) in turns {
        strands.add(thread, start..start + step, phase(1, vec![9; 2]));
    }
    let (phases, _) = strands.finish(0..3 * step, 0);
    assert_eq!(phases[..3], vec![phase(1, vec![9; 2]); 3]);
}

#[test]
fn many_phases_fit_the_budget_and_keep_their_work_barriers_and_parallelism() {
    const PHASES: u64 = 100_000;
    let mut strands = Strands::new(4, 2000);
    for time in 0..PHASES {
        let next = match time % 2 {
            0 => phase(1000, vec![4000; 4]),
            _ => phase(0, vec![100, 9000]),
        };
        strands.add(1, time..time + 1, next);
    }
    let recorded = recorded(strands.finish(0..PHASES, 0));
    assert!(recorded.phases.iter().map(fold::size).sum::<usize>() <= 2000);
    let is_near = |value: f64, truth: u64| (value / truth as f64 - 1.0).abs() < 0.05;
    let repeated = |value: u64| (value * recorded.repeat as u64) as f64;
    assert!(is_near(repeated(recorded.phases.len() as u64), PHASES));
    assert!(is_near(repeated(work(&recorded.phases)), PHASES * 13_050));
    let elapsed_s = Report::of_command(&recorded, 4).results[0].elapsed_s;
    assert!(is_near(elapsed_s * 1e9, PHASES * 7000), "{elapsed_s}");
}

#[test]
fn many_processes_fit_the_budget_too() {
    let mut strands = Strands::new(4, 500);
    for process in 0..5000 {
        let start = process as u64 * SECOND;
        strands.add(
            process,
            start..start + 3 * SECOND,
            phase(90_000, vec![30_000; 3]),
        );
    }
    let (phases, count) = strands.finish(0..5003 * SECOND, 0);
    assert!(phases.iter().map(fold::size).sum::<usize>() <= 500);
    assert!(work(&phases).abs_diff(5000 * 180_000) < 90_000);
    assert!((4000..6000).contains(&(count * phases.len() as u64)));
}

#[test]
fn endless_phases_are_made_coarser_so_that_a_simulation_ends() {
    let recorded = recorded((vec![phase(SECOND, vec![SECOND; 3])], 1 << 30));
    assert_eq!((recorded.repeat, recorded.check()), (1_000_000, Ok(())));
    assert_eq!(recorded.phases, [phase(1000, vec![1000; 3])]);
    assert!(recorded.notes(4).concat().contains("1073.7 times as long"));
}

#[test]
fn script_quotes_what_a_shell_would_split() {
    let script = recorded((vec![phase(1, Vec::new())], 1)).script();
    let expected = r"cd /data && export OMP_NUM_THREADS=4 && exec bin/it 'a b'\''s'";
    assert_eq!(script, expected);
}

#[test]
fn version_1_keeps_its_meaning() {
    let report = Report::of_command(&fixture(), 4);
    let result = &report.results[0];
    assert_eq!((result.app.as_str(), result.elapsed_s), ("solver", 0.008));
    assert_eq!(result.time_percent, [25.0, 25.0, 0.0, 50.0]);
    let notes = fixture().notes(64).concat();
    assert!(notes.contains("Record it with --cpus 64"), "{notes}");
}

#[test]
fn recording_that_could_not_be_simulated_is_refused() {
    let damages: [fn(&mut Recorded); 7] = [
        |it| it.command.clear(),
        |it| it.cores = 0,
        |it| it.repeat = 0,
        |it| it.repeat = usize::MAX,
        |it| it.phases.clear(),
        |it| it.phases[0].columns = Some(0),
        |it| it.phases[0].serial_ns = u64::MAX,
    ];
    for (number, damage) in damages.into_iter().enumerate() {
        let mut recorded = fixture();
        damage(&mut recorded);
        assert!(recorded.check().is_err(), "{number}");
    }
}
