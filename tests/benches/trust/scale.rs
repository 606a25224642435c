//! The daemon's memory and CPU time per job. Each job is a process that runs one parallel loop.

use std::fs;
use std::time::Duration;

use minos_host::process;
use minos_tests::{Daemon, Process, procfs, wait_for};

use crate::FIXTURE;

pub fn run() {
    process::raise_file_limit().unwrap();
    println!(
        "\n| Measured | Daemon's memory | Added per job | Daemon's CPU time per job |\n|---|---|---|---|"
    );
    for jobs in [100, 1000] {
        at_once(jobs);
    }
    in_a_row();
}

fn resident_kib(daemon: &Daemon) -> f64 {
    let rollup =
        fs::read_to_string(format!("/proc/{}/smaps_rollup", daemon.process.pid())).unwrap();
    let (_, rest) = rollup.split_once("Rss:").unwrap();
    rest.split_whitespace().next().unwrap().parse().unwrap()
}

fn cpu_time(daemon: &Daemon) -> Duration {
    let pid = nix::unistd::Pid::from_raw(daemon.process.pid().0);
    nix::time::clock_getcpuclockid(pid)
        .unwrap()
        .now()
        .unwrap()
        .into()
}

fn row(name: &str, jobs: u32, (before, after): (f64, f64), time: Duration) {
    let (added, micros) = (
        (after - before) / f64::from(jobs),
        (time / jobs).as_micros(),
    );
    println!("| {name} | {after} KiB | {added:.2} KiB | {micros} µs |");
}

/// The time is for a job's whole life: joining, computing, staying and leaving.
fn at_once(count: u32) {
    let daemon = Daemon::start(FIXTURE, "--log warn");
    let (memory, time) = (resident_kib(&daemon), cpu_time(&daemon));
    let mut jobs = Vec::from_iter((0..count).map(|_| daemon.job("resident")));
    jobs.iter().for_each(|job| drop(job.read_line()));
    // Asking for the status would be charged to the jobs. The board is the one other mapping.
    let regions = || procfs::holdings(daemon.process.pid()).shared_mappings - 1;
    wait_for("all have joined", regions, |&it| it == count as usize);
    let peak = resident_kib(&daemon);
    jobs.iter().for_each(|job| job.tell("stop"));
    jobs.iter_mut().for_each(Process::succeed);
    wait_for("all have left", regions, |&it| it == 0);
    row(
        &format!("{count} jobs at once"),
        count,
        (memory, peak),
        cpu_time(&daemon) - time,
    );
}

fn in_a_row() {
    let daemon = Daemon::start(FIXTURE, "--log warn");
    for (first, last) in [(1, 100), (101, 1000), (1001, 10_000)] {
        let (memory, time) = (resident_kib(&daemon), cpu_time(&daemon));
        (first..=last).for_each(|_| daemon.job("brief").succeed());
        let memory = (memory, resident_kib(&daemon));
        let name = format!("Jobs {first} to {last} in a row");
        row(&name, last - first + 1, memory, cpu_time(&daemon) - time);
    }
    let probe = daemon.job("resident");
    let id = daemon.wait_for_job(&probe, "has joined", |_| true).id;
    assert!(id > 10_000, "only {} of the jobs joined", id - 1);
}
