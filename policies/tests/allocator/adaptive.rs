//! Cache distances, and a yield delay for each job.

use std::time::Duration;

use minos_policies::{CoreId, Event, Gaps, JobId, Rule, Settings, Topology, UserId};
use proptest::prelude::*;

use crate::machine::{A, B, C, Machine, QUANTUM, assign, policy, seeded, set};

fn cores_of(machine: &Machine, job: JobId) -> Vec<usize> {
    Vec::from_iter((0..machine.owners.len()).filter(|&core| machine.owners[core] == Some(job)))
}

/// The delay of `job` after it reports, for each pair, that many gaps of that many microseconds.
fn delay_after(machine: &mut Machine, job: JobId, seen: &[(u32, u64)]) -> u128 {
    let mut gaps = Gaps::default();
    for &(count, us) in seen {
        (0..count).for_each(|_| gaps.add(Duration::from_micros(us)));
    }
    machine.arrive(job, 1);
    machine.record(Event::Idled { job, gaps: &gaps });
    machine.allocator.yield_delay(job).as_micros()
}

#[test]
fn whole_cores_go_before_siblings_even_in_another_cache() {
    let mut machine = Machine::shaped("adaptive", Topology::uniform(1, 2, 2, 2));
    machine.start(A, 4);
    assert_eq!(cores_of(&machine, A), [0, 1, 2, 3]);
}

#[test]
fn jobs_that_grow_in_turns_each_stay_in_one_cache() {
    let mut machine = Machine::shaped("adaptive", Topology::uniform(2, 2, 3, 1));
    for cores in 1..=3 {
        for job in [A, B, C] {
            machine.start(job, cores);
        }
    }
    let held = [A, B, C].map(|job| cores_of(&machine, job));
    assert_eq!(held, [[0, 1, 2], [6, 7, 8], [9, 10, 11]]);
}

#[test]
fn worker_gets_the_free_core_nearest_to_its_last() {
    let mut machine = Machine::shaped("adaptive", Topology::uniform(2, 2, 2, 1));
    machine.start(A, 8);
    machine.arrive(B, 8);
    machine.demand(A, 5, &[]);
    for core in [0, 4, 6] {
        machine.record(Event::Released { core: CoreId(core) });
    }
    for (cores, nearest) in [(1, 6), (2, 4), (3, 0)] {
        machine.demand(B, cores, &[(9, 7)]);
        assert_eq!(
            machine.decide(),
            [assign(nearest, None, B, Some(9), Rule::D1)]
        );
    }
}

#[test]
fn preemption_splits_the_machine_along_its_nodes() {
    let mut machine = Machine::shaped("adaptive", Topology::uniform(2, 2, 1, 2));
    machine.start_hungry(2);
    assert_eq!(cores_of(&machine, B), [2, 3, 6, 7]);
}

#[test]
fn of_two_equal_jobs_the_one_in_the_takers_cache_is_preempted() {
    for (newcomer, victim) in [(JobId(2), B), (JobId(3), A)] {
        let mut machine = Machine::shaped("adaptive", Topology::uniform(1, 2, 4, 1));
        machine.start_hungry(2);
        machine.start(newcomer, 1);
        assert_eq!(machine.held([victim, newcomer]), [3, 1]);
    }
}

#[test]
fn successor_is_named_near_its_last_core() {
    let mut machine = Machine::shaped("adaptive", Topology::uniform(2, 2, 2, 1));
    machine.start_hungry(2);
    machine.demand(B, 6, &[(8, 3), (9, 3)]);
    let named = Vec::from_iter(machine.forecast().iter().map(|it| it.core));
    assert_eq!(named, [CoreId(3), CoreId(2)]);
}

#[test]
fn delay_covers_short_gaps_and_does_not_wait_for_long_ones() {
    let mut machine = Machine::new("adaptive", 4);
    assert_eq!(delay_after(&mut machine, A, &[]), 210);
    assert_eq!(delay_after(&mut machine, A, &[(90, 20), (10, 5000)]), 32);
    assert_eq!(delay_after(&mut machine, B, &[(1, 20), (99, 5000)]), 0);
    machine.now.0 += 50 * QUANTUM;
    // With no long gap in sight, it also waits through one that it has yet to see.
    assert_eq!(delay_after(&mut machine, B, &[(5, 50)]), 210);
}

#[test]
fn dearer_switches_make_longer_gaps_worth_waiting_for() {
    let mut machine = Machine::new("adaptive", 4);
    assert_eq!(delay_after(&mut machine, A, &[(10, 800)]), 0);
    for _ in 0..50 {
        let took = Duration::from_micros(500);
        machine.record(Event::Switched { job: A, took });
    }
    assert!(delay_after(&mut machine, A, &[]) > 1000);
}

#[test]
fn refill_is_learned_from_noisy_timings_of_any_job_of_the_user() {
    for refill_us in [10, 700] {
        let mut machine = Machine::new("adaptive", 4);
        machine.arrive(B, 4);
        for error_us in [-150, 150, 40, -40].repeat(200) {
            let extra_ns = (refill_us + error_us) * 1000;
            machine.record(Event::Refilled { job: B, extra_ns });
        }
        let learned_us = delay_after(&mut machine, A, &[]) as i64 / 2 - 5;
        assert!((learned_us - refill_us).abs() < 5, "{learned_us}");
    }
}

#[test]
fn wider_job_waits_longer() {
    let mut machine = Machine::new("adaptive", 16);
    machine.start(A, 16);
    assert_eq!(machine.allocator.yield_delay(A).as_micros(), 16 * 210);
}

#[test]
fn threads_that_share_a_physical_core_part_when_another_falls_free() {
    for (name, moves) in [("adaptive", true), ("dyn-aff", false)] {
        let mut machine = Machine::shaped(name, Topology::uniform(1, 1, 2, 2));
        let allowed = &set([1, 3]);
        machine.record(Event::Arrived {
            job: B,
            max_parallelism: 2,
            allowed,
        });
        machine.demand(B, 2, &[]);
        machine.decide();
        machine.start(A, 2);
        assert_eq!(cores_of(&machine, A), [0, 2]);
        machine.record(Event::Left { job: B });
        machine.decide();
        assert_eq!(cores_of(&machine, A), if moves { [1, 2] } else { [0, 2] });
        assert_eq!(machine.decide(), []);
    }
}

#[test]
fn fixed_delay_overrides_the_gaps() {
    let settings = Settings {
        fixes_yield_delay: true,
        ..Settings::default()
    };
    let mut machine = Machine::with(policy("adaptive"), 4, settings);
    assert_eq!(delay_after(&mut machine, A, &[(10, 20)]), 200);
}

proptest! {
    #![proptest_config(seeded(100))]

    #[test]
    fn lies_buy_a_bounded_delay_and_sway_no_other_user(counts: [u32; 16], took_ns: u64, extra_ns: i64) {
        let mut machine = Machine::new("adaptive", 4);
        machine.record(Event::Belongs { job: B, user: UserId(1), weight: 1.0 });
        let honest = delay_after(&mut machine, B, &[(10, 20)]);
        machine.arrive(A, 4);
        for _ in 0..200 {
            machine.record(Event::Idled { job: A, gaps: &Gaps(counts) });
            machine.record(Event::Switched { job: A, took: Duration::from_nanos(took_ns) });
            machine.record(Event::Refilled { job: A, extra_ns });
            prop_assert!(machine.allocator.yield_delay(A) <= Duration::from_nanos(QUANTUM / 4));
        }
        prop_assert_eq!(machine.allocator.yield_delay(B).as_micros(), honest);
    }
}
