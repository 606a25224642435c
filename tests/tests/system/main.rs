//! A real daemon and real jobs. The topics share one binary, which links once.
#![forbid(unsafe_code)]

mod accounting;
mod applications;
mod chaos;
mod command_line;
mod config;
mod demand;
mod faults;
mod foreign_load;
mod fuzz;
mod library;
mod lifecycle;
mod limits;
mod misbehaviour;
mod pinning;
mod programs;
mod random_programs;
mod sharing;

use minos_host::{CpuSet, affinity};
use minos_policies::Policy;
use minos_tests::{Daemon, Fixture};
use minosd::{Config, Cpus, Loopback};

const FIXTURE: Fixture = Fixture(env!("CARGO_BIN_EXE_fixture"));

#[track_caller]
fn minosd(options: &str) -> Daemon {
    Daemon::start(FIXTURE, options)
}

fn loopback(policy: Policy, cpus: Cpus) -> Loopback {
    let mut config = Config::default();
    (config.policy, config.cpus) = (policy, cpus);
    // Or it would leave CPUs to the tests that run beside it.
    config.avoids_busy_cpus = false;
    Loopback::start(config).unwrap()
}

fn allowed() -> CpuSet {
    affinity::allowed().unwrap()
}

/// At most `count` of the CPUs, so that a test on a large machine leaves the rest alone.
fn some_cpus(count: usize) -> CpuSet {
    allowed().iter().take(count).collect()
}
