//! The daemon's word, checked against `/proc`.

use std::path::Path;

use minos_host::{Cpu, CpuSet, Pid, Tid};
use minos_policies::Policy;
use minos_protocol::socket;
use minos_protocol::status::Status;
use minos_tests::procfs::{self, Task};
use minos_tests::{Daemon, Process, wait_for};

use crate::machine::Machine;
use crate::{FIXTURE, cpus};

/// The daemon's status, once it answers.
#[track_caller]
pub fn status(socket: &Path) -> Status {
    let ask = || socket::status(socket);
    wait_for("the daemon answers", ask, Result::is_ok).unwrap()
}

/// The CPUs that the daemon says `job` holds.
pub fn held(status: &Status, job: Pid) -> CpuSet {
    let cores = status.cores.iter().filter(|it| it.job == Some(job.0));
    cores.map(|it| Cpu(it.cpu)).collect()
}

/// Whether the job's running threads are exactly those that the status puts on its cores, each
/// pinned to its own.
fn agrees(status: &Status, job: Pid, running: &[Task]) -> bool {
    let mut cores = status.cores.iter().filter(|it| it.job == Some(job.0));
    cores.clone().count() == running.len()
        && cores.all(|core| {
            running.iter().any(|task| {
                Some(task.tid) == core.worker.map(Tid) && task.cpus == CpuSet::single(Cpu(core.cpu))
            })
        })
}

/// Waits until the CPUs that each of `jobs` holds are `wanted`, and Linux agrees.
#[track_caller]
pub fn wait_for_pins(socket: &Path, jobs: &[Pid], what: &str, wanted: impl Fn(&[CpuSet]) -> bool) {
    let look = || {
        let status = status(socket);
        let running = Vec::from_iter(jobs.iter().map(|&job| procfs::running_workers(job)));
        let holdings = Vec::from_iter(jobs.iter().map(|&job| held(&status, job)));
        let agreed = (jobs.iter().zip(&running)).all(|(&job, tasks)| agrees(&status, job, tasks));
        let masks = running.iter().flatten();
        let masks = Vec::from_iter(masks.map(|it| format!("{} on {}", it.tid, it.cpus)));
        (holdings, agreed, masks.join(", "))
    };
    wait_for(what, look, |(holdings, agreed, _)| {
        *agreed && wanted(holdings)
    });
}

/// Waits until `job` has a worker pinned to each CPU of `list`, and no other running.
#[track_caller]
pub fn wait_until_on(socket: &Path, job: Pid, list: &str) {
    let what = format!("job {job} is pinned to {list}");
    wait_for_pins(socket, &[job], &what, |held| held[0] == cpus(list));
}

/// Shows that the daemon itself can pin `stubborn`, a job that holds its two CPUs, 2 and 3.
///
/// A worker that wakes unpinned pins itself, but only the daemon moves one that never yields.
#[track_caller]
pub fn check_eviction(
    socket: &Path,
    console: &Process,
    stubborn: Pid,
    start_rival: impl FnOnce() -> Process,
) {
    wait_for("both threads run", || console.ask("peak"), |&it| it == 2);
    wait_until_on(socket, stubborn, "2-3");
    let _rival = start_rival();
    let look = || {
        let kept = held(&status(socket), stubborn);
        (kept, procfs::running_workers(stubborn))
    };
    wait_for("both workers share one CPU", look, |(kept, workers)| {
        kept.len() == 1 && workers.len() == 2 && workers.iter().all(|it| it.cpus == *kept)
    });
}

#[test]
fn every_policy_pins_workers_where_its_status_says() {
    let _machine = Machine::take();
    for policy in Policy::all() {
        let name = policy.name();
        let daemon = Daemon::start(FIXTURE, &format!("--policy {name}"));
        let mut first = daemon.job("holding");
        wait_until_on(daemon.socket(), first.pid(), "0-15");

        let mut second = daemon.job("holding");
        daemon.wait_for_job(&second, "has joined", |_| true);
        // That policy takes no busy core from anybody.
        if name != "dyn-aff-nopri" {
            let what = format!("{name} gives each job half");
            let jobs = [first.pid(), second.pid()];
            wait_for_pins(daemon.socket(), &jobs, &what, |held| {
                held.iter().all(|it| it.len() == 8)
            });
        }
        first.finish();
        wait_until_on(daemon.socket(), second.pid(), "0-15");
        second.finish();
    }
}
