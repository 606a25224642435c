//! What a job asks for while it is serial, waiting or idle.

use std::thread;
use std::time::Duration;

use minos_protocol::status::JobStatus;
use minos_tests::{Daemon, procfs, wait_for};

use crate::minosd;

fn wants_nothing(job: &JobStatus) -> bool {
    job.demand == 0
}

#[test]
fn serial_code_on_the_main_thread_is_demand_for_one_core() {
    let daemon = minosd("--policy dynamic --virtual-cpus 4");
    let mut serial = daemon.job("serial");
    serial.wait_for_progress();
    let hungry = daemon.job("hungry");
    daemon.wait_for_cores(&hungry, 3);
    daemon.wait_for_job(&serial, "wants and holds one core", |it| {
        it.demand == 1 && it.cores.len() == 1
    });
    let main_thread = Some(serial.pid().0);
    wait_for(
        "the main thread is on a core",
        || daemon.status().cores,
        |cores| cores.iter().any(|core| core.worker == main_thread),
    );
    serial.finish();
}

#[test]
fn blocking_lends_the_core_and_gets_one_back() {
    let daemon = minosd("--policy dynamic --virtual-cpus 2 --grace 100s");
    let mut lender = daemon.job("lending");
    lender.wait_for_progress();
    let hungry = daemon.job("hungry");
    daemon.wait_for_cores(&hungry, 2);
    daemon.wait_for_job(&lender, "wants nothing", wants_nothing);
    lender.finish();
}

#[test]
fn unannounced_wait_in_the_kernel_frees_the_core() {
    let daemon = minosd("--policy dynamic --virtual-cpus 2 --grace 100s");
    let mut sleeper = daemon.job("idle");
    sleeper.read_line();
    let hungry = daemon.job("hungry");
    daemon.wait_for_cores(&hungry, 2);
    daemon.wait_for_job(&sleeper, "wants nothing", wants_nothing);
    sleeper.finish();
}

/// The window is longer than any period in the daemon or a job, so a timer would fire in each.
#[track_caller]
fn wait_until_undisturbed(daemon: &Daemon) {
    let sleeps = || -> u64 {
        let tasks = procfs::tasks(daemon.process.pid());
        tasks.iter().map(|task| task.sleeps).sum()
    };
    let over_a_window = || {
        let before = sleeps();
        thread::sleep(Duration::from_millis(1100));
        (before, sleeps())
    };
    wait_for(
        "the daemon stays asleep",
        over_a_window,
        |&(before, after)| before > 0 && before == after,
    );
}

#[test]
fn daemon_makes_no_wake_ups_once_its_jobs_have_left() {
    let daemon = minosd("--virtual-cpus 1");
    let jobs = [daemon.job("hungry"), daemon.job("hungry")];
    jobs.iter().for_each(|job| job.wait_for_progress());
    drop(jobs);
    wait_for("both have left", || daemon.status().jobs, Vec::is_empty);
    wait_until_undisturbed(&daemon);
}

#[test]
fn daemon_makes_no_wake_ups_for_an_idle_job() {
    let daemon = minosd("");
    let job = daemon.job("idle");
    job.read_line();
    wait_until_undisturbed(&daemon);
    assert_eq!(daemon.status().jobs.len(), 1);
}
