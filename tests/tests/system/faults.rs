//! Faults at chosen moments, and changes that are made to a job from outside.

use minos_host::{Cpu, CpuSet, Tid, affinity, process};
use minos_tests::handoff::{Point, Stage};
use minos_tests::{Process, procfs, wait_for, wait_until};
use nix::sys::signal::Signal;

use crate::pinning::{wait_for_masks, wait_until_pinned_to_each};
use crate::{FIXTURE, allowed, minosd, some_cpus};

fn assert_others_get_the_core(signal: Signal) {
    for point in Point::all() {
        let mut stage = Stage::set(FIXTURE, point);
        stage.strike(signal);
        let what = format!("the other job has the core of the {point:?}");
        wait_until(&what, || stage.other.take_core());

        drop(stage.other);
        let mut job = stage.daemon.job("hungry");
        stage.daemon.wait_for_cores(&job, 1);
        job.wait_for_progress();
        job.finish();
    }
}

#[test]
fn job_killed_at_any_point_of_a_handoff_leaves_the_core_to_others() {
    assert_others_get_the_core(Signal::SIGKILL);
}

#[test]
fn job_stopped_at_any_point_of_a_handoff_leaves_the_core_to_others() {
    assert_others_get_the_core(Signal::SIGSTOP);
}

fn is_stopped(job: &Process) -> bool {
    let is_stopped = |tid| process::state(job.pid(), tid).ok() == Some(process::State::Stopped);
    process::threads(job.pid())
        .unwrap()
        .into_iter()
        .all(is_stopped)
}

#[test]
fn terminated_daemon_leaves_even_a_stopped_job_unpinned() {
    let cpus = some_cpus(2);
    let mut daemon = minosd(&format!("--cpus {cpus}"));
    // A thread that is being born has its maker's pin for a moment, so all must have started.
    let mut job = daemon.job("stubborn");
    wait_for(
        "all threads run",
        || job.ask("peak"),
        |&it| it == cpus.len(),
    );
    wait_until_pinned_to_each(&job, &cpus);
    job.signal(Signal::SIGSTOP);
    wait_until("the job has stopped", || is_stopped(&job));

    daemon.process.signal(Signal::SIGTERM);
    daemon.process.succeed();
    let tasks = procfs::tasks(job.pid());
    assert!(
        tasks.iter().all(|task| task.cpus == allowed()),
        "{tasks:#?}"
    );
    job.signal(Signal::SIGCONT);
    job.wait_for_progress();
    job.finish();
}

#[test]
fn worker_behind_a_busy_foreign_process_moves_to_the_free_core() {
    let cpus = some_cpus(2);
    if cpus.len() < 2 {
        return eprintln!("skipped: needs two CPUs");
    }
    let daemon = minosd(&format!("--cpus {cpus}"));
    let mut job = daemon.job("single");
    job.wait_for_progress();
    let crowded = Cpu(daemon.wait_for_cores(&job, 1).cores[0]);
    let free = cpus.iter().find(|&cpu| cpu != crowded).unwrap();

    let _foreign = daemon.job(&format!("foreign {crowded}"));
    daemon.wait_for_job(&job, "has moved", |it| it.cores == [free.0]);
    wait_for_masks(&job, [CpuSet::single(free)]);
    job.finish();
}

/// As `taskset -a -p` does.
fn confine(job: &Process, cpus: &CpuSet) {
    for thread in process::threads(job.pid()).unwrap() {
        affinity::set(thread, cpus).unwrap();
    }
}

#[test]
fn job_follows_an_affinity_that_is_changed_from_outside() {
    let cpus = some_cpus(2);
    if cpus.len() < 2 {
        return eprintln!("skipped: needs two CPUs");
    }
    let mut daemon = minosd(&format!("--cpus {cpus}"));
    let mut job = daemon.job("hungry");
    wait_until_pinned_to_each(&job, &cpus);
    let last = CpuSet::single(cpus.iter().last().unwrap());

    for wanted in [&last, &cpus, &last] {
        confine(&job, wanted);
        let holds = |cores: &[u32]| cores.iter().copied().map(Cpu).collect::<CpuSet>() == *wanted;
        daemon.wait_for_job(&job, "holds its new CPUs", |it| holds(&it.cores));
        wait_until_pinned_to_each(&job, wanted);
    }
    daemon.process.kill();
    let regions = || procfs::holdings(job.pid()).shared_mappings;
    wait_for("the job is on its own", regions, |&count| count == 0);
    procfs::wait_until_unpinned(job.pid(), &last);
    assert_eq!(affinity::get(Tid(job.pid().0)).unwrap(), last);
    job.finish();
}
