//! Times from a signal until work goes on. Each includes up to 2 ms between looks.

use std::thread;
use std::time::{Duration, Instant};

use minos_host::{CpuSet, affinity};
use minos_tests::handoff::{Point, Stage};
use minos_tests::{Daemon, procfs, wait_until};
use nix::sys::signal::Signal;

use crate::FIXTURE;

const TRIALS: usize = 9;

pub fn run() {
    println!("| Measured, {TRIALS} trials | Median | Worst |\n|---|---|---|");
    for (signal, verb) in [(Signal::SIGKILL, "killed"), (Signal::SIGSTOP, "stopped")] {
        let (alone, back) = daemon_fault(signal);
        row(
            &format!("Daemon {verb}: job unpinned and progressing"),
            alone,
        );
        row(
            &format!("Daemon back after being {verb}: job has rejoined"),
            back,
        );
        for point in Point::all() {
            let times = (0..TRIALS).map(|_| job_fault(point, signal));
            row(
                &format!("{point:?} {verb}: another job has the core"),
                times.collect(),
            );
        }
    }
}

fn row(name: &str, mut times: Vec<Duration>) {
    times.sort_unstable();
    let [median, worst] = [TRIALS / 2, TRIALS - 1].map(|rank| times[rank].as_secs_f64() * 1e3);
    println!("| {name} | {median:.1} ms | {worst:.1} ms |");
}

/// Keeps the trials out of step with the timers of the daemon and the job.
fn dither(most: Duration) {
    thread::sleep(most.mul_f64(fastrand::f64()));
}

fn job_fault(point: Point, signal: Signal) -> Duration {
    let mut stage = Stage::set(FIXTURE, point);
    let start = Instant::now();
    stage.strike(signal);
    wait_until("the other job has the core", || stage.other.take_core());
    start.elapsed()
}

fn daemon_fault(signal: Signal) -> (Vec<Duration>, Vec<Duration>) {
    let allowed = affinity::allowed().unwrap();
    let cpu: CpuSet = allowed.iter().take(1).collect();
    let mut daemon = Daemon::start(FIXTURE, &format!("--cpus {cpu}"));
    let job = daemon.job("hungry");
    let is_pinned = || {
        procfs::running_workers(job.pid())
            .iter()
            .any(|it| it.cpus == cpu)
    };
    let trial = |_| {
        wait_until("a worker is pinned", is_pinned);
        let id = daemon.wait_for_cores(&job, 1).id;
        dither(Duration::from_millis(150));
        let start = Instant::now();
        daemon.process.signal(signal);
        procfs::wait_until_unpinned(job.pid(), &allowed);
        job.wait_for_progress();
        let alone = start.elapsed();

        dither(Duration::from_millis(400));
        let start = Instant::now();
        let is_restart = signal == Signal::SIGKILL;
        match is_restart {
            true => daemon.restart(),
            false => daemon.process.signal(Signal::SIGCONT),
        }
        daemon.wait_for_job(&job, "has rejoined", |it| {
            (is_restart || it.id > id) && !it.cores.is_empty()
        });
        (alone, start.elapsed())
    };
    (0..TRIALS).map(trial).unzip()
}
