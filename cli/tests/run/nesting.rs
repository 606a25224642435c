//! A `minos run` within another has its own options, and stays within the outer one's share.

use minos_host::Pid;
use minos_protocol::status::JobStatus;
use minosd::Cpus;

use crate::compiled::{self, openmp};
use crate::job::{Job, is_confined};
use crate::linked::launch_team;
use crate::machine::{MINOS, Machine};
use crate::wait_until;

/// Has the shell start four runnable threads under a run of their own.
fn launch_hungry(shell: &Job, options: &str) -> Pid {
    let spin = compiled::plain("spin");
    shell.launch(&format!("{MINOS} run {options} -- {spin} 4 &"))
}

#[track_caller]
fn wait_for_named(machine: &Machine, name: &str, is_so: impl Fn(&JobStatus) -> bool) -> JobStatus {
    let mut found = None;
    wait_until(&format!("{name} is as expected"), || {
        found = (machine.jobs().into_iter()).find(|it| it.name == name && is_so(it));
        found.is_some()
    });
    found.unwrap()
}

#[test]
fn nested_run_is_a_job_of_the_outer_command_and_is_counted_once() {
    let machine = Machine::new();
    let shell = machine.start("--name outer", &["sh"]);
    launch_hungry(&shell, "--name inner");
    let inner = wait_for_named(&machine, "inner", |it| it.cores.len() == 4);
    let outer = wait_for_named(&machine, "outer", |it| it.demand == 0);
    assert!(outer.command.is_some());
    assert_eq!(inner.command, outer.command);
}

#[test]
fn lower_of_the_two_limits_holds() {
    for (outer, inner) in [(2, 3), (3, 2)] {
        let machine = Machine::new();
        let shell = machine.start(&format!("--max-cores {outer}"), &["sh"]);
        let options = format!("--name inner --max-cores {inner}");
        let is_at_limit = |it: &JobStatus| {
            assert!(it.cores.len() <= 2, "{it:?}");
            it.cores.len() == 2 && it.usage.work_s > 0.3
        };
        let team = launch_team(&shell, &format!("{MINOS} run {options} --"));
        machine.wait_for_linked(team, "it has worked for a while", is_at_limit);
        assert_eq!(machine.linked(team).unwrap().name, "inner");
        shell.ask("kill $!; echo");
        launch_hungry(&shell, &format!("--name hungry --max-cores {inner}"));
        wait_for_named(&machine, "hungry", is_at_limit);
    }
}

#[test]
fn nested_limit_holds_for_its_processes_together() {
    let machine = Machine::new();
    let shell = machine.start("", &[MINOS, "run", "--max-cores", "2", "sh"]);
    let teams = [(); 3].map(|()| launch_team(&shell, ""));
    for team in teams {
        machine.wait_for_linked(team, "it has worked for a while", |it| {
            let linked = machine.jobs().into_iter().filter(|it| !it.supervised);
            assert!(linked.map(|it| it.cores.len()).sum::<usize>() <= 2);
            it.usage.work_s > 0.3
        });
    }
}

#[test]
fn nested_limit_confines_the_command_and_is_what_it_is_told() {
    let Some(machine) = Machine::real() else {
        return;
    };
    let shell = machine.start("", &["env", "-u", "OMP_NUM_THREADS", "sh"]);
    let spinner = launch_hungry(&shell, "--max-cores 1");
    wait_until("it is confined", || is_confined(spinner));
    assert_eq!(shell.ask(&format!("{MINOS} run --max-cores 1 nproc")), "1");
    assert_ne!(shell.ask(&format!("{MINOS} run nproc")), "1");
}

#[test]
fn nested_weight_counts_only_within_the_command() {
    let machine = Machine::with(Cpus::Virtual(8));
    let _rival = machine.hungry("--name rival", 8);
    let shell = machine.start("", &["sh"]);
    launch_hungry(&shell, "--name heavy --weight 100");
    launch_hungry(&shell, "--name light");
    let held = || {
        ["rival", "heavy", "light"]
            .map(|name| wait_for_named(&machine, name, |it| it.demand >= 4).usage)
            .map(|it| it.work_s + it.waste_s)
    };
    let before = held();
    wait_until("the rival has had half, and heavy most of the rest", || {
        let now = held();
        let [rival, heavy, light] = [0, 1, 2].map(|at| now[at] - before[at]);
        rival > 0.75 * (heavy + light) && heavy > 2.0 * light.max(0.5)
    });
}

#[test]
fn nested_run_can_be_elastic() {
    let machine = Machine::new();
    let _rival = machine.hungry("", 4);
    let words = [MINOS, "run", "--elastic", &openmp("shapes"), "team_size"];
    machine.start("", &words).expect("2");
}

#[test]
fn nested_run_prints_its_account_and_that_of_each_linked_process() {
    let machine = Machine::new();
    let nested = [MINOS, "run", "--stats", "--name", "inner"];
    let shapes = openmp("shapes");
    for (words, lines) in [(["echo", "result"], 1), ([&shapes, "any_team"], 2)] {
        let output = machine.run("", &nested).args(words).output().unwrap();
        let report = String::from_utf8(output.stderr).unwrap();
        let is_account = |line: &str| line.starts_with("minos: inner: measured ");
        assert!(report.lines().all(is_account), "{report}");
        assert_eq!(report.lines().count(), lines, "{report}");
        assert!(report.ends_with("has a line of its own\n"), "{report}");
    }
}
