use std::fs;

use minos_host::CpuSet;
use minos_host::topology::Topology;
use unicode_width::UnicodeWidthStr;

use super::figures::Figures;
use super::mode::Mode::{self, Linux, Minos, Passive, Serial, Split};
use super::outputs::{Agreement, Outputs};
use super::trial::{Response, is_bare_build};
use super::{chart, mode, verdict};

/// A negative time was cut off.
fn response(seconds: f64) -> Response {
    Response {
        seconds: seconds.abs(),
        digest: (seconds > 0.0).then_some(0),
    }
}

/// One command's time in each round.
fn timed(mode: Mode, rounds: &[f64]) -> Figures {
    let runs = Vec::from_iter(rounds.iter().map(|&it| vec![response(it)]));
    Figures::of(mode, &runs, None)
}

fn conclude(modes: &[(Mode, &[f64])]) -> String {
    let modes = Vec::from_iter(modes.iter().map(|(mode, rounds)| timed(*mode, rounds)));
    verdict::conclusion(&modes, &[])
}

/// A letter for each round's output, or a dash where it was cut off.
fn printed(modes: &[(Mode, &str)]) -> Outputs {
    let run = |letter: char| {
        vec![Response {
            seconds: 1.0,
            digest: (letter != '-').then_some(letter.into()),
        }]
    };
    let runs = |(mode, letters): &(Mode, &str)| (*mode, letters.chars().map(run).collect());
    Outputs::of("", 0, &Vec::from_iter(modes.iter().map(runs)))
}

const ONE: &[f64] = &[0.9, 1.0, 1.1];
const TWO: &[f64] = &[1.9, 2.0, 2.1];
const CUT: &[f64] = &[-3.0; 3];

#[test]
fn gain_over_linux_is_told_beside_the_best_alternative() {
    let level: &[f64] = &[0.8, 0.95, 1.2];
    assert_eq!(
        conclude(&[(Linux, CUT), (Passive, TWO), (Split, level), (Minos, ONE)]),
        "Minos helps here: it takes under 0.34 of the time of plain Linux, and is within the \
         noise (1.05) of a split with taskset, the best simple alternative."
    );
}

#[test]
fn loss_is_told_plainly() {
    assert_eq!(
        conclude(&[(Linux, ONE), (Minos, TWO)]),
        "Minos does not help here: it takes 2.00 of the time of plain Linux."
    );
    let outdone = conclude(&[(Linux, CUT), (Passive, ONE), (Minos, TWO)]);
    assert!(outdone.contains(", but takes 2.00 of the time of OMP_WAIT_POLICY=passive"));
    let cut = conclude(&[(Linux, ONE), (Minos, CUT)]);
    assert!(cut.starts_with("Minos does not help here: it takes over 3.00"));
}

#[test]
fn noise_is_no_gain() {
    let overlapping = conclude(&[(Linux, &[1.0, 2.0, 3.0]), (Minos, ONE)]);
    let tiny = conclude(&[(Linux, &[1.01; 5]), (Minos, &[1.0; 5])]);
    for sentence in [overlapping, tiny] {
        assert!(sentence.starts_with("Minos makes no clear"), "{sentence}");
    }
    let few = conclude(&[(Linux, &[9.0, 9.0]), (Minos, &[1.0, 1.0])]);
    assert!(few.starts_with("In 2 rounds, too few"), "{few}");
}

#[test]
fn one_stall_in_many_rounds_hides_no_gain() {
    let stalled = [1.0, 1.0, 1.0, 1.0, 1.0, 1.0, -9.0];
    assert!(conclude(&[(Linux, &[2.0; 7]), (Minos, &stalled)]).starts_with("Minos helps"));
}

#[test]
fn nothing_is_concluded_from_two_bounds_or_one_side() {
    assert!(conclude(&[(Linux, CUT), (Minos, &[-1.0; 3])]).contains("raise --timeout"));
    let unfinished = conclude(&[(Linux, TWO), (Serial, &[-0.5; 3]), (Minos, ONE)]);
    assert!(
        unfinished.ends_with("whether Minos beats one after the other."),
        "{unfinished}"
    );
    assert!(conclude(&[(Linux, TWO), (Minos, &[-1.0; 3])]).contains("raise --timeout"));
    let outdone = conclude(&[(Linux, CUT), (Split, ONE), (Minos, CUT)]);
    assert!(
        outdone.starts_with("Minos takes over 3.00 of the time of a split"),
        "{outdone}"
    );
    assert!(conclude(&[(Linux, ONE), (Split, TWO)]).contains("takes the mode minos"));
    assert_eq!(
        conclude(&[(Split, TWO), (Minos, ONE)]),
        "Minos takes 0.50 of the time of a split with taskset."
    );
}

#[test]
fn sentence_says_when_the_two_times_disagree_or_an_output_changed() {
    let pair =
        |mode, times: [f64; 2]| Figures::of(mode, &vec![times.map(response).into(); 3], None);
    let modes = [pair(Serial, [1.0, 2.0]), pair(Minos, [1.7, 1.7])];
    assert!(verdict::conclusion(&modes, &[]).ends_with("ends sooner under Minos."));
    let changed = printed(&[(Linux, "aa"), (Minos, "bb")]);
    assert!(verdict::conclusion(&modes, &[changed]).ends_with("changed a command's output."));
}

#[test]
fn median_is_a_bound_only_if_a_cut_run_could_move_it() {
    let is_bound = |rounds| {
        timed(Linux, rounds)
            .mean_response()
            .unwrap()
            .is_lower_bound()
    };
    assert!(!is_bound(&[1.0, 2.0, -3.0]));
    assert!(is_bound(&[1.0, -3.0, -3.0]));
    assert!(is_bound(&[1.0, 2.0, -1.5]));
}

#[test]
fn output_is_blamed_on_a_mode_only_if_it_is_steady_without_it() {
    for (linux, serial, minos, expected, blamed) in [
        ("aa", "aa", "aa", Agreement::Same, &[][..]),
        ("ab", "cd", "ef", Agreement::Varies, &[]),
        ("aa", "aa", "ab", Agreement::Changed, &[Minos]),
        ("--", "aa", "bb", Agreement::Changed, &[Minos]),
        ("a", "a", "b", Agreement::Differs, &[Minos]),
        ("a-", "--", "bb", Agreement::Differs, &[Minos]),
        ("-", "-", "a", Agreement::Unknown, &[]),
    ] {
        let found = printed(&[(Linux, linux), (Serial, serial), (Minos, minos)]);
        assert_eq!((found.output, &*found.differs_under), (expected, blamed));
    }
    let unseen = printed(&[(Linux, "aa"), (Minos, "--")]).describe();
    assert!(unseen.ends_with("(none did under minos)"), "{unseen}");
}

#[test]
fn bars_show_spread_and_bounds_on_one_scale() {
    let modes = [timed(Linux, &[-9.0; 3]), timed(Minos, &[0.6, 1.0, 1.4])];
    let lines = chart::bars(&modes, false);
    assert!(lines[1].starts_with("linux   ███████████████████»  >9.000s        █"));
    assert!(lines[2].starts_with("minos   ███░░░░                1.000s ±40%   █"));
    assert!(chart::bars(&modes, true)[2].starts_with("\x1b[36mminos"));
}

#[test]
fn bars_fit_80_columns_whatever_the_times() {
    for rounds in [[1e-9; 3], [1e-3, 1e-3, 9e4], [-99.9; 3], [9.0, 50.0, 900.0]] {
        let lines = chart::bars(&[timed(Passive, &rounds), timed(Minos, ONE)], false);
        assert!(lines.iter().all(|it| it.width() <= 80), "{lines:#?}");
    }
}

#[test]
fn split_is_even_and_disjoint_on_any_cpus() {
    let split = |cpus: &str, parts| {
        let shares = mode::split(&cpus.parse().unwrap(), parts, &Topology::default());
        Vec::from_iter(shares.iter().map(CpuSet::to_string)).join(" ")
    };
    assert_eq!(split("2,4,6", 2), "2,4 6");
    assert_eq!(split("0-2", 3), "0 1 2");
    assert_eq!(split("0-2047", 3), "0-682 683-1365 1366-2047");
}

#[test]
fn split_keeps_a_cores_threads_together() {
    let root = tempfile::tempdir().unwrap();
    let cpus = root.path().join("devices/system/cpu");
    for cpu in 0..4 {
        let folder = cpus.join(format!("cpu{cpu}/topology"));
        fs::create_dir_all(&folder).unwrap();
        let siblings = ["0,2", "1,3"][cpu % 2];
        fs::write(folder.join("thread_siblings_list"), siblings).unwrap();
    }
    fs::write(cpus.join("online"), "0-3").unwrap();
    let shares = mode::split(&"0-3".parse().unwrap(), 2, &Topology::read(root.path()));
    assert_eq!(shares[0].to_string(), "0,2");
}

#[test]
fn only_a_build_that_needs_no_shell_goes_without_one() {
    for script in ["make -j", " /usr/bin/ninja -C out", "make CC=gcc"] {
        assert!(is_bare_build(script), "{script}");
    }
    for script in [
        "make; make",
        "make $X",
        "X=/make make",
        "remake",
        "make\nls",
    ] {
        assert!(!is_bare_build(script), "{script}");
    }
}
