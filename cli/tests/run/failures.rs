//! Whatever ends, nothing stays confined or waiting.

use minosd::Cpus;
use nix::sys::signal::Signal;

use crate::confinement::Squeezed;
use crate::job::{Job, is_asleep, is_confined, is_free, overseers, send, wait_for_end};
use crate::linked::folded_team;
use crate::machine::{self, Machine};
use crate::roles::separate_daemon;
use crate::{compiled, wait_until};

/// A team that is waiting in the middle of a region, and the rival that has nearly every turn.
fn waiting_team(machine: &Machine) -> (Job, Job) {
    let job = machine.team("--weight 0.01");
    let rival = machine.team("--weight 100");
    machine.wait_for(&job, "it waits", |it| {
        it.cores.is_empty() && is_asleep(job.pid())
    });
    (job, rival)
}

#[track_caller]
fn assert_goes_on(job: Job) {
    job.backlog();
    (0..20).for_each(|_| drop(job.line()));
    assert!(job.finish().0.success());
}

#[test]
fn command_is_managed_and_ends_on_a_kernel_without_pidfd() {
    let machine = Machine::new();
    let words = [
        &compiled::plain("without"),
        "pidfd_open",
        machine::MINOS,
        "run",
        "cat",
    ];
    let job = Job::start(&mut machine.plain(&words));
    assert_eq!(job.ask("hello"), "hello");
    machine.wait_for(&job, "it is a job", |it| it.supervised);
    let overseers = overseers(job.pid());
    assert!(job.finish().0.success());
    wait_for_end(&overseers);
}

#[test]
fn survivor_is_released_when_the_command_ends() {
    let Some(mut it) = Squeezed::new("") else {
        return;
    };
    let orphan = it
        .shell
        .launch(&format!("({} 1 &)", compiled::plain("spin")));
    it.end();
    assert!(is_free(it.spinner) && is_free(orphan));
    assert_eq!(it.machine.status(&it.shell), None);
}

#[test]
fn survivor_that_has_wiped_its_environment_and_detached_is_released() {
    let Some(mut it) = Squeezed::new("") else {
        return;
    };
    let line = format!("{} detach -", compiled::plain("starter"));
    let survivor = it.shell.launch(&line);
    it.end();
    let is_released = is_free(survivor);
    send(survivor, Signal::SIGKILL);
    assert!(is_released);
}

#[test]
fn surviving_team_goes_on_and_is_no_job() {
    let machine = Machine::new();
    let mut shell = machine.start("--weight 0.01", &["sh"]);
    let shapes = compiled::openmp("shapes");
    let team = shell.launch(&format!(
        "sleep 1000 | sh -c 'echo $$; exec {shapes} one_region' &"
    ));
    let hungry = machine.hungry("--weight 0.01", 4);
    machine.wait_for(&shell, "it takes turns", |it| it.rigid);
    drop(hungry);
    let _rival = machine.team("--weight 100");
    machine.wait_for(&shell, "it waits", |it| {
        it.demand == 4 && it.cores.is_empty() && is_asleep(team)
    });
    shell.close();
    wait_until("only the rival is a job", || machine.jobs().len() == 1);
    shell.backlog();
    (0..20).for_each(|_| drop(shell.line()));
}

#[test]
fn ended_supervisor_leaves_nothing_confined() {
    for signal in [Signal::SIGKILL, Signal::SIGTERM] {
        let Some(it) = Squeezed::new("") else { return };
        let orphan = it
            .shell
            .launch(&format!("({} 1 &)", compiled::plain("spin")));
        let overseers @ [_, supervisor] = overseers(it.spinner);
        send(supervisor, signal);
        wait_for_end(&overseers);
        assert!(
            [it.shell.pid(), it.spinner, orphan]
                .into_iter()
                .all(is_free)
        );
        wait_until("only the rival is a job", || it.machine.jobs().len() == 1);
    }
}

#[test]
fn killed_guardian_leaves_the_supervisor_to_release_the_job() {
    let Some(mut it) = Squeezed::new("") else {
        return;
    };
    let overseers @ [guardian, _] = overseers(it.spinner);
    send(guardian, Signal::SIGKILL);
    it.shell.close();
    wait_for_end(&overseers);
    assert!(is_free(it.spinner));
}

#[test]
fn killed_stats_parent_takes_the_command_along_and_leaves_nothing_confined() {
    let Some(it) = Squeezed::new("--stats") else {
        return;
    };
    let command = it.shell.launch("echo $$");
    let [guardian, supervisor] = overseers(it.spinner);
    send(it.shell.pid(), Signal::SIGKILL);
    wait_for_end(&[command, guardian, supervisor]);
    assert!(is_free(it.spinner));
}

#[test]
fn killed_supervisor_leaves_no_team_waiting() {
    let machine = Machine::new();
    let (job, _rival) = waiting_team(&machine);
    let overseers @ [_, supervisor] = overseers(job.pid());
    send(supervisor, Signal::SIGKILL);
    wait_for_end(&overseers);
    assert_goes_on(job);
}

#[test]
fn team_goes_on_by_itself_if_guardian_and_supervisor_are_both_killed() {
    let machine = Machine::new();
    let (job, _rival) = waiting_team(&machine);
    let overseers = overseers(job.pid());
    overseers
        .into_iter()
        .for_each(|it| send(it, Signal::SIGKILL));
    wait_for_end(&overseers);
    assert_goes_on(job);
}

#[test]
fn killed_or_stopped_daemon_leaves_no_team_waiting() {
    for signal in [Signal::SIGKILL, Signal::SIGSTOP] {
        let (machine, daemon, _folder) = separate_daemon("virtual");
        let (job, _rival) = waiting_team(&machine);
        send(daemon.pid(), signal);
        assert_goes_on(job);
    }
}

#[test]
fn folded_team_goes_on_when_the_daemon_is_killed_or_stopped() {
    for signal in [Signal::SIGKILL, Signal::SIGSTOP] {
        let (machine, daemon, _folder) = separate_daemon("virtual");
        let (job, _rival) = folded_team(&machine);
        send(daemon.pid(), signal);
        assert_goes_on(job);
    }
}

#[test]
fn folded_team_goes_on_as_a_job_when_guardian_and_supervisor_are_killed() {
    let machine = Machine::new();
    let (job, _rival) = folded_team(&machine);
    let overseers = overseers(job.pid());
    overseers
        .into_iter()
        .for_each(|it| send(it, Signal::SIGKILL));
    wait_for_end(&overseers);
    machine.wait_for_linked(job.pid(), "it has cores", |it| !it.cores.is_empty());
    assert_goes_on(job);
}

#[test]
fn killed_daemon_leaves_nothing_confined() {
    let Some(cpus) = machine::two_cpus() else {
        return;
    };
    let (machine, daemon, _folder) = separate_daemon(&cpus.to_string());
    let it = Squeezed::on(machine, "", "");
    send(daemon.pid(), Signal::SIGKILL);
    wait_until("all are free", || {
        [it.shell.pid(), it.spinner, it.rival.pid()]
            .into_iter()
            .all(is_free)
    });
}

#[test]
fn job_is_free_while_the_daemon_hangs_and_confined_when_it_is_back() {
    let Some(cpus) = machine::two_cpus() else {
        return;
    };
    let (machine, daemon, _folder) = separate_daemon(&cpus.to_string());
    let it = Squeezed::on(machine, "", "");
    send(daemon.pid(), Signal::SIGSTOP);
    wait_until("it is free", || is_free(it.spinner));
    send(daemon.pid(), Signal::SIGCONT);
    wait_until("it is confined", || is_confined(it.spinner));
}

#[test]
fn job_joins_the_next_daemon_at_a_relative_path() {
    let mut machine = Machine::new();
    let link = machine.folder().join("link.sock");
    std::os::unix::fs::symlink(&machine.socket, &link).unwrap();
    let mut command = machine.run("--name lasting", &["sh"]);
    let shell = Job::start(command.env("MINOS_SOCKET", "link.sock"));
    shell.ask("echo");
    let next = machine::daemon(Cpus::Virtual(4));
    std::fs::remove_file(&link).unwrap();
    std::os::unix::fs::symlink(next.socket(), &link).unwrap();
    (machine.socket, machine.daemon) = (next.socket().into(), Some(next));
    machine.wait_for(&shell, "it has joined", |it| it.name == "lasting");
}
