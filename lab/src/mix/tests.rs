use std::cell::Cell;
use std::io;
use std::os::fd::AsFd;
use std::path::Path;

use minos_apps::App;
use minos_host::Pid;
use minos_protocol::status::{JobStatus, Usage};

use super::accounts::{self, Gap};
use super::*;
use crate::job::{Finished, Output};
use crate::store::{self, Record};

/// Measures mix 5 with a shell script for each job. The application's name is its `$0`.
fn measure_script(script: &str, names: &[&str]) -> Result<Report, Error> {
    measure(script, names, false)
}

fn measure(script: &str, names: &[&str], steady: bool) -> Result<Report, Error> {
    let experiment = Experiment {
        mixes: Mix::choose("5").unwrap(),
        steady,
        goal: None,
        schedulers: Scheduler::all()
            .filter(|it| names.contains(&it.name()))
            .collect(),
        cpus: Cpus::Virtual(4),
        yield_delay: None,
        scale: "1".parse().unwrap(),
        seed: 1,
    };
    let launcher = Launcher {
        app_args: Vec::new(),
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
        position: 0,
        counters: None,
        response: Duration::from_secs(3),
        output: Output {
            checksum: String::new(),
            elapsed_s: 3.0,
        },
    };
    let account = |pid, elapsed_s| JobStatus {
        pid,
        usage: Usage {
            elapsed_s,
            ..Usage::default()
        },
        ..JobStatus::default()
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

#[test]
fn steady_mix_replaces_finished_jobs_and_does_not_count_the_one_cut_short() {
    let directory = tempfile::tempdir().unwrap();
    let home = directory.path().display();
    // The third matrix lets gravity finish, and never finishes itself.
    let script = format!(
        r#"cd '{home}'
        if [ $0 = gravity ]; then read go < gate
        elif [ -e second ]; then echo > gate; read forever
        elif [ -e first ]; then : > second
        else : > first; fi
        echo '{{"checksum": "a", "elapsed_s": 0}}'"#
    );
    nix::unistd::mkfifo(
        &directory.path().join("gate"),
        nix::sys::stat::Mode::S_IRWXU,
    )
    .unwrap();
    let report = measure(&script, &["linux"], true).unwrap();
    let jobs = &report.results[0].jobs;
    assert_eq!([jobs[0].completions, jobs[1].completions], [2, 1]);
    assert_eq!(jobs[0].response_ci95_s, None);
}

/// A run of one job, under the scheduler at `position`.
fn run_of(mix: &str, position: usize, response_s: f64) -> Run {
    let mix: Mix = mix.parse().unwrap();
    let job = JobResult::new(
        mix.workloads(Scale::default(), 1)[0],
        response_s,
        Account::default(),
    );
    Run::new(mix, Scheduler::all().nth(position).unwrap(), vec![job])
}

#[test]
fn replications_interleave_and_each_run_says_what_ended_it() {
    let goal = Goal {
        precision: Precision::PAPER,
        budget: Duration::from_secs(8),
    };
    let (seconds, mut order) = (Cell::new(0), Vec::new());
    let elapsed = || Duration::from_secs(seconds.get());
    let runs = replicate::replicate(2, Some(goal), elapsed, |position, replication| {
        seconds.set(seconds.get() + 1);
        order.push(position);
        Ok(run_of("mva", position, [2.0, replication as f64][position]))
    });
    let runs = runs.unwrap();
    assert_eq!(order, [0, 1, 1, 0, 0, 1, 1, 1]);
    let endings = Vec::from_iter(runs.iter().map(|run| (run.replications, run.ended_by)));
    assert_eq!(
        endings,
        [(3, Some(Ending::Precision)), (5, Some(Ending::Budget))]
    );

    let mut report = Report::new(Method::Measured, 1);
    runs.into_iter().for_each(|run| report.add(run));
    let noisy = &report.results[1].jobs[0];
    assert_eq!(noisy.ratio_to_equipartition, Some(1.5));
    assert!((noisy.response_ci95_s.unwrap() - 1.963).abs() < 0.001);
    assert!((noisy.ratio_ci95.unwrap() - 1.963 / 2.0).abs() < 0.001);
}

#[test]
fn ratio_is_to_equipartition_in_the_same_mix() {
    let mut report = Report::new(Method::Simulated, 1);
    report.add(run_of("mva", 0, 2.0));
    report.add(run_of("matrix", 1, 1.0));
    report.add(run_of("matrix", 0, 4.0));
    assert_eq!(report.results[1].jobs[0].ratio_to_equipartition, Some(0.25));
    assert_eq!(report.mix, None);
}

#[test]
fn long_timeline_keeps_its_beginning() {
    let tenure = |core, start_s, end_s| Tenure {
        core,
        job: 0,
        start_s,
        end_s,
        rule: None,
    };
    let mut tenures = Vec::from_iter((1..5000).map(f64::from).map(|at| tenure(0, at, at + 1.0)));
    tenures.push(tenure(1, 0.0, 5000.0));
    let timeline = Timeline::new(tenures, f64::INFINITY);
    assert!(timeline.truncated);
    assert_eq!(timeline.tenures.len(), Timeline::MOST_TENURES);
    assert_eq!(timeline.tenures[0], tenure(1, 0.0, timeline.until_s));
    assert!(!Timeline::new(vec![tenure(0, 0.0, 1.0)], f64::INFINITY).truncated);
}

#[test]
fn first_format_still_opens_and_damage_to_it_is_noticed() {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/mix-v1.json");
    let report: Report = store::load(&path).unwrap();
    assert_eq!(report.run(5, "equipartition").unwrap().replications, 4);
    let damages: [fn(&mut Run); 3] = [
        |run| run.jobs.clear(),
        |run| run.jobs[0].response_s = 0.0,
        |run| run.timeline.as_mut().unwrap().tenures[0].job = 2,
    ];
    for damage in damages {
        let mut damaged = report.clone();
        damage(&mut damaged.results[0]);
        assert!(damaged.check().is_err());
    }
}
