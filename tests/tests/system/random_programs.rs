//! Random programs give their serial result under a grant that keeps changing.
//!
//! `MINOS_PROGRAM_SEED` is the seed of the first program, and each later one has the next.
//! `MINOS_PROGRAM_COUNT` is how many each test runs.

mod execute;
mod program;
mod rivals;

use std::env;
use std::sync::{Arc, mpsc};
use std::thread;

use minos::{Builder, Runtime};
use minos_tests::{PATIENCE, wait_until, within_deadline};
use minosd::Cpus;

use self::execute::Execution;
use self::program::Step;
use self::rivals::Rivals;
use crate::loopback;

fn setting(name: &str, default: u64) -> u64 {
    let parse = |text: String| {
        text.parse()
            .unwrap_or_else(|_| panic!("{name} must be a whole number"))
    };
    env::var(name).map_or(default, parse)
}

/// Runs `program` from a kernel thread of its own, which is left behind if it hangs.
fn check(runtime: &Arc<Runtime>, program: &Step) -> Result<(), String> {
    let (execution, (sender, ended)) = (Arc::new(Execution::default()), mpsc::channel());
    let theirs = (Arc::clone(runtime), Arc::clone(&execution), program.clone());
    thread::spawn(move || {
        let (runtime, execution, program) = theirs;
        let _ = sender.send(runtime.run(|| execution.run(&program)));
    });
    let outcome = ended.recv_timeout(PATIENCE);
    execution.stop_spinners();
    match (execution.first_fault(), outcome, program.evaluate()) {
        (Some(fault), ..) => Err(fault.to_owned()),
        (_, Err(mpsc::RecvTimeoutError::Timeout), _) => Err("it hangs".into()),
        (_, Err(mpsc::RecvTimeoutError::Disconnected), _) => Err("it panicked".into()),
        (_, Ok(got), right) if got != right => Err(format!("it gave {got:?}, not {right:?}")),
        _ => Ok(()),
    }
}

fn run_programs(policy: &str, cores: usize) {
    let first = setting("MINOS_PROGRAM_SEED", 1);
    let count = setting("MINOS_PROGRAM_COUNT", 100);
    let daemon = loopback(policy.parse().unwrap(), Cpus::Virtual(cores));
    let runtime = Arc::new(Builder::new().socket(daemon.socket()).build().unwrap());
    wait_until("it has joined", || runtime.run(minos::grant).is_managed);
    let rivals = Rivals::start(daemon.socket(), first);

    for seed in (0..count).map(|number| first.wrapping_add(number)) {
        let program = Step::random(seed);
        if let Err(fault) = check(&runtime, &program) {
            // Dropping it would wait for threads that may never end.
            std::mem::forget(runtime);
            panic!("MINOS_PROGRAM_SEED={seed}, {policy} on {cores} cores: {fault}\n{program:#?}");
        }
    }

    within_deadline(move || {
        let reallocations = runtime.run(minos::stats).unwrap().reallocations;
        println!("seed {first}, {count} programs, {reallocations} reallocations");
        assert!(
            count < 50 || reallocations > cores as u64,
            "no core changed hands"
        );
        rivals.finish();
        drop(runtime);
    });
}

#[test]
fn random_programs_are_right_while_cores_follow_demand() {
    run_programs("dyn-aff", 2);
}

#[test]
fn random_programs_are_right_while_equal_shares_change() {
    // The share must differ between two jobs and three, which it would not with four cores.
    run_programs("equipartition", 6);
}
