//! Credit and rotation.

use std::time::Duration;

use minos_policies::{Action, Event, JobId, Policy, Rule, Settings, Time};
use proptest::prelude::*;

use crate::machine::{A, B, C, Machine, QUANTUM, any_policy, seeded, with_priorities};

/// Small machines are where one core more or less matters most.
fn cores_from(least: usize) -> impl Strategy<Value = usize> {
    prop_oneof![least..=12, least..=256]
}

/// The largest relative distance of any job's average from `share`.
fn unfairness(averages: &[f64], share: f64) -> f64 {
    averages
        .iter()
        .map(|average| (average / share - 1.0).abs())
        .fold(0.0, f64::max)
}

/// A wants everything. For 50 quanta B works on one core and holds on to `cores / 2`, offering
/// the others or not. Then it wants everything too.
fn after_a_serial_phase(name: &str, cores: usize, offers: bool) -> Machine {
    let mut machine = Machine::new(name, cores);
    machine.start_hungry(2);
    let spare = (0..cores as u32)
        .filter(|&core| machine.owners[core as usize] == Some(B))
        .skip(1);
    for core in spare.filter(|_| offers).collect::<Vec<_>>() {
        machine.idle(core);
    }
    machine.demand(B, 1, &[]);
    machine.decide();
    machine.run(50);
    machine.demand(B, cores, &[]);
    machine.decide();
    machine
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn equally_hungry_jobs_get_equal_shares(
        name in with_priorities(),
        cores in cores_from(1),
        gaps in prop::collection::vec(0..40_u64, 2..12),
        idle_jobs in prop_oneof![Just(0), 0..20_u32],
    ) {
        let mut machine = Machine::new(name, cores);
        for idle in 0..idle_jobs {
            machine.start(JobId(100 + idle), 0);
        }
        for (job, &gap) in gaps.iter().enumerate() {
            machine.start(JobId(job as u32), cores);
            machine.run(gap);
        }
        machine.run(100);
        let averages = &machine.run(600).average[..gaps.len()];
        let share = cores as f64 / gaps.len() as f64;
        prop_assert!(unfairness(averages, share) < 0.05, "{averages:?}");
    }

    #[test]
    fn with_more_jobs_than_cores_all_get_equal_turns(
        name in any_policy(),
        (cores, jobs) in cores_from(1).prop_flat_map(|cores| (Just(cores), cores + 1..=2 * cores + 8)),
    ) {
        let mut machine = Machine::new(name, cores);
        machine.start_hungry(jobs);
        let run = machine.run(if cores > 12 { 200 } else { 600 });
        let averages = &run.average[..jobs];
        prop_assert!(unfairness(averages, cores as f64 / jobs as f64) < 0.05, "{averages:?}");
        let rotation = |action: &Action| matches!(action, Action::Assign { rule: Rule::Rotation, .. });
        prop_assert!(run.actions.iter().all(rotation));
    }

    #[test]
    fn no_past_keeps_a_job_waiting_long(
        name in any_policy(),
        cores in 1..=8_usize,
        latecomers in 1..=16_usize,
    ) {
        let mut machine = Machine::new(name, cores);
        let jobs = cores + latecomers;
        for job in 0..jobs {
            machine.start(JobId(job as u32), usize::from(job < cores));
        }
        machine.run(500);
        for job in cores..jobs {
            machine.demand(JobId(job as u32), cores, &[]);
        }
        machine.decide();
        for _ in 0..10 {
            let run = machine.run(2 * jobs.div_ceil(cores) as u64 + 4);
            prop_assert!(run.average[..jobs].iter().all(|&average| average > 0.0), "{:?}", &run.average[..jobs]);
        }
    }

    #[test]
    fn a_frugal_job_bursts_above_its_share_for_a_while(name in with_priorities(), cores in cores_from(4)) {
        let mut machine = after_a_serial_phase(name, cores, true);
        prop_assert!(machine.allocator.credit(B) > 0.0);
        prop_assert!(machine.allocator.held(B) > cores.div_ceil(2));
        prop_assert!(machine.allocator.held(A) >= cores / 4);
        machine.run(200);
        prop_assert!(unfairness(&machine.run(100).average[..2], cores as f64 / 2.0) < 0.02);
    }

    #[test]
    fn a_hoarder_gains_nothing(name in with_priorities(), cores in cores_from(4)) {
        let later = |offers| after_a_serial_phase(name, cores, offers).run(50).average[1];
        let (hoarder, honest) = (later(false), later(true));
        prop_assert!(hoarder < honest, "{hoarder} against {honest}");
        prop_assert!(hoarder <= cores.div_ceil(2) as f64);
    }

    #[test]
    fn overstating_demand_wins_no_more_than_the_fair_share(name in with_priorities(), cores in cores_from(1)) {
        let mut machine = Machine::new(name, cores);
        machine.start(A, usize::MAX);
        machine.start(B, cores.div_ceil(2));
        prop_assert!(machine.run(400).average[0] < 1.02 * cores as f64 / 2.0);
    }

    #[test]
    fn a_newcomer_gets_its_fair_share_at_once(
        name in with_priorities(),
        cores in cores_from(1),
        jobs in 1..6_usize,
        past in prop::collection::vec((0..6_u32, 0..300_usize, 0..60_u64), 0..12),
    ) {
        let mut machine = Machine::new(name, cores);
        for job in 0..jobs as u32 {
            machine.start(JobId(job), 0);
        }
        for (job, demand, quanta) in past {
            machine.demand(JobId(job), demand, &[]);
            machine.decide();
            machine.run(quanta);
        }
        machine.start(JobId(9), cores);
        prop_assert!(machine.allocator.held(JobId(9)) >= cores / (jobs + 1));
    }

    #[test]
    fn steady_jobs_are_preempted_at_most_once_a_quantum(
        name in with_priorities(),
        cores in cores_from(1),
        jobs in 2..=3_usize,
    ) {
        let mut machine = Machine::new(name, cores);
        machine.start_hungry(jobs);
        machine.run(50);
        let run = machine.run(100);
        let most = if cores % jobs == 0 { 0 } else { 100 };
        prop_assert!(run.actions.len() <= most && run.wake_ups <= most as u64, "{:?}", run.actions);
    }
}

#[test]
fn a_core_that_is_willing_to_yield_is_not_charged() {
    let mut machine = Machine::new("dynamic", 4);
    machine.start(A, 2);
    machine.start(B, 2);
    machine.idle(0);
    machine.run(32);
    machine.decide();
    // One core under the fair share, for one time constant.
    let expected = 4.0 * (1.0 - (-1.0_f64).exp());
    assert!((machine.allocator.credit(A) - expected).abs() < 1e-9);
    assert!(machine.allocator.credit(B).abs() < 1e-9);
}

#[test]
fn credit_is_bounded_and_decays() {
    let mut machine = Machine::new("dynamic", 4);
    machine.start(A, 0);
    machine.start(B, 2);
    machine.run(1_000_000);
    machine.demand(A, 2, &[]);
    machine.decide();
    assert!((machine.allocator.credit(A) - 8.0).abs() < 1e-9);
    machine.run(320);
    machine.decide();
    assert!(machine.allocator.credit(A) < 0.001);
}

#[test]
fn a_stream_of_newcomers_starves_nobody() {
    for policy in Policy::all() {
        let mut machine = Machine::new(policy.name(), 1);
        machine.start(A, 1);
        machine.run(100);
        let mut held = 0;
        for _ in 0..100 {
            machine.record(Event::Left { job: B });
            machine.start(B, 1);
            held += machine.allocator.held(A);
            machine.now.0 += QUANTUM / 2;
        }
        assert!(held > 0, "{policy}");
    }
}

#[test]
fn the_quantum_scales_every_time_constant() {
    let history = |scale: u64| {
        let quantum = Duration::from_nanos(QUANTUM * scale);
        let mut machine = Machine::with(
            Policy::default(),
            8,
            Settings {
                quantum,
                ..Settings::default()
            },
        );
        machine.start(A, 8);
        machine.start(B, 1);
        machine.now = Time(40 * QUANTUM * scale);
        machine.demand(B, 8, &[]);
        machine.start(C, 8);
        machine.run(100 * scale).actions
    };
    assert!(!history(1).is_empty());
    assert_eq!(history(1), history(16));
}
