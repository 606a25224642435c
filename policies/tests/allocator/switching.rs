//! Changing the policy while jobs run.

use std::time::Duration;

use minos_policies::{Policy, Settings, Topology};

use crate::machine::{A, B, Machine, policy};

fn switch(machine: &mut Machine, to: Policy, settings: Settings) {
    machine.allocator.reconfigure(machine.now, to, settings);
}

#[test]
fn hungry_jobs_keep_their_cores_and_credit_across_any_switch() {
    for &to in Policy::all() {
        let mut machine = Machine::new("dynamic", 8);
        machine.start_hungry(2);
        machine.run(10);
        let credit = machine.allocator.credit(A);
        switch(&mut machine, to, Settings::default());
        assert_eq!(machine.decide(), [], "{to}");
        assert!((machine.allocator.credit(A) - credit).abs() < 1e-9);
    }
}

#[test]
fn policy_that_follows_adaptive_moves_no_thread_away_from_its_sibling() {
    let mut machine = Machine::shaped("adaptive", Topology::uniform(1, 1, 2, 2));
    machine.start(A, 1);
    switch(&mut machine, policy("dynamic"), Settings::default());
    machine.demand(A, 3, &[]);
    assert_eq!(machine.decide().len(), 2);
}

#[test]
fn new_policy_applies_at_the_next_decision() {
    let mut machine = Machine::new("dynamic", 8);
    machine.start(A, 1);
    machine.start(B, 8);
    assert_eq!(machine.held([A, B]), [1, 7]);
    switch(&mut machine, policy("equipartition"), Settings::default());
    machine.decide();
    assert_eq!(machine.held([A, B]), [4, 4]);

    let yield_delay = Duration::from_millis(3);
    let settings = Settings {
        yield_delay,
        ..Settings::default()
    };
    switch(&mut machine, policy("dyn-aff-delay"), settings);
    assert_eq!(machine.allocator.yield_delay(A), yield_delay);
}
