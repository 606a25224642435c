//! Unmodified OpenMP programs under `minos run`.

use minos_host::CpuSet;
use minos_tests::{Daemon, Process, procfs, wait_for};

use crate::FIXTURE;
use crate::machine::Machine;

/// The CPUs that its running threads may use.
fn reach(job: &Process) -> CpuSet {
    let running = procfs::running_workers(job.pid());
    running.iter().flat_map(|it| it.cpus.iter()).collect()
}

#[test]
fn three_teams_of_sixteen_hold_disjoint_cores_and_keep_their_results() {
    let _machine = Machine::take();
    let daemon = Daemon::start(FIXTURE, "--policy equipartition");
    let mut teams = [(); 3].map(|()| daemon.job("run /usr/bin/teams 16 200"));
    let are_apart = |reaches: &[CpuSet; 3]| {
        let all: CpuSet = reaches.iter().flat_map(CpuSet::iter).collect();
        reaches.iter().all(|it| it.len() >= 4)
            && all.len() == reaches.iter().map(CpuSet::len).sum::<usize>()
    };
    let look = || teams.each_ref().map(reach);
    wait_for("each team runs on CPUs of its own", look, are_apart);
    teams.iter().for_each(Process::wait_for_progress);
    teams.iter_mut().for_each(Process::finish);
}
