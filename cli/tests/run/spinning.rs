//! A team that spins on its own flags is told from one that computes.

use minos_host::{Tid, affinity};

use crate::compiled::openmp;
use crate::machine::Machine;

#[track_caller]
fn assert_is_noticed(kind: &str) {
    let machine = Machine::new();
    let _rival = machine.hungry("", 4);
    let job = machine.start("", &[&openmp("loops"), kind]);
    machine.wait_for(&job, "it takes turns, and is no job of its own", |it| {
        it.rigid && it.demand == 4 && machine.linked(job.pid()).is_none()
    });
    let last = job.line();
    let (status, lines) = job.finish();
    assert!(status.success(), "{status}");
    assert!(lines.iter().chain([&last]).all(|it| it == "4"), "{lines:?}");
}

#[test]
fn team_that_waits_in_a_bare_loop_takes_turns() {
    assert_is_noticed("bare_wait");
}

#[test]
fn team_that_yields_while_it_waits_takes_turns() {
    assert_is_noticed("yielding_wait");
}

#[test]
fn team_that_counts_its_spins_takes_turns() {
    assert_is_noticed("counting_wait");
}

#[test]
fn team_that_computes_for_long_stays_folded() {
    let machine = Machine::new();
    let _rival = machine.hungry("", 4);
    let job = machine.start("", &[&openmp("loops"), "compute"]);
    (0..8).for_each(|_| assert_eq!(job.line(), "4"));
    machine.wait_for_linked(job.pid(), "it is still a job", |it| it.demand > 0);
    assert!(!machine.status(&job).unwrap().rigid);
}

#[test]
fn spinning_team_keeps_to_the_commands_limit() {
    let Some(machine) = Machine::real() else {
        return;
    };
    let job = machine.start("--max-cores 1", &[&openmp("loops"), "bare_wait"]);
    machine.wait_for(&job, "its first thread is on the granted CPU", |it| {
        let mask = affinity::get(Tid(job.pid().0)).unwrap();
        it.rigid && mask.iter().map(|cpu| cpu.0).eq(it.cores.iter().copied())
    });
}
