//! Jobs whose thread ids are not the daemon's.

use std::fs;

use minos_host::Pid;
use minos_tests::{Daemon, PARENT_VARIABLE, Process, wait_for};

use crate::machine::Machine;
use crate::pinning::{check_eviction, wait_until_on};
use crate::{FIXTURE, start_under};

/// Starts a job as process 1 of a new namespace. Returns `unshare`, and the job's id outside.
fn start_inside(daemon: &Daemon, options: &str, role: &str) -> (Process, Pid) {
    let wrapper = format!("-u {PARENT_VARIABLE} /usr/bin/unshare --pid --kill-child {options}");
    let unshare = start_under(&wrapper, daemon.socket(), role);
    let status = wait_for("it joins", || daemon.status(), |it| !it.jobs.is_empty());
    let pid = status.jobs[0].pid;
    let facts = fs::read_to_string(format!("/proc/{pid}/status")).unwrap();
    assert!(facts.contains(&format!("NSpid:\t{pid}\t1\n")), "{facts}");
    (unshare, Pid(pid))
}

#[test]
fn job_in_another_pid_namespace_is_pinned_under_translated_ids() {
    let _machine = Machine::take();
    // With a /proc of its own, as in a container, and with the daemon's.
    for options in ["--mount-proc", ""] {
        let daemon = Daemon::start(FIXTURE, "--cpus 6-9");
        let (mut job, pid) = start_inside(&daemon, options, "holding");
        wait_until_on(daemon.socket(), pid, "6-9");
        job.finish();
    }
}

#[test]
fn daemon_evicts_a_late_worker_in_another_pid_namespace() {
    let _machine = Machine::take();
    let daemon = Daemon::start(FIXTURE, "--policy equipartition --cpus 2-3");
    let (mut job, pid) = start_inside(&daemon, "--mount-proc", "stubborn");
    check_eviction(daemon.socket(), &job, pid, || daemon.job("holding"));
    job.finish();
}
