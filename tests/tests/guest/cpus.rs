//! Topology, hot-plug, cpusets and quotas.

use std::path::Path;

use minos_host::topology::Topology;
use minos_host::{Cpu, CpuSet};
use minos_tests::{Daemon, Socket, wait_for};

use crate::machine::Machine;
use crate::pinning::{status, wait_for_pins, wait_until_on};
use crate::{FIXTURE, cpus};

#[track_caller]
fn wait_until_managed(socket: &Path, list: &str) {
    let look = || CpuSet::from_iter(status(socket).cores.iter().map(|it| Cpu(it.cpu)));
    wait_for(&format!("the daemon has {list}"), look, |it| {
        *it == cpus(list)
    });
}

#[test]
fn topology_has_two_nodes_of_four_cores_of_two_threads() {
    let _machine = Machine::take();
    let topology = Topology::host();
    assert_eq!(topology.cpus(), cpus("0-15"));
    for id in 0..16 {
        let siblings = CpuSet::from_iter([Cpu(id), Cpu(id ^ 1)]);
        let socket = cpus(if id < 8 { "0-7" } else { "8-15" });
        assert_eq!(topology.siblings(Cpu(id)), Some(&siblings));
        assert_eq!(topology.last_level_group(Cpu(id)), Some(&socket));
        assert_eq!(topology.node(Cpu(id)), Some(id / 8));
    }
    // QEMU's second and third levels.
    assert_eq!(topology.private_cache_bytes(), Some(4 << 20));
    assert_eq!(topology.last_level_cache_bytes(), Some(16 << 20));
}

#[test]
fn running_job_follows_cpus_that_go_offline_and_come_back() {
    let machine = Machine::take();
    let daemon = Daemon::start(FIXTURE, "");
    let mut job = daemon.job("holding");
    for online in ["0-15", "0-2,4-11,14-15", "0-15"] {
        machine.set_online(&cpus(online));
        wait_until_managed(daemon.socket(), online);
        wait_until_on(daemon.socket(), job.pid(), online);
        job.wait_for_progress();
    }
    job.finish();
}

#[test]
fn only_even_cpus_are_used_when_only_they_are_online() {
    let machine = Machine::take();
    let even = "0,2,4,6,8,10,12,14";
    machine.set_online(&cpus(even));
    assert_eq!(Topology::host().cpus(), cpus(even));
    let daemon = Daemon::start(FIXTURE, "");
    wait_until_managed(daemon.socket(), even);
    let mut job = daemon.job("holding");
    wait_until_on(daemon.socket(), job.pid(), even);
    job.finish();
}

#[test]
fn running_job_follows_its_cpuset_narrower_wider_and_elsewhere() {
    let machine = Machine::take();
    let daemon = Daemon::start(FIXTURE, "");
    machine.set_group("cpuset.cpus", "6-9");
    let mut job = machine.start_in_group(daemon.socket(), "holding");
    for list in ["6-9", "7-8", "5-12", "2,4"] {
        machine.set_group("cpuset.cpus", list);
        wait_until_on(daemon.socket(), job.pid(), list);
        job.wait_for_progress();
    }
    job.finish();
}

#[test]
fn daemon_in_a_cpuset_hands_out_those_cpus_alone() {
    let machine = Machine::take();
    let socket = Socket::private();
    machine.set_group("cpuset.cpus", "2,4");
    let _daemon = machine.start_in_group(socket.path(), "minosd --avoid-busy-cpus false");
    wait_until_managed(socket.path(), "2,4");
    let mut job = FIXTURE.start(socket.path(), &["holding"]);
    wait_until_on(socket.path(), job.pid(), "2,4");
    job.finish();
}

#[test]
fn quota_caps_a_job_and_is_followed_when_it_changes() {
    let machine = Machine::take();
    let daemon = Daemon::start(FIXTURE, "");
    machine.set_group("cpu.max", "100000 100000");
    let mut job = machine.start_in_group(daemon.socket(), "holding");
    for count in [1, 3, 1] {
        machine.set_group("cpu.max", &format!("{count}00000 100000"));
        let what = format!("the job has {count} cores");
        wait_for_pins(daemon.socket(), &[job.pid()], &what, |held| {
            held[0].len() == count
        });
        // A job with no cap would pass through this count on its way to more.
        let since = daemon.wait_for_cores(&job, count).usage.elapsed_s;
        let later = daemon.wait_for_job(&job, "has run on", |it| it.usage.elapsed_s > since + 0.5);
        // Not its cores: one that moves away from a busy CPU briefly holds both.
        assert!(later.demand as usize <= count, "{later:?}");
        daemon.wait_for_cores(&job, count);
    }
    job.finish();
}
