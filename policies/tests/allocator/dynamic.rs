//! Sections 5.2 and 5.4.

use std::time::Duration;

use minos_policies::{CoreId, Event, Policy, Rule, Settings};

use crate::machine::{A, B, C, Machine, WITH_PRIORITIES, assign};

#[test]
fn d1_assigns_unallocated_cores_first() {
    let mut machine = Machine::new("dynamic", 3);
    machine.start(A, 2);
    machine.idle(0);
    assert_eq!(machine.start(B, 1), [assign(2, None, B, None, Rule::D1)]);
}

#[test]
fn d2_assigns_willing_cores_before_preempting() {
    let mut machine = Machine::new("dynamic", 6);
    machine.start(A, 4);
    machine.start(B, 2);
    machine.idle(4);
    assert_eq!(machine.start(C, 1), [assign(4, Some(B), C, None, Rule::D2)]);
}

#[test]
fn d2_serves_the_request_of_highest_priority() {
    let mut machine = Machine::new("dynamic", 5);
    for (job, cores) in [(A, 2), (B, 2), (C, 1)] {
        machine.start(job, cores);
    }
    machine.demand(B, 3, &[]);
    machine.demand(C, 3, &[]);
    machine.idle(0);
    assert_eq!(machine.decide(), [assign(0, Some(A), C, None, Rule::D2)]);
}

#[test]
fn d3_preempts_the_job_with_the_largest_allocation() {
    for name in WITH_PRIORITIES {
        let mut machine = Machine::new(name, 6);
        machine.start(A, 2);
        machine.start(B, 4);
        let expected = [5, 4].map(|core| assign(core, Some(B), C, None, Rule::D3));
        assert_eq!(machine.start(C, 6), expected);
    }
}

#[test]
fn d3_takes_the_last_core_and_not_the_newest_or_the_desired_one() {
    let mut machine = Machine::new("dyn-aff", 4);
    machine.start(A, 4);
    machine.record(Event::Released { core: CoreId(1) });
    machine.decide();
    machine.arrive(B, 4);
    machine.demand(B, 1, &[(0, 2)]);
    assert_eq!(machine.decide(), [assign(3, Some(A), B, Some(0), Rule::D3)]);
}

#[test]
fn a_willing_core_stays_with_its_job_until_another_asks() {
    let mut machine = Machine::new("dynamic", 2);
    machine.start(A, 2);
    machine.idle(1);
    assert_eq!(machine.decide(), []);
    assert_eq!(machine.allocator.owner(CoreId(1)), Some(A));
}

#[test]
fn a_job_is_served_from_its_own_willing_cores_first() {
    let mut machine = Machine::new("dynamic", 3);
    machine.start(A, 2);
    machine.idle(1);
    machine.demand(A, 2, &[]);
    assert_eq!(machine.decide(), []);
    assert_eq!(
        (machine.allocator.unmet(A), machine.allocator.asking()),
        (1, 1)
    );
    machine.record(Event::Reclaimed { core: CoreId(1) });
    assert_eq!(
        (machine.allocator.unmet(A), machine.allocator.asking()),
        (0, 0)
    );
}

#[test]
fn a_core_offered_before_demand_falls_moves_when_it_does() {
    let mut machine = Machine::new("dynamic", 4);
    machine.start_hungry(2);
    machine.record(Event::WillingToYield { core: CoreId(0) });
    assert_eq!(machine.decide(), []);
    machine.demand(A, 1, &[]);
    assert_eq!(machine.decide(), [assign(0, Some(A), B, None, Rule::D2)]);
}

#[test]
fn dynamic_activates_the_first_worker_whatever_the_core() {
    let mut machine = Machine::new("dynamic", 2);
    machine.arrive(A, 2);
    machine.demand(A, 2, &[(7, 1), (8, 0)]);
    let expected = [
        assign(0, None, A, Some(7), Rule::D1),
        assign(1, None, A, Some(8), Rule::D1),
    ];
    assert_eq!(machine.decide(), expected);
}

#[test]
fn of_the_papers_five_only_dyn_aff_delay_delays_a_yield() {
    let yield_delay = Duration::from_micros(750);
    for name in [
        "equipartition",
        "dynamic",
        "dyn-aff",
        "dyn-aff-nopri",
        "dyn-aff-delay",
    ] {
        let policy: Policy = name.parse().unwrap();
        let mut machine = Machine::with(
            policy,
            1,
            Settings {
                yield_delay,
                ..Settings::default()
            },
        );
        machine.arrive(A, 1);
        let expected = if name == "dyn-aff-delay" {
            yield_delay
        } else {
            Duration::ZERO
        };
        assert_eq!(machine.allocator.yield_delay(A), expected);
    }
}
