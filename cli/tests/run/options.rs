//! The options of `minos run`, and the variables that do the same for a linked job.

use std::process::Output;

use crate::job::Job;
use crate::machine::Machine;
use crate::roles::play;
use crate::wait_until;

fn linked_job(machine: &Machine, name: &str, value: &str) -> Job {
    let job = Job::start(play(machine.plain(&["env"]).env(name, value), "linked"));
    machine.wait_for(&job, "it is at work", |it| it.demand > 1);
    job
}

/// Both are hungry. Equal jobs would stay about level, and these should come to three to one.
#[track_caller]
fn assert_gets_twice_as_much(machine: &Machine, heavy: &Job, light: &Job) {
    let held = || {
        [heavy, light]
            .map(|job| machine.status(job).unwrap().usage)
            .map(|it| it.work_s + it.waste_s)
    };
    let before = held();
    wait_until("it has had twice the core time", || {
        let now = held();
        now[0] - before[0] > 2.0 * (now[1] - before[1]).max(0.5)
    });
}

#[track_caller]
fn assert_reports(output: Output, name: &str) {
    assert!(output.status.success(), "{output:?}");
    let report = String::from_utf8(output.stderr).unwrap();
    assert_eq!(report.lines().count(), 1, "{report}");
    assert!(
        report.starts_with(&format!("minos: {name}: measured ")),
        "{report}"
    );
}

#[test]
fn job_has_the_given_name_or_its_programs() {
    let machine = Machine::new();
    for (options, name) in [("", "cat"), ("--name reader", "reader")] {
        let job = machine.start(options, &["/bin/cat"]);
        machine.wait_for(&job, "it has the name", |it| it.name == name);
    }
    let job = linked_job(&machine, "MINOS_NAME", "linked");
    assert_eq!(machine.status(&job).unwrap().name, "linked");
}

#[test]
fn max_cores_limits_a_hungry_job() {
    let machine = Machine::new();
    for start in [
        |it: &Machine| it.hungry("--max-cores 2", 4),
        |it: &Machine| linked_job(it, "MINOS_MAX_CORES", "2"),
    ] {
        let job = start(&machine);
        machine.wait_for(&job, "it has worked for a while", |it| {
            assert!(it.cores.len() <= 2, "{it:?}");
            it.cores.len() == 2 && it.usage.work_s > 0.3
        });
    }
}

#[test]
fn weight_sets_the_share() {
    let machine = Machine::new();
    let light = machine.hungry("", 4);
    assert_gets_twice_as_much(&machine, &machine.hungry("--weight 3", 4), &light);
    assert_gets_twice_as_much(&machine, &linked_job(&machine, "MINOS_WEIGHT", "3"), &light);
}

#[test]
fn stats_are_one_line_on_standard_error() {
    let machine = Machine::new();
    let output = machine
        .run("--stats", &["echo", "result"])
        .output()
        .unwrap();
    assert_eq!(output.stdout, b"result\n");
    assert_reports(output, "echo");

    let mut command = machine.plain(&["env", "MINOS_STATS=1", "MINOS_NAME=linked"]);
    assert_reports(play(&mut command, "linked").output().unwrap(), "linked");
}

#[test]
fn bad_option_is_refused_before_the_command_runs() {
    let machine = Machine::new();
    for option in [
        "--max-cores 0",
        "--max-cores many",
        "--weight 0",
        "--weight 101",
        "--weight NaN",
    ] {
        let output = machine.run(option, &["echo", "ran"]).output().unwrap();
        assert_eq!((output.status.code(), output.stdout.len()), (Some(2), 0));
        let (message, (flag, _)) = (
            String::from_utf8(output.stderr).unwrap(),
            option.split_once(' ').unwrap(),
        );
        assert!(
            message.starts_with("error: ") && message.contains(flag),
            "{message}"
        );
    }
}
