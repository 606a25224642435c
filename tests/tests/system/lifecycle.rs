//! Jobs and daemons that die, stop, fork or crash.

use minos_host::Pid;
use minos_policies::Policy;
use minos_tests::{Daemon, Process, procfs, wait_for, wait_until};
use nix::sys::signal::Signal;

use crate::pinning::wait_until_pinned_to_each;
use crate::{allowed, minosd, some_cpus};

#[track_caller]
fn assert_survivor_gets_every_core(daemon: &Daemon, victim: &mut Process) {
    daemon.wait_for_cores(victim, 4);
    let survivor = daemon.job("hungry");
    daemon.wait_for_job(&survivor, "has joined", |_| true);
    victim.kill();
    wait_for(
        "the dead job is gone",
        || daemon.status().jobs,
        |jobs| jobs.len() == 1,
    );
    daemon.wait_for_cores(&survivor, 4);
}

#[test]
fn killed_jobs_cores_are_reclaimed() {
    for policy in Policy::all() {
        let daemon = minosd(&format!("--policy {policy} --virtual-cpus 4"));
        assert_survivor_gets_every_core(&daemon, &mut daemon.job("hungry"));
    }
}

#[test]
fn killed_jobs_cores_are_reclaimed_while_its_fork_child_has_the_socket() {
    let daemon = minosd("--virtual-cpus 4");
    let mut parent = daemon.job("fork-and-linger");
    let child = Pid(parent.read_id());
    assert_survivor_gets_every_core(&daemon, &mut parent);
    assert!(procfs::is_alive(child));
    drop(parent);
    wait_until("the child ends", || !procfs::is_alive(child));
}

#[test]
fn stopped_job_loses_its_cores_and_resumes() {
    for policy in Policy::all() {
        let daemon = minosd(&format!("--policy {policy} --virtual-cpus 4"));
        let mut stopped = daemon.job("hungry");
        daemon.wait_for_cores(&stopped, 4);
        stopped.signal(Signal::SIGSTOP);
        let mut other = daemon.job("hungry");
        daemon.wait_for_cores(&other, 4);

        stopped.signal(Signal::SIGCONT);
        daemon.wait_for_job(&stopped, "is served again", |it| it.demand > 0);
        other.finish();
        daemon.wait_for_cores(&stopped, 4);
        stopped.wait_for_progress();
        stopped.finish();
    }
}

fn assert_job_goes_on_and_rejoins(fail: fn(&mut Daemon), recover: fn(&mut Daemon)) {
    let cpus = some_cpus(2);
    let mut daemon = minosd(&format!("--cpus {cpus}"));
    let mut job = daemon.job("hungry");
    for _ in 0..2 {
        daemon.wait_for_cores(&job, cpus.len());
        wait_until_pinned_to_each(&job, &cpus);

        fail(&mut daemon);
        procfs::wait_until_unpinned(job.pid(), &allowed());
        job.wait_for_progress();
        recover(&mut daemon);
    }
    job.finish();
}

#[test]
fn job_goes_on_unpinned_when_the_daemon_dies_and_joins_the_next() {
    assert_job_goes_on_and_rejoins(|daemon| daemon.process.kill(), Daemon::restart);
}

#[test]
fn job_goes_on_unpinned_while_the_daemon_is_stopped_and_rejoins() {
    assert_job_goes_on_and_rejoins(
        |daemon| daemon.process.signal(Signal::SIGSTOP),
        |daemon| daemon.process.signal(Signal::SIGCONT),
    );
}

#[test]
fn job_with_no_core_goes_on_when_the_daemon_is_stopped() {
    let mut daemon = minosd("--virtual-cpus 1 --grace 100s");
    let holder = daemon.job("stubborn");
    holder.wait_for_progress();
    let mut starved = daemon.job("hungry");
    daemon.wait_for_job(&starved, "asks", |it| it.demand > 0);
    assert_eq!(starved.ask("steps"), 0);
    daemon.process.signal(Signal::SIGSTOP);
    starved.wait_for_progress();
    starved.finish();
}

#[test]
fn job_started_while_the_daemon_is_stopped_runs_and_joins_later() {
    let mut daemon = minosd("--virtual-cpus 3");
    daemon.process.signal(Signal::SIGSTOP);
    let mut job = daemon.job("hungry");
    job.wait_for_progress();
    daemon.process.signal(Signal::SIGCONT);
    daemon.wait_for_job(&job, "works on its cores", |it| it.usage.work_s > 0.0);
    job.finish();
}

#[test]
fn fork_child_gets_a_runtime_of_its_own_and_leaves_the_parents_alone() {
    let cpus = some_cpus(2);
    let daemon = minosd(&format!("--cpus {cpus}"));
    let mut parent = daemon.job("fork-and-compute");
    parent.read_line();
    let account = daemon.wait_for_cores(&parent, cpus.len());
    assert_eq!(account.id, 1, "the parent had to join again");
    parent.finish();
}

#[test]
fn fork_during_the_first_call_leaves_the_child_no_lock() {
    minosd("--virtual-cpus 2")
        .job("fork-while-starting")
        .succeed();
}

#[test]
fn fork_child_that_uses_its_parents_runtime_gets_a_clear_error() {
    let daemon = minosd("--virtual-cpus 2");
    let mut parent = daemon.job("fork-and-trespass");
    parent.succeed();
    assert!(
        parent
            .stderr()
            .contains("error: a fork child used its parent's runtime")
    );
}

#[test]
fn fork_child_can_drop_a_sender_that_a_thread_of_its_parent_waits_for() {
    let daemon = minosd("--virtual-cpus 2");
    daemon.job("fork-and-wake").succeed();
}

#[test]
fn stack_overflow_says_so_and_names_the_remedy() {
    let daemon = minosd("--virtual-cpus 2");
    let exit = daemon.job("overflow").wait();
    assert!(exit.is_abort(), "{exit:?}");
    assert!(exit.stderr.contains("overflowed its stack"), "{exit:?}");
    assert!(exit.stderr.contains("Builder::stack_size"), "{exit:?}");
}
