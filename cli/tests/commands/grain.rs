//! `minos grain`.

use std::fs;
use std::io::{BufRead, BufReader};
use std::os::unix::process::ExitStatusExt;
use std::process::Stdio;

use minos_host::affinity;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::{Sandbox, assert_documented, fail, items, json, succeed};

const MANUAL: &str = include_str!("../../../docs/report.md");

/// The least that can be asked for, on at most `cores`.
fn brief(cores: usize) -> String {
    let cpus = Vec::from_iter(
        affinity::allowed()
            .unwrap()
            .iter()
            .take(cores)
            .map(|it| it.0.to_string()),
    );
    format!(
        "grain --grains 500us --trial 8ms --budget 1ms --cpus {}",
        cpus.join(",")
    )
}

#[test]
fn every_policy_runs_every_workload_and_the_result_is_saved() {
    let sandbox = Sandbox::new();
    let result = json(&mut sandbox.minos(&brief(2)));
    assert_documented(MANUAL, &result);
    assert_eq!(result["rounds"], 3);
    let totals = items(&result["answers"]["totals"]);
    assert_eq!(totals.len(), 3 * 6);
    for total in totals
        .iter()
        .filter(|it| it["policy"] == "dynamic" && it["workload"] == "crowd")
    {
        assert!(total["reallocations"].as_u64() > Some(0), "{total}");
    }
    let can_move = items(&result["cpus"]).len() > 1;
    assert_eq!(result["answers"]["affinity"].is_object(), can_move);
    assert_eq!(fs::read_dir(sandbox.results()).unwrap().count(), 1);
    assert!(sandbox.is_empty());
}

#[test]
fn one_cpu_says_what_it_cannot_measure() {
    let (text, progress) = succeed(&mut Sandbox::new().minos(&brief(1)));
    assert!(
        text.contains("With one CPU") && text.contains("- The yield delay"),
        "{text}"
    );
    assert!(
        !text.contains("- Affinity") && !text.contains("- Equipartition"),
        "{text}"
    );
    assert!(
        text.lines().all(|line| line.chars().count() <= 80),
        "{text}"
    );
    assert!(
        progress.contains("100%") && progress.contains("saved "),
        "{progress}"
    );
}

#[test]
fn interruption_leaves_nothing_behind() {
    let sandbox = Sandbox::new();
    let mut child = (sandbox
        .minos("grain --trial 1m")
        .stderr(Stdio::piped())
        .spawn())
    .unwrap();
    let mut progress = BufReader::new(child.stderr.take().unwrap()).lines();
    assert!(progress.next().unwrap().unwrap().contains("0%"));
    while sandbox.is_empty() {
        assert!(child.try_wait().unwrap().is_none());
        std::thread::sleep(std::time::Duration::from_millis(1));
    }
    kill(Pid::from_raw(child.id().cast_signed()), Signal::SIGTERM).unwrap();
    assert_eq!(child.wait().unwrap().signal(), Some(Signal::SIGTERM as i32));
    assert!(sandbox.is_empty());
    assert_eq!(fs::read_dir(sandbox.results()).unwrap().count(), 0);
}

#[test]
fn bad_settings_name_the_way_out() {
    let many = format!("grain --grains {}1ms", "1ms,".repeat(20));
    for (args, help) in [
        ("grain --grains 1ms,0s", "from 5us to 100ms"),
        ("grain --budget 0s", "from 1ms to 2h"),
        ("grain --cpus 60000", "allowed"),
        (&many, "at most 20"),
    ] {
        let message = fail(&mut Sandbox::new().minos(args));
        assert!(message.contains(help), "{message}");
    }
}
