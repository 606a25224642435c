//! What the members of a team can count on: on one core and on several, with either switch.

use minosd::Cpus;

use crate::compiled;
use crate::machine::{Machine, output};

fn holds(case: &str) {
    let program = compiled::build("members", "members", &["-fopenmp", "-lm"]);
    for cores in [1, 3] {
        let machine = Machine::with(Cpus::Virtual(cores));
        for switch in ["0", "1"] {
            let mut command = machine.run("", &["timeout", "60", &program, case]);
            assert_eq!(output(command.env("MINOS_FAST_SWITCH", switch)), "right");
        }
    }
}

#[test]
fn each_keeps_its_thread_locals_errno_and_rounding_mode() {
    holds("own_state");
}

#[test]
fn each_starts_with_the_leaders_rounding_mode() {
    holds("inherited_rounding");
}

#[test]
fn each_starts_with_fresh_thread_locals_and_ends_with_its_leader() {
    holds("fresh_state");
}

#[test]
fn one_that_waits_in_the_kernel_holds_up_no_other() {
    holds("kernel_waits");
}

#[test]
fn one_that_spins_for_the_leader_does_not_keep_it_from_running() {
    holds("spin_for_the_leader");
}

#[test]
fn wide_and_nested_teams_have_their_full_size() {
    holds("wide_and_nested");
}

#[test]
fn detached_tasks_are_awaited_and_release_their_successors() {
    holds("detached_tasks");
}

#[test]
fn process_ends_when_its_main_thread_does_by_pthread_exit() {
    holds("main_ends_first");
}
