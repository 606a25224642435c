//! Threads and processes that spin for each other get whole turns, for which their rivals wait.

use std::fs;

use minos_host::process::State;
use minos_host::{Pid, Tid, process};
use minosd::Cpus;
use nix::sys::signal::Signal;
use tempfile::TempDir;

use crate::job::{Job, children, is_asleep, is_confined, is_free, overseers, send, wait_for_end};
use crate::machine::{MINOS, Machine};
use crate::roles::separate_daemon;
use crate::{compiled, wait_until};

fn two_cores() -> Machine {
    Machine::with(Cpus::Virtual(2))
}

fn gang(machine: &Machine, options: &str, members: &str, waiting: &str) -> Job {
    machine.start(options, &[&compiled::plain("gang"), members, "2", waiting])
}

fn is_held(process: Pid) -> bool {
    let is_traced = |thread: Tid| {
        let stat = fs::read_to_string(format!("/proc/{process}/task/{thread}/stat"));
        stat.is_ok_and(|it| it.contains(") t "))
    };
    let threads = process::threads(process).unwrap_or_default();
    is_asleep(process) && threads.into_iter().any(is_traced)
}

fn family(process: Pid) -> Vec<Pid> {
    let descendants = children(process).into_iter().flat_map(family);
    descendants.chain([process]).collect()
}

#[track_caller]
fn assert_alternate(machine: &Machine, jobs: [Job; 2]) {
    for turn in 0..4 {
        let (running, waiting) = (&jobs[turn % 2], &jobs[1 - turn % 2]);
        machine.wait_for(running, "it has both cores, and the other waits", |it| {
            let others = family(waiting.pid());
            it.rigid && it.cores.len() == 2 && others.into_iter().all(is_asleep)
        });
        running.backlog();
        running.line();
    }
}

#[test]
fn pools_with_a_spin_barrier_take_turns() {
    for waiting in ["spin", "pause"] {
        let machine = two_cores();
        let jobs = [(); 2].map(|()| gang(&machine, "", "threads", waiting));
        assert_alternate(&machine, jobs);
    }
}

#[test]
fn processes_that_poll_shared_memory_take_turns() {
    let machine = two_cores();
    let jobs = [(); 2].map(|()| gang(&machine, "", "ranks", "spin"));
    assert_alternate(&machine, jobs);
}

#[test]
fn mpi_jobs_take_turns() {
    let open_mpi = [
        "--allow-run-as-root",
        "--oversubscribe",
        "--bind-to",
        "none",
    ];
    for (kind, options) in [("mpich", &[][..]), ("openmpi", &open_mpi)] {
        let (compiler, package) = (format!("mpicc.{kind}"), format!("lib{kind}-dev"));
        let Some(program) = compiled::by(&compiler, &package, "ranks", &[]) else {
            continue;
        };
        let (machine, launcher) = (two_cores(), format!("mpirun.{kind}"));
        let words = [&[&*launcher], options, &["-n", "2", &program]].concat();
        // Open MPI's launchers would race for one folder.
        let folders = [(); 2].map(|()| TempDir::new().unwrap());
        let start = |it: &TempDir| Job::start(machine.run("", &words).env("TMPDIR", it.path()));
        let jobs = folders.each_ref().map(start);
        jobs.iter().for_each(|it| drop(it.line()));
        // Ranks have process groups of their own.
        let _ranks = jobs.each_ref().map(|it| Doomed(family(it.pid())));
        assert_alternate(&machine, jobs);
    }
}

struct Doomed(Vec<Pid>);

impl Drop for Doomed {
    fn drop(&mut self) {
        for process in &self.0 {
            let _ = nix::sys::signal::kill(nix::unistd::Pid::from_raw(process.0), Signal::SIGKILL);
        }
    }
}

#[test]
fn pool_that_sleeps_at_its_barrier_gets_no_turns() {
    let machine = two_cores();
    let _rival = machine.hungry("", 2);
    let job = gang(&machine, "", "threads", "sleep");
    for _ in 0..300 {
        job.line();
        assert!(machine.status(&job).is_none_or(|it| !it.rigid));
    }
}

#[test]
fn spinners_are_not_left_confined() {
    let Some(machine) = Machine::real() else {
        return;
    };
    let _rival = machine.hungry("", 2);
    let job = gang(&machine, "", "threads", "spin");
    machine.wait_for(&job, "it has both CPUs", |it| {
        it.rigid && it.cores.len() == 2 && is_free(job.pid())
    });
}

#[test]
fn where_threads_cannot_be_held_a_team_that_may_spin_is_not_folded() {
    let machine = Machine::new();
    let _rival = machine.hungry("", 4);
    let (without, team) = (compiled::plain("without"), compiled::openmp("loops"));
    let words = [&without, "ptrace", MINOS, "run", &team, "bare_wait"];
    let job = Job::start(&mut machine.plain(&words));
    machine.wait_for(&job, "it takes turns", |it| it.rigid);
    assert!(job.finish().0.success());
}

#[test]
fn where_threads_cannot_be_held_a_gang_is_not_confined() {
    let Some(machine) = Machine::real() else {
        return;
    };
    let rival = machine.hungry("", 2);
    let (without, gang) = (compiled::plain("without"), compiled::plain("gang"));
    let words = [
        &without, "ptrace", MINOS, "run", &gang, "threads", "2", "spin",
    ];
    let job = Job::start(&mut machine.plain(&words));
    wait_until("only the rival is confined", || {
        let is_short = machine
            .status(&job)
            .is_some_and(|it| it.demand == 2 && it.cores.len() == 1);
        is_short && is_confined(rival.pid()) && is_free(job.pid())
    });
    job.backlog();
    job.line();
    assert!(is_free(job.pid()));
}

#[test]
fn serial_rival_waits_its_turn_and_notices_nothing() {
    let machine = two_cores();
    let _spinners = gang(&machine, "", "threads", "spin");
    let rival = machine.start("", &[&compiled::plain("bystander")]);
    let worker = rival.id();
    for _ in 0..8 {
        wait_until("it waits", || is_held(worker));
        wait_until("it runs", || !is_held(worker));
    }
    assert_eq!(rival.finish().0.code(), Some(0));
}

#[test]
fn long_reads_of_a_rival_are_not_cut_short() {
    let machine = two_cores();
    let spinners = gang(&machine, "", "threads", "spin");
    let rival = machine.hungry("", 2);
    machine.wait_for(&spinners, "it takes turns", |it| it.rigid);
    drop(rival);
    let copy = "dd if=/dev/urandom of=/dev/null bs=16M count=8 2>&1 | head -n 1";
    let job = machine.start("", &["sh", "-c", copy]);
    assert_eq!(job.line(), "8+0 records in");
}

/// A serial job that is held, and the spinners that have nearly every turn.
fn held_rival(machine: &Machine) -> (Job, Job) {
    let rival = machine.start("--weight 0.01", &["sh", "-c", "echo; while :; do :; done"]);
    rival.line();
    let spinners = gang(machine, "--weight 100", "threads", "spin");
    machine.wait_for(&rival, "it is held", |it| {
        let has_turn = machine.status(&spinners).is_some_and(|it| it.rigid);
        has_turn && it.cores.is_empty() && is_held(rival.pid())
    });
    (rival, spinners)
}

fn runs(job: &Job) -> bool {
    crate::job::state(job.pid()) == State::Running
}

#[test]
fn held_job_goes_on_whichever_part_of_minos_dies() {
    let machine = two_cores();
    let (rival, _spinners) = held_rival(&machine);
    let overseers = overseers(rival.pid());
    overseers
        .into_iter()
        .for_each(|it| send(it, Signal::SIGKILL));
    wait_for_end(&overseers);
    assert!(runs(&rival));

    let (machine, daemon, _folder) = separate_daemon("virtual");
    let spinners = [&compiled::plain("gang"), "threads", "4", "spin"];
    let rival = machine.hungry("--weight 0.01", 2);
    let _spinners = machine.start("--weight 100", &spinners);
    wait_until("it is held", || is_held(rival.pid()));
    send(daemon.pid(), Signal::SIGKILL);
    wait_until("it runs", || !is_asleep(rival.pid()));
}

#[test]
fn held_job_goes_on_if_its_supervisor_is_stopped() {
    let machine = two_cores();
    let (rival, _spinners) = held_rival(&machine);
    let [_, supervisor] = overseers(rival.pid());
    let _supervisor = Doomed(vec![supervisor]);
    send(supervisor, Signal::SIGSTOP);
    wait_until("it runs", || runs(&rival));
}

#[test]
fn held_job_stops_and_ends_when_it_is_told_to() {
    let machine = two_cores();
    let (rival, _spinners) = held_rival(&machine);
    send(rival.pid(), Signal::SIGSTOP);
    wait_until("it has stopped", || {
        crate::job::state(rival.pid()) == State::Stopped && !is_held(rival.pid())
    });
    send(rival.pid(), Signal::SIGCONT);
    wait_until("it is held again", || is_held(rival.pid()));
    send(rival.pid(), Signal::SIGTERM);
    wait_for_end(&[rival.pid()]);
}

/// A shell that has started `line` twice, with input that does not end.
fn twice_in_one_command(machine: &Machine, options: &str, line: &str) -> (Job, [Pid; 2]) {
    let shell = machine.start(options, &["sh"]);
    let line = format!("sleep 1000 | {line} >/dev/null & echo $!");
    let processes = [(); 2].map(|()| shell.launch(&line));
    (shell, processes)
}

#[test]
fn gangs_of_one_command_take_turns_with_each_other() {
    let spinners = format!("{} threads 4 spin", compiled::plain("gang"));
    let lines = [
        Some(spinners),
        compiled::llvm(),
        compiled::openblas("pthread"),
    ];
    for line in lines.into_iter().flatten() {
        let machine = Machine::new();
        let (_shell, both) = twice_in_one_command(&machine, "", &line);
        for turn in 0..4 {
            wait_until(&format!("the other {line} waits"), || {
                is_held(both[turn % 2]) && !is_asleep(both[1 - turn % 2])
            });
        }
    }
}

#[test]
fn elastic_openblas_pool_shrinks_beside_a_sibling_and_grows_again() {
    let Some(program) = compiled::openblas("pthread") else {
        return;
    };
    let machine = Machine::new();
    let shell = machine.start("--elastic", &["sh"]);
    let sibling = shell.launch(&format!("{} 1 &", compiled::plain("spin")));
    shell.type_in(&format!("sleep 1000 | {program} size\n"));
    shell.expect("2");
    send(sibling, Signal::SIGKILL);
    shell.backlog();
    shell.expect("4");
}

#[test]
fn team_inside_an_inactive_region_is_a_team() {
    if let Some(program) = compiled::llvm() {
        let machine = Machine::new();
        let job = machine.start("", &[&program, "inactive"]);
        machine.wait_for(&job, "it is rigid", |it| it.rigid && it.demand == 4);
    }
}
