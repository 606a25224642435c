//! Random faults. `MINOS_CHAOS_SEED` and `MINOS_CHAOS_FAULTS` choose which, and how many per test.

use std::env;
use std::process::Command;
use std::time::Instant;

use minos_tests::chaos;

use crate::{FIXTURE, some_cpus};

fn setting(name: &str, default: u64) -> u64 {
    let parse = |text: String| {
        text.parse()
            .unwrap_or_else(|_| panic!("{name} must be a whole number"))
    };
    env::var(name).map_or(default, parse)
}

fn survive(cpus: &str) {
    let (seed, faults) = (
        setting("MINOS_CHAOS_SEED", 1),
        setting("MINOS_CHAOS_FAULTS", 250),
    );
    println!("{cpus}: seed {seed}, {faults} faults");
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let teams = format!("{}/teams", folder.path().display());
    let source = concat!(env!("CARGO_MANIFEST_DIR"), "/programs/teams.c");
    let flags = [
        "-O2", "-fopenmp", "-Wall", "-Wextra", "-Werror", "-o", &teams, source,
    ];
    assert!(Command::new("gcc").args(flags).status().unwrap().success());
    let start = Instant::now();
    let tally = chaos::run(FIXTURE, cpus, &teams, seed, faults as usize);
    println!("{cpus}: {tally:?} in {:.1?}", start.elapsed());
    assert!(
        faults < 100 || tally.reallocations > 0,
        "no core changed hands"
    );
}

#[test]
fn random_faults_on_real_cores_lose_no_work_and_leak_nothing() {
    survive(&format!("--cpus {}", some_cpus(4)));
}

#[test]
fn random_faults_on_virtual_cores_lose_no_work_and_leak_nothing() {
    survive("--virtual-cpus 3");
}
