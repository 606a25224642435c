//! `minos simulate` and `minos profile`.

use std::fs;

use serde_json::Value;

use crate::{Sandbox, fail, items, json, succeed};

fn assert_documented(value: &Value) {
    let manual = concat!(
        include_str!("../../../docs/simulation.md"),
        include_str!("../../../docs/recording.md")
    );
    for name in value.as_object().unwrap().keys() {
        assert!(manual.contains(&format!("`{name}`")), "{name}");
    }
}

#[test]
fn saved_recording_is_reused_and_gives_the_same_figures() {
    let sandbox = Sandbox::new();
    let simulate = |args| succeed(sandbox.minos("simulate 5 --scale 0.001 --json").args(args));
    let (first, progress) = simulate(None);
    assert!(progress.contains("recording"), "{progress}");
    let (second, progress) = simulate(None);
    assert!(!progress.contains("recording"), "{progress}");
    assert_eq!(first, second);
    assert!(simulate(Some("--record")).1.contains("recording"));

    let report: minos_lab::mix::Report = serde_json::from_str(&first).unwrap();
    assert_eq!((report.cores, report.results.len()), (16, 6));
    assert!(report.notes.iter().any(|it| it.contains("default")));
}

#[test]
fn symmetry_is_set_beside_the_paper_in_80_columns() {
    let sandbox = Sandbox::new();
    let args = "simulate 5 --symmetry --policy dyn-aff-delay";
    let (text, _) = succeed(&mut sandbox.minos(args));
    assert!(
        text.contains("86.30s") && text.contains("predicted"),
        "{text}"
    );
    assert!(text.lines().all(|line| line.len() <= 80), "{text}");
    let report = json(&mut sandbox.minos(args));
    assert_eq!(items(&report["comparison"]).len(), 8);
    assert_documented(&report["comparison"][0]);
}

#[test]
fn copies_multiply_the_jobs() {
    let args = "simulate 5 --copies 50 --cpus 1024 --scale 0.001 --policy dynamic";
    let report = json(&mut Sandbox::new().minos(args));
    assert_eq!(items(&report["results"][0]["jobs"]).len(), 100);
}

#[test]
fn validation_has_a_row_for_each_live_job() {
    let args = "simulate 3 --validate --scale 0.001 --policy dynamic";
    let validation = json(&mut Sandbox::new().minos(args));
    assert_eq!(items(&validation["results"]).len(), 2);
    assert_documented(&validation);
    assert_documented(&validation["results"][0]);
}

#[test]
fn profile_accounts_for_all_of_the_time() {
    let report = json(&mut Sandbox::new().minos("profile mva --symmetry"));
    let shares = items(&report["results"][0]["time_percent"]);
    let total: f64 = shares.iter().map(|it| it.as_f64().unwrap()).sum();
    assert_eq!((shares.len(), total.round()), (16, 100.0));
    assert_documented(&report);
    assert_documented(&report["results"][0]);
}

#[test]
fn bad_arguments_and_recordings_are_named() {
    let sandbox = Sandbox::new();
    fs::write(sandbox.results().join("recording-1.json"), "{").unwrap();
    for (args, cause) in [
        ("simulate --cpus 0", "--cpus"),
        ("simulate --policy linux", "cannot be simulated"),
        ("simulate 6 --copies 1000", "fewer --copies"),
        ("simulate --symmetry --scale 2", "cannot be used with"),
        ("profile emacs", "unknown application"),
        ("profile mva", "cut short"),
    ] {
        let message = fail(&mut sandbox.minos(args));
        assert!(message.contains(cause), "{message}");
    }
}
