use std::io;
use std::os::fd::AsFd;

use minos_apps::App;
use minos_host::Pid;
use minos_protocol::status::{JobStatus, Usage};

use super::accounts::{self, Gap};
use super::*;
use crate::job::{Finished, Output};

/// Measures mix 5 with a shell script for each job. The application's name is its `$0`.
fn measure_script(script: &str, names: &[&str]) -> Result<Report, Error> {
    let experiment = Experiment {
        mix: "5".parse().unwrap(),
        schedulers: Scheduler::all()
            .filter(|it| names.contains(&it.name()))
            .collect(),
        cpus: Cpus::Virtual(4),
        yield_delay: None,
        scale: "1".parse().unwrap(),
        seed: 1,
    };
    let launcher = Launcher {
        program: "/bin/sh".into(),
        args: vec!["-c".into(), format!("echo; read go; {script}").into()],
    };
    let (stop, _never_written) = io::pipe().unwrap();
    experiment.measure(&launcher, stop.as_fd(), |_| ())
}

#[test]
fn job_that_never_joins_has_a_note_and_no_account() {
    let script = r#"echo '{"checksum": "a", "elapsed_s": 0}'"#;
    let report = measure_script(script, &["dynamic"]).unwrap();
    assert_eq!(report.results[0].jobs[0].account.reallocations, None);
    let note = "Under dynamic, matrix ran without the daemon.";
    assert!(report.notes.iter().any(|it| it.starts_with(note)));
}

#[test]
fn checksum_that_depends_on_the_scheduler_is_an_error() {
    let script = r#"echo "{\"checksum\": \"${MINOS_SOCKET##*/}\", \"elapsed_s\": 0}""#;
    let error = measure_script(script, &["dynamic", "linux"]).unwrap_err();
    assert_eq!(
        error.to_string(),
        "matrix gave checksum minosd.sock under dynamic but absent.sock under linux"
    );
}

#[test]
fn failed_job_ends_the_run_and_is_quoted() {
    let script = r#"[ $0 = matrix ] && read forever; echo "no luck" >&2; exit 3"#;
    let error = measure_script(script, &["linux"]).unwrap_err();
    assert_eq!(error.to_string(), "gravity failed: exit status: 3; no luck");
}

#[test]
fn account_counts_only_if_it_alone_covers_the_run() {
    let job = Finished {
        pid: Pid(7),
        response: Duration::from_secs(3),
        output: Output {
            checksum: String::new(),
            elapsed_s: 3.0,
        },
    };
    let account = |pid, elapsed_s| JobStatus {
        id: 0,
        pid,
        name: String::new(),
        demand: 0,
        cores: Vec::new(),
        credit: 0.0,
        usage: Usage {
            elapsed_s,
            ..Usage::default()
        },
    };
    let elapsed = |all: &[JobStatus]| accounts::of(&job, all).map(|usage| usage.elapsed_s);
    assert_eq!(elapsed(&[account(8, 1.0), account(7, 2.99)]), Ok(2.99));
    assert_eq!(elapsed(&[account(8, 3.0)]), Err(Gap::NeverJoined));
    assert_eq!(elapsed(&[account(7, 1.0)]), Err(Gap::Partial));
    let twice = [account(7, 0.1), account(7, 2.9)];
    assert_eq!(elapsed(&twice), Err(Gap::Rejoined(2)));
}

#[test]
fn scale_shrinks_the_problem_and_grows_by_repeating() {
    let mix: Mix = "6".parse().unwrap();
    let scaled = |scale: &str| -> Vec<_> {
        let workloads = mix.workloads(scale.parse().unwrap(), 1);
        workloads.iter().map(|it| (it.size, it.repeat)).collect()
    };
    let [mva, matrix, gravity] = App::ALL.map(App::default_size);
    assert_eq!(scaled("3"), [(mva, 3), (matrix, 3), (gravity, 3)]);
    assert_eq!(scaled("0.25")[0], (mva / 2, 1));
    assert_eq!(scaled("0.125")[1], (matrix / 2, 1));
    assert_eq!(scaled("1.5")[2], (gravity * 3 / 4, 2));
}
