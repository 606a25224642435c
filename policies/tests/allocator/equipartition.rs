//! Section 5.1.

use minos_policies::{Action, CoreId, Event, JobId, Rule};
use proptest::prelude::*;

use crate::machine::{A, B, C, Machine, assign, seeded};

/// The allocation numbers, dealt out as the paper describes.
fn deal(mut cores: usize, max_parallelism: &[usize]) -> Vec<usize> {
    let mut numbers = vec![0; max_parallelism.len()];
    while cores > 0 && numbers != max_parallelism {
        for (number, &max) in numbers.iter_mut().zip(max_parallelism) {
            if cores > 0 && *number < max {
                *number += 1;
                cores -= 1;
            }
        }
    }
    numbers
}

#[test]
fn equipartition_drops_a_job_out_at_its_maximum_parallelism() {
    let mut machine = Machine::new("equipartition", 16);
    for (job, max_parallelism) in [(A, 16), (B, 3), (C, 16)] {
        machine.arrive(job, max_parallelism);
    }
    machine.decide();
    assert_eq!(machine.held([A, B, C]), [7, 3, 6]);
}

#[test]
fn equipartition_ignores_demand_and_time() {
    let mut machine = Machine::new("equipartition", 5);
    machine.start_hungry(2);
    machine.idle(0);
    machine.demand(A, 0, &[]);
    assert_eq!(machine.decide(), []);
    assert_eq!(machine.allocator.next_deadline(), None);
    machine.run(100);
    assert_eq!(machine.decide(), []);
    assert_eq!(machine.held([A, B]), [3, 2]);
}

#[test]
fn equipartition_wakes_the_most_critical_worker() {
    let mut machine = Machine::new("equipartition", 2);
    machine.start_hungry(2);
    machine.demand(A, 2, &[(5, 0), (6, 1)]);
    machine.record(Event::Left { job: B });
    assert_eq!(
        machine.decide(),
        [assign(1, None, A, Some(5), Rule::Equipartition)]
    );
}

#[test]
fn equipartition_takes_an_idle_core_before_a_busy_one() {
    let mut machine = Machine::new("equipartition", 2);
    machine.start(A, 2);
    machine.record(Event::WillingToYield { core: CoreId(0) });
    assert_eq!(
        machine.start(B, 1),
        [assign(0, Some(A), B, None, Rule::Equipartition)]
    );
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn equipartition_reaches_the_papers_numbers_with_the_fewest_moves(
        cores in 1..=256_usize,
        steps in prop::collection::vec((0..12_u32, 1..100_usize), 1..40),
    ) {
        let mut machine = Machine::new("equipartition", cores);
        let mut present: Vec<(JobId, usize)> = Vec::new();
        for (id, max_parallelism) in steps {
            let job = JobId(id);
            if let Some(place) = present.iter().position(|&(other, _)| other == job) {
                present.remove(place);
                machine.record(Event::Left { job });
            } else if present.len() < cores {
                present.push((job, max_parallelism));
                machine.arrive(job, max_parallelism);
            }
            let held = |machine: &Machine| -> Vec<_> {
                present.iter().map(|&(job, _)| machine.allocator.held(job)).collect()
            };
            let before = held(&machine);
            let actions: Vec<Action> = machine.decide();
            let maxima: Vec<_> = present.iter().map(|&(_, max)| max).collect();
            let numbers = deal(cores, &maxima);
            let gained: usize = numbers.iter().zip(before).map(|(new, old)| new.saturating_sub(old)).sum();
            prop_assert_eq!(held(&machine), numbers);
            prop_assert_eq!(actions.len(), gained);
            machine.run(3);
        }
    }
}
