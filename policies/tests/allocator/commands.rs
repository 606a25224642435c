//! Jobs that together count as one.

use minos_policies::{Command, CoreId, Event, JobId, Nature, Policy, Rule, UserId};
use proptest::prelude::*;

use crate::machine::{A, B, C, Machine, any_policy, assign, seeded, with_priorities};

const ALL: usize = usize::MAX;

fn command(weight: f64, max_cores: usize) -> Command {
    Command {
        id: 7,
        weight,
        max_cores,
    }
}

fn join(machine: &mut Machine, job: JobId, weight: f64, command: Command, cores: usize) {
    let user = UserId(0);
    machine.record(Event::BelongsToCommand {
        job,
        user,
        weight,
        command,
    });
    machine.start(job, cores);
}

/// Starts hungry jobs from id 10 on.
fn join_hungry(machine: &mut Machine, count: u32, command: Command) {
    (10..10 + count).for_each(|job| join(machine, JobId(job), 1.0, command, ALL));
}

fn make_team(machine: &mut Machine, job: JobId, cores: usize) {
    let nature = Nature::Rigid;
    machine.record(Event::Nature { job, nature });
    machine.demand(job, cores, &[]);
    machine.decide();
}

/// The cores that each job holds in the long run.
fn averages(machine: &mut Machine) -> Vec<f64> {
    machine.run(200);
    machine.run(600).average
}

fn is_near(value: f64, expected: f64) -> bool {
    (value / expected - 1.0).abs() < 0.15
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn command_of_many_gets_one_jobs_share_and_splits_it_evenly(
        name in with_priorities(),
        cores in 1..=24_usize,
        members in 1..=12_u32,
    ) {
        let mut machine = Machine::new(name, cores);
        join(&mut machine, B, 1.0, command(1.0, ALL), 0);
        join_hungry(&mut machine, members, command(1.0, ALL));
        machine.start(A, ALL);
        let (average, half) = (averages(&mut machine), cores as f64 / 2.0);
        prop_assert!(is_near(average[0], half), "{}", average[0]);
        let parts = &average[10..10 + members as usize];
        prop_assert!(parts.iter().all(|&it| is_near(it, half / f64::from(members))), "{parts:?}");
    }

    #[test]
    fn members_take_turns_within_the_limit_and_leave_the_rest_free(
        name in any_policy(),
        limit in 1..=3_usize,
        members in 4..=6_u32,
    ) {
        let mut machine = Machine::new(name, 16);
        join_hungry(&mut machine, members, command(1.0, limit));
        let average = averages(&mut machine);
        prop_assert!((average.iter().sum::<f64>() - limit as f64).abs() < 1e-9);
        let parts = &average[10..10 + members as usize];
        prop_assert!(parts.iter().all(|&it| is_near(it, limit as f64 / f64::from(members))), "{parts:?}");
    }

    #[test]
    fn command_leaves_another_users_share_alone(name in with_priorities(), members in 1..=20_u32) {
        let mut machine = Machine::new(name, 8);
        join_hungry(&mut machine, members, command(100.0, ALL));
        // The same number, and yet another command.
        let (user, weight, command) = (UserId(1), 1.0, command(0.01, ALL));
        machine.record(Event::BelongsToCommand { job: A, user, weight, command });
        machine.start(A, ALL);
        prop_assert!(is_near(averages(&mut machine)[0], 4.0));
    }
}

#[test]
fn command_has_its_weight_among_jobs_and_members_theirs_within_it() {
    let mut machine = Machine::new("dyn-aff", 16);
    machine.start(A, ALL);
    join(&mut machine, B, 1.0, command(3.0, ALL), ALL);
    join(&mut machine, C, 2.0, command(3.0, ALL), ALL);
    machine.run(400);
    assert_eq!(machine.held([A, B, C]), [4, 4, 8]);
}

#[test]
fn member_that_wants_nothing_costs_the_others_nothing_under_any_policy() {
    for policy in Policy::all() {
        let mut machine = Machine::new(policy.name(), 8);
        join(&mut machine, A, 100.0, command(1.0, ALL), 0);
        join(&mut machine, B, 1.0, command(1.0, ALL), ALL);
        assert_eq!(machine.held([A, B]), [0, 8], "{policy}");
        assert_eq!(machine.run(100).actions, []);
    }
}

#[test]
fn command_of_one_keeps_its_idle_cores_under_equipartition() {
    let mut machine = Machine::new("equipartition", 4);
    join(&mut machine, A, 1.0, command(1.0, ALL), 0);
    join(&mut machine, B, 1.0, command(1.0, ALL), ALL);
    machine.record(Event::Left { job: B });
    machine.decide();
    assert_eq!(machine.held([A]), [4]);
}

#[test]
fn command_at_its_limit_passes_its_own_idle_core_on() {
    let mut machine = Machine::new("dynamic", 8);
    join(&mut machine, A, 1.0, command(1.0, 2), 2);
    machine.idle(1);
    join(&mut machine, B, 1.0, command(1.0, 2), 0);
    machine.demand(B, 1, &[]);
    assert_eq!(machine.decide(), [assign(1, Some(A), B, None, Rule::D2)]);
}

#[test]
fn command_at_its_limit_has_successors_for_its_own_cores_only() {
    let mut machine = Machine::new("dyn-aff", 4);
    machine.start(C, 2);
    join(&mut machine, A, 1.0, command(1.0, 2), 1);
    join(&mut machine, B, 1.0, command(1.0, 2), 1);
    machine.demand(B, 2, &[(5, 0)]);
    machine.decide();
    let named = Vec::from_iter(machine.forecast().iter().map(|it| (it.core, it.job)));
    assert_eq!(named, [(CoreId(2), B)]);
}

#[test]
fn lower_limit_from_a_late_member_holds_for_all() {
    let mut machine = Machine::new("dyn-aff", 8);
    join(&mut machine, A, 1.0, command(1.0, ALL), ALL);
    join(&mut machine, B, 1.0, command(1.0, 3), 0);
    assert_eq!(machine.held([A, B]), [3, 0]);
}

#[test]
fn teams_of_one_command_get_one_jobs_core_time() {
    let mut machine = Machine::new("dyn-aff", 4);
    machine.start(A, ALL);
    for job in [10, 11, 12].map(JobId) {
        join(&mut machine, job, 1.0, command(1.0, ALL), 0);
        make_team(&mut machine, job, 4);
    }
    let average = averages(&mut machine);
    assert!(is_near(average[0], 2.0), "{}", average[0]);
    assert!(
        average[10..13].iter().all(|&it| is_near(it, 2.0 / 3.0)),
        "{:?}",
        &average[10..13]
    );
}

#[test]
fn team_takes_turns_with_a_fellow_member_within_the_limit() {
    let mut machine = Machine::new("dyn-aff", 16);
    join(&mut machine, A, 1.0, command(1.0, 4), ALL);
    join(&mut machine, B, 1.0, command(1.0, 4), 0);
    make_team(&mut machine, B, 4);
    let average = averages(&mut machine);
    assert!(
        average[..2].iter().all(|&it| is_near(it, 2.0)),
        "{:?}",
        &average[..2]
    );
}
