//! A process on Minos's OpenMP runtime is a job of its own, within its command.

use minos_host::{Pid, affinity};
use minosd::Cpus;
use nix::sys::signal::Signal;

use crate::compiled::{self, openmp};
use crate::confinement::Squeezed;
use crate::job::{Job, is_confined, send};
use crate::machine::{Machine, output};
use crate::wait_until;

/// A team of four that has fewer cores, and the rival that has the others.
pub fn folded_team(machine: &Machine) -> (Job, Job) {
    let rival = machine.hungry("", 4);
    let job = machine.start("", &[&openmp("shapes"), "split_by_maximum"]);
    wait_until_folded(machine, job.pid());
    (job, rival)
}

#[track_caller]
pub fn wait_until_folded(machine: &Machine, process: Pid) {
    machine.wait_for_linked(process, "it works on too few cores", |it| {
        (1..it.demand as usize).contains(&it.cores.len())
    });
}

/// Has the shell start a program whose input never ends.
pub fn launch_team(shell: &Job, prefix: &str) -> Pid {
    let program = format!("{} any_team >/dev/null", openmp("shapes"));
    shell.launch(&format!("sleep 1000 | {prefix} {program} & echo $!"))
}

#[test]
fn team_keeps_its_size_and_its_result_on_fewer_cores() {
    let machine = Machine::new();
    let _rival = machine.hungry("", 4);
    for shape in ["team_size", "split_by_maximum"] {
        let words = [&openmp("shapes"), shape];
        let expected = output(&mut machine.plain(&words));
        let job = machine.start("", &words);
        for _ in 0..20 {
            wait_until_folded(&machine, job.pid());
            job.backlog()
                .iter()
                .for_each(|it| assert_eq!(*it, expected));
            assert_eq!(job.line(), expected);
        }
        assert!(!machine.status(&job).unwrap().rigid);
        assert!(job.finish().0.success());
    }
}

#[test]
fn team_offers_cores_that_would_not_shorten_its_rounds() {
    let machine = Machine::with(Cpus::Virtual(14));
    let words = [
        "env",
        "OMP_NUM_THREADS=8",
        &openmp("shapes"),
        "short_rounds",
    ];
    let expected = output(&mut machine.plain(&["env", "OMP_NUM_THREADS=1", words[2], words[3]]));
    let (rival, job) = (machine.hungry("", 14), machine.start("", &words));
    // A fair share is seven each. Demand also passes through four on its way to and from a barrier.
    let mut in_a_row = 0;
    wait_until("it keeps to four cores, and the rival has the rest", || {
        let own = machine.linked(job.pid());
        let is_so = own.is_some_and(|it| it.demand == 4 && it.cores.len() == 4)
            && machine.status(&rival).unwrap().cores.len() == 10;
        in_a_row = if is_so { in_a_row + 1 } else { 0 };
        in_a_row == 5
    });
    drop(rival);
    machine.wait_for_linked(job.pid(), "it has unfolded", |it| it.cores.len() == 8);
    for line in job.backlog().into_iter().chain([job.line()]) {
        assert_eq!(line, expected);
    }
}

#[test]
fn openblas_team_folds_at_full_size_even_if_elastic() {
    let Some(program) = compiled::openblas("openmp") else {
        return;
    };
    let machine = Machine::new();
    let expected = output(&mut machine.plain(&[&program]));
    let _rival = machine.hungry("", 4);
    let job = machine.start("--elastic", &[&program]);
    for _ in 0..300 {
        assert_eq!(job.line(), expected);
    }
    wait_until_folded(&machine, job.pid());
}

#[test]
fn team_in_a_wheel_folds() {
    let machine = Machine::new();
    let _rival = machine.hungry("", 4);
    let words = [&compiled::plain("host"), "now", &compiled::wheel('a')];
    let job = machine.start("", &words);
    wait_until_folded(&machine, job.pid());
}

#[test]
fn processes_are_jobs_of_one_command_and_keep_to_its_limit() {
    let machine = Machine::new();
    let shell = machine.start("--max-cores 3", &["sh"]);
    let teams = [(); 3].map(|()| launch_team(&shell, ""));
    for team in teams {
        machine.wait_for_linked(team, "it has worked for a while", |it| {
            assert!(machine.totals(&shell).1 <= 3);
            it.usage.work_s > 0.1
        });
        let command = machine.linked(team).unwrap().command;
        assert!(command.is_some());
        assert_eq!(command, machine.status(&shell).unwrap().command);
    }
    assert!(machine.status(&shell).unwrap().usage.work_s > 0.3);
}

#[test]
fn processes_of_one_command_get_one_jobs_share() {
    let machine = Machine::new();
    let (rival, shell) = (machine.hungry("", 4), machine.start("", &["sh"]));
    for team in [(); 3].map(|()| launch_team(&shell, "")) {
        machine.wait_for_linked(team, "it is at work", |it| it.usage.work_s > 0.0);
    }
    let held = || {
        let usages = [&rival, &shell].map(|job| machine.status(job).unwrap().usage);
        usages.map(|it| it.work_s + it.waste_s)
    };
    let before = held();
    // As one of four jobs, the rival would get a third of what the others do.
    wait_until("the rival has had about as much", || {
        let now = held();
        now[0] - before[0] > 0.75 * (now[1] - before[1]).max(1.0)
    });
}

#[test]
fn supervisor_wants_cores_only_for_threads_outside_the_team() {
    let machine = Machine::new();
    let job = machine.start("", &[&openmp("family"), "thread"]);
    machine.wait_for_linked(job.pid(), "it is at work", |it| it.usage.work_s > 0.3);
    machine.wait_for(&job, "it wants one core", |it| it.demand == 1);
}

#[test]
fn fork_child_starts_regions_as_another_job() {
    let machine = Machine::new();
    let job = machine.start("", &[&openmp("family"), "fork"]);
    let child = job.id();
    assert_eq!(job.line(), "4");
    let command = || machine.status(&job).and_then(|it| it.command);
    machine.wait_for_linked(child, "it is in the command", |it| it.command == command());
    assert!(job.finish().0.success());
}

#[test]
fn program_that_replaces_a_linked_one_is_counted() {
    let machine = Machine::new();
    let busy = ["sh", "-c", "while :; do :; done"];
    // The second has no preload library.
    for wrapper in [&[][..], &["env", "-i"]] {
        let program = openmp("family");
        let job = machine.start("", &[&[&program, "exec"], wrapper, &busy].concat());
        machine.wait_for_linked(job.pid(), "it has joined", |_| true);
        job.type_in("\n");
        machine.wait_for(&job, "its thread is demand", |it| {
            it.demand == 1 && machine.linked(job.pid()).is_none()
        });
    }
}

#[test]
fn child_of_a_linked_process_is_confined() {
    let Some(machine) = Machine::real() else {
        return;
    };
    let _rival = machine.hungry("", 2);
    let spin = compiled::plain("spin");
    let job = machine.start("", &[&openmp("family"), "fork", &spin, "2"]);
    let child = job.id();
    machine.wait_for(&job, "its threads are demand", |it| it.demand == 2);
    wait_until("it is confined", || is_confined(child));
}

#[test]
fn pinned_members_and_their_children_are_told_the_commands_cpus() {
    let Some(machine) = Machine::real() else {
        return;
    };
    let _rival = machine.hungry("", 2);
    let job = machine.start("", &[&openmp("family"), "cpus"]);
    machine.wait_for_linked(job.pid(), "it has a core", |it| !it.cores.is_empty());
    let cpus = affinity::allowed().unwrap().len().to_string();
    (0..20).for_each(|_| assert_eq!(job.line(), cpus));
}

#[test]
fn leader_starts_each_region_on_the_cpu_of_its_core() {
    let Some(machine) = Machine::real() else {
        return;
    };
    let job = machine.start("", &[&openmp("family"), "stray"]);
    // Now and then it has another core in the second region.
    wait_until("it keeps coming back", || {
        (0..20).all(|_| job.line() == "1")
    });
}

#[test]
fn process_that_starts_confined_can_use_every_core() {
    let Some(it) = Squeezed::new("") else {
        return;
    };
    let team = launch_team(&it.shell, "");
    it.machine.wait_for_linked(team, "it has joined", |_| true);
    send(it.spinner, Signal::SIGKILL);
    drop(it.rival);
    it.machine
        .wait_for_linked(team, "it has both cores", |job| job.cores.len() == 2);
}
