//! MVA, MATRIX and GRAVITY as processes.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::sync::LazyLock;

use minos_host::{Cpu, CpuSet};
use minos_policies::Policy;
use minos_tests::{PATIENCE, Process, Socket, procfs, wait_for};
use minosd::Cpus;

use crate::{FIXTURE, loopback, minosd, some_cpus};

const SIZES: [(&str, &str); 3] = [("mva", "700"), ("matrix", "300"), ("gravity", "400")];

static WITH_NO_DAEMON: LazyLock<[String; 3]> =
    LazyLock::new(|| checksums(Socket::private().path()));

/// Runs the three at once.
fn checksums(socket: &Path) -> [String; 3] {
    let jobs = SIZES.map(|(app, size)| FIXTURE.start(socket, &[app, "--size", size, "--json"]));
    jobs.map(|mut job| {
        job.succeed();
        let report: serde_json::Value = serde_json::from_str(&job.read_line()).unwrap();
        report["checksum"].as_str().unwrap().to_owned()
    })
}

fn assert_same_checksums_under_every_policy(cpus: Cpus) {
    for &policy in Policy::all() {
        let daemon = loopback(policy, cpus.clone());
        assert_eq!(checksums(daemon.socket()), *WITH_NO_DAEMON, "{policy}");
        // A job that had never joined would get the same checksum.
        let mut served = BTreeSet::new();
        while served.len() < SIZES.len() {
            let job = daemon.next_departure(PATIENCE).expect("all three joined");
            served.extend((job.usage.work_s > 0.0).then_some(job.name));
        }
    }
}

#[test]
fn checksums_are_the_same_on_real_cores() {
    assert_same_checksums_under_every_policy(Cpus::Allowed);
}

#[test]
fn checksums_are_the_same_on_one_virtual_core() {
    assert_same_checksums_under_every_policy(Cpus::Virtual(1));
}

#[test]
fn checksums_are_the_same_on_3_virtual_cores() {
    assert_same_checksums_under_every_policy(Cpus::Virtual(3));
}

#[test]
fn checksums_are_the_same_on_16_virtual_cores() {
    assert_same_checksums_under_every_policy(Cpus::Virtual(16));
}

#[test]
fn checksums_are_the_same_on_64_virtual_cores() {
    assert_same_checksums_under_every_policy(Cpus::Virtual(64));
}

/// By thread id: its process, and the CPUs that it may run on.
type Placement = BTreeMap<i32, (i32, CpuSet)>;

fn placement_in_proc(jobs: &[Process]) -> Placement {
    let mut placement = Placement::new();
    for job in jobs {
        let workers = procfs::running_workers(job.pid()).into_iter();
        placement.extend(workers.map(|task| (task.tid.0, (job.pid().0, task.cpus))));
    }
    placement
}

#[test]
fn running_workers_are_pinned_one_per_core_where_the_status_says() {
    let cpus = some_cpus(4);
    let daemon = minosd(&format!("--policy dyn-aff --cpus {cpus}"));
    let jobs = [
        "mva --size 3000",
        "matrix --size 600",
        "gravity --size 3000",
    ]
    .map(|app| daemon.job(&format!("{app} --repeat 1000000")));
    for job in &jobs {
        daemon.wait_for_job(job, "has worked", |it| it.usage.work_s > 0.0);
    }
    let placement_in_status = || -> Placement {
        let cores = daemon.status().cores.into_iter();
        cores
            .filter_map(|it| Some((it.worker?, (it.job?, CpuSet::single(Cpu(it.cpu))))))
            .collect()
    };

    // Cores move while /proc is being read, so not every look can agree.
    for job in jobs.iter().cycle().take(9) {
        wait_for(
            &format!(
                "/proc and the status agree, with job {} on a core",
                job.pid()
            ),
            || (placement_in_status(), placement_in_proc(&jobs)),
            |(status, proc)| {
                let has_job = status.values().any(|(pid, _)| *pid == job.pid().0);
                status == proc && status.len() == cpus.len() && has_job
            },
        );
    }
}
