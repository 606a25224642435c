//! Fairness between users, and weights.

use minos_policies::{Event, JobId, UserId};
use proptest::prelude::*;
use proptest::sample::select;

use crate::machine::{A, B, C, Machine, QUANTUM, any_policy, seeded, with_priorities};

const ALL: usize = usize::MAX;

fn preempting() -> impl Strategy<Value = &'static str> {
    any_policy().prop_filter("it has no D.3", |&name| name != "dyn-aff-nopri")
}

fn cores_from(least: usize) -> impl Strategy<Value = usize> {
    prop_oneof![least..=least + 8, least..=256]
}

fn join(machine: &mut Machine, job: JobId, user: u32, weight: f64, cores: usize) {
    let user = UserId(user);
    machine.record(Event::Belongs { job, user, weight });
    machine.start(job, cores);
}

fn is_near(value: f64, expected: f64, tolerance: f64) -> bool {
    (value / expected - 1.0).abs() < tolerance
}

/// The part of the machine that B gets if it leaves and is back after every `period` quanta, and
/// the part that it gets by staying. Its rivals are hungry jobs of user 0.
fn reconnecting(name: &str, cores: usize, rivals: u32, user: u32, period: u64) -> [f64; 2] {
    [true, false].map(|reconnects| {
        let mut machine = Machine::new(name, cores);
        for rival in 0..rivals {
            join(&mut machine, JobId(10 + rival), 0, 1.0, ALL);
        }
        join(&mut machine, B, user, 1.0, ALL);
        let (rounds, mut total) = (300 / period, 0.0);
        for _ in 0..rounds {
            if reconnects {
                machine.record(Event::Left { job: B });
                machine.decide();
                join(&mut machine, B, user, 1.0, ALL);
            }
            total += machine.run(period).average[1];
        }
        total / (rounds as usize * cores) as f64
    })
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn one_job_gets_as_much_as_another_users_fifty(
        name in any_policy(),
        cores in cores_from(1),
        hungry in prop_oneof![Just(50), 1..50_u32],
        comes_first: bool,
    ) {
        // Without D.3, cores move only while there are more jobs than cores.
        let cores = if name == "dyn-aff-nopri" { cores.min(50) } else { cores };
        let mut machine = Machine::new(name, cores);
        for nth in 0..=50 {
            let job = if comes_first { nth } else { 50 - nth };
            join(&mut machine, JobId(job), job.min(1), 1.0, if job <= hungry { ALL } else { 0 });
        }
        machine.run(100);
        let averages = machine.run(400).average;
        prop_assert!(is_near(averages[0], cores as f64 / 2.0, 0.03), "{}", averages[0]);
        let siblings = &averages[1..=hungry as usize];
        prop_assert!(name == "dyn-aff-nopri" || siblings.iter().all(|&it| it > 0.0), "{siblings:?}");
    }

    #[test]
    fn many_users_get_equal_shares_and_so_do_their_jobs(
        name in with_priorities(),
        cores in cores_from(1),
        jobs in prop::collection::vec(1..6_usize, 2..7),
    ) {
        let mut machine = Machine::new(name, cores);
        for (user, &count) in jobs.iter().enumerate() {
            for nth in 0..count {
                join(&mut machine, JobId((user * 10 + nth) as u32), user as u32, 1.0, ALL);
            }
        }
        machine.run(100);
        let averages = machine.run(600).average;
        let share = cores as f64 / jobs.len() as f64;
        for (own, &count) in averages.chunks(10).zip(&jobs) {
            prop_assert!(is_near(own.iter().sum(), share, 0.05), "{own:?}");
            prop_assert!(own[..count].iter().all(|&it| is_near(it, share / count as f64, 0.15)), "{own:?}");
        }
    }

    #[test]
    fn a_user_that_reconnects_gains_nothing(name in preempting(), cores in cores_from(1), period in 1..6_u64) {
        let [looping, staying] = reconnecting(name, cores, 3, 1, period);
        prop_assert!(is_near(looping, staying, 0.05), "{looping} against {staying}");
    }

    #[test]
    fn a_job_that_reconnects_takes_nothing_from_its_siblings(
        name in with_priorities(),
        cores in cores_from(1),
        siblings in 1..6_u32,
        period in 1..6_u64,
    ) {
        let [looping, staying] = reconnecting(name, cores, siblings, 0, period);
        // It may get less, since it can leave just as its turn begins.
        prop_assert!(looping > 0.0 && looping < 1.05 * staying, "{looping} against {staying}");
    }

    #[test]
    fn shares_follow_weights(name in with_priorities(), cores in cores_from(16), weight in 1.0..5.0, of_user: bool) {
        let mut machine = Machine::new(name, cores);
        machine.record(Event::UserWeight { user: UserId(1), weight });
        join(&mut machine, A, 0, 1.0, ALL);
        join(&mut machine, B, u32::from(of_user), weight, ALL);
        machine.run(100);
        let light = machine.run(200).average[0];
        prop_assert!(is_near(light, cores as f64 / (1.0 + weight), 0.05), "{light}");
    }

    #[test]
    fn absurd_weights_starve_nobody(
        name in preempting(),
        cores in 1..=4_usize,
        weights in prop::array::uniform3(select(&[f64::NAN, f64::INFINITY, -1.0, 0.0, 1e300][..])),
        users in 1..=3_u32,
    ) {
        let mut machine = Machine::new(name, cores);
        for (job, weight) in (0..).zip(weights) {
            machine.record(Event::UserWeight { user: UserId(job), weight });
            join(&mut machine, JobId(job), job % users, weight, ALL);
        }
        machine.run(100);
        let averages = &machine.run(200).average[..3];
        prop_assert!(averages.iter().all(|&it| it > 0.0), "{averages:?}");
    }

    #[test]
    fn naming_one_user_and_equal_weights_changes_no_decision(
        name in any_policy(),
        cores in cores_from(1),
        weight in 0.1..10.0,
        steps in prop::collection::vec((0..8_u32, 0..300_usize, 0..9_u64), 1..30),
    ) {
        let (mut plain, mut named) = (Machine::new(name, cores), Machine::new(name, cores));
        named.record(Event::UserWeight { user: UserId(7), weight });
        for (job, demand, quanta) in steps {
            let job = JobId(job);
            named.record(Event::Belongs { job, user: UserId(7), weight });
            prop_assert_eq!(plain.start(job, demand), named.start(job, demand));
            prop_assert_eq!(plain.run(quanta).actions, named.run(quanta).actions);
        }
    }
}

#[test]
fn debt_outlives_a_users_jobs_and_fades() {
    let held_after = |quanta: u64| {
        let mut machine = Machine::new("dynamic", 16);
        join(&mut machine, A, 0, 1.0, 0);
        join(&mut machine, B, 1, 1.0, ALL);
        machine.run(100);
        machine.record(Event::Left { job: B });
        machine.now.0 += quanta * QUANTUM;
        machine.demand(A, ALL, &[]);
        machine.decide();
        join(&mut machine, C, 1, 1.0, ALL);
        machine.allocator.held(C)
    };
    assert_eq!([0, 10, 1000].map(held_after), [4, 4, 8]);
}

#[test]
fn a_running_job_can_change_its_user() {
    let mut machine = Machine::new("equipartition", 12);
    machine.start_hungry(3);
    let (user, weight) = (UserId(u32::MAX), 1.0);
    machine.record(Event::Belongs {
        job: A,
        user,
        weight,
    });
    machine.decide();
    machine.run(200);
    assert_eq!(machine.held([A, B, C]), [6, 3, 3]);
    assert_eq!(machine.run(100).wake_ups, 0);
}

#[test]
fn a_thousand_jobs_take_no_more_than_their_users_half() {
    let mut machine = Machine::new("dyn-aff-delay", 64);
    for job in 0..1000 {
        join(&mut machine, JobId(job), u32::from(job == 999), 1.0, ALL);
    }
    let averages = machine.run(80).average;
    assert!(is_near(averages[999], 32.0, 0.01));
    assert!(averages[..999].iter().all(|&average| average > 0.0));
}
