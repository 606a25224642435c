//! All-or-nothing demand.

use minos_policies::{Action, Event, JobId, Nature, Policy, Rule, UserId};

use crate::machine::{A, B, C, Machine, set};

const LONG: u64 = 1500;

impl Machine {
    fn behave(&mut self, job: JobId, nature: Nature, cores: usize) -> Vec<Action> {
        self.record(Event::Nature { job, nature });
        self.demand(job, cores, &[]);
        self.decide()
    }

    fn start_as(&mut self, job: JobId, nature: Nature, cores: usize) -> Vec<Action> {
        self.arrive(job, usize::MAX);
        self.behave(job, nature, cores)
    }

    fn belong(&mut self, job: JobId, user: u32, weight: f64) {
        let user = UserId(user);
        self.record(Event::Belongs { job, user, weight });
    }
}

#[track_caller]
fn assert_near(found: &[f64], expected: &[f64]) {
    let is_near = |(found, expected): (&f64, &f64)| (found / expected - 1.0).abs() < 0.1;
    let found = &found[..expected.len()];
    assert!(found.iter().zip(expected).all(is_near), "{found:?}");
}

#[test]
fn two_wide_teams_alternate_in_equal_turns_under_every_policy() {
    for policy in Policy::all() {
        let mut machine = Machine::new(policy.name(), 16);
        machine.start_as(A, Nature::Rigid, 16);
        machine.start_as(B, Nature::Rigid, 16);
        let run = machine.run(LONG);
        assert_near(&run.average, &[8.0, 8.0]);
        let is_turn = |it: &&Action| {
            matches!(
                it,
                Action::Assign {
                    rule: Rule::Turn,
                    ..
                }
            )
        };
        let turns = run.actions.iter().filter(is_turn).count() as u64 / 16;
        assert!((LONG / 6..=LONG / 3).contains(&turns), "{policy}: {turns}");
    }
}

#[test]
fn team_and_hungry_job_get_equal_core_time() {
    for policy in Policy::all() {
        for (cores, width) in [(2, 2), (16, 16), (16, 12), (16, 9), (256, 200)] {
            let mut machine = Machine::new(policy.name(), cores);
            machine.start(A, cores);
            machine.start_as(B, Nature::Rigid, width);
            assert_near(&machine.run(LONG).average, &[cores as f64 / 2.0; 2]);
        }
    }
}

#[test]
fn team_within_its_share_is_never_interrupted() {
    let mut machine = Machine::new("dyn-aff", 16);
    machine.start(A, 16);
    machine.start_as(B, Nature::Rigid, 8);
    assert_eq!(machine.held([A, B]), [8, 8]);
    assert_eq!(machine.run(LONG).actions, []);
}

#[test]
fn team_beyond_an_equal_share_keeps_what_nobody_else_wants() {
    let mut machine = Machine::new("dyn-aff", 16);
    machine.start(A, 3);
    machine.start_as(B, Nature::Rigid, 13);
    assert_eq!(machine.held([A, B]), [3, 13]);
    assert_eq!(machine.allocator.next_deadline(), None);
}

#[test]
fn cores_left_over_by_a_turn_go_to_others() {
    let mut machine = Machine::new("dyn-aff", 16);
    machine.start_as(A, Nature::Rigid, 10);
    machine.start_as(B, Nature::Rigid, 10);
    machine.start(C, 16);
    for _ in 0..100 {
        machine.run(1);
        let held = machine.held([A, B, C]);
        assert!(
            [[10, 0, 6], [0, 10, 6], [0, 0, 16]].contains(&held),
            "{held:?}"
        );
    }
}

#[test]
fn next_team_starts_as_soon_as_the_first_turns_serial_or_leaves() {
    let mut machine = Machine::new("dyn-aff", 4);
    machine.start_as(A, Nature::Rigid, 4);
    machine.start_as(B, Nature::Rigid, 4);
    assert_eq!(machine.held([A, B]), [4, 0]);
    let mut left = machine.clone();
    left.record(Event::Left { job: A });
    left.decide();
    assert_eq!(left.held([A, B]), [0, 4]);
    machine.behave(A, Nature::Unstoppable, 1);
    assert_eq!(machine.held([A, B]), [0, 4]);
}

#[test]
fn serial_job_and_machine_wide_team_each_run_about_half_of_the_time() {
    for cores in [2, 16] {
        let mut machine = Machine::new("dyn-aff", cores);
        machine.start(A, 1);
        machine.start_as(B, Nature::Rigid, cores);
        assert_near(&machine.run(LONG).average, &[0.5, cores as f64 / 2.0]);
    }
}

#[test]
fn team_waits_for_a_job_that_cannot_stop_only_if_that_job_is_confined() {
    for (width, expected) in [(16, 16.0), (14, 8.0)] {
        let mut machine = Machine::new("dyn-aff", 16);
        machine.start_as(A, Nature::Unstoppable, 16);
        machine.start_as(B, Nature::Rigid, width);
        assert_near(&machine.run(LONG).average[1..], &[expected]);
    }
}

#[test]
fn turns_follow_weights() {
    let mut machine = Machine::new("dyn-aff", 8);
    machine.belong(A, 0, 3.0);
    machine.start_as(A, Nature::Rigid, 8);
    machine.start_as(B, Nature::Rigid, 8);
    assert_near(&machine.run(LONG).average, &[6.0, 2.0]);
}

#[test]
fn user_with_more_teams_gets_no_more_time() {
    let mut machine = Machine::new("dyn-aff", 8);
    for (job, user) in [(A, 1), (B, 2), (C, 2)] {
        machine.belong(job, user, 1.0);
        machine.start_as(job, Nature::Rigid, 8);
    }
    assert_near(&machine.run(LONG).average, &[4.0, 2.0, 2.0]);
}

#[test]
fn team_that_rejoins_after_each_turn_gains_nothing() {
    let mut machine = Machine::new("dyn-aff", 4);
    for job in 0..4 {
        machine.belong(JobId(job), job, 1.0);
        machine.start_as(JobId(job), Nature::Rigid, 4);
    }
    let mut quanta_held = 0;
    for _ in 0..LONG {
        let had_turn = machine.held([A]) == [4];
        quanta_held += u64::from(had_turn);
        machine.run(1);
        if had_turn && machine.held([A]) == [0] {
            machine.record(Event::Left { job: A });
            machine.belong(A, 0, 1.0);
            machine.start_as(A, Nature::Rigid, 4);
        }
    }
    assert!((1..LONG * 28 / 100).contains(&quanta_held), "{quanta_held}");
}

#[test]
fn job_that_seldom_uses_its_cores_cannot_keep_a_team_waiting() {
    let mut machine = Machine::new("dyn-aff", 4);
    machine.start(A, 0);
    machine.start_as(B, Nature::Rigid, 4);
    let mut team = 0.0;
    for _ in 0..LONG {
        machine.behave(A, Nature::Flexible, 4);
        for core in (0..4)
            .filter(|&core| machine.owners[core] == Some(A))
            .collect::<Vec<_>>()
        {
            machine.idle(core as u32);
        }
        machine.behave(A, Nature::Flexible, 0);
        team += machine.run(1).average[1] / LONG as f64;
    }
    assert!(team > 1.2, "{team}");
}

#[test]
fn teams_on_separate_cores_run_together_and_on_shared_ones_in_turns() {
    let mut machine = Machine::new("dyn-aff", 16);
    for (job, cores) in [(A, 0..8), (B, 8..16), (C, 8..16)] {
        let allowed = &set(cores);
        machine.record(Event::Arrived {
            job,
            max_parallelism: 8,
            allowed,
        });
        machine.behave(job, Nature::Rigid, 8);
    }
    assert_near(&machine.run(LONG).average, &[8.0, 4.0, 4.0]);
}

#[test]
fn confined_teams_share_their_cores_on_an_empty_machine() {
    let mut machine = Machine::new("dyn-aff", 16);
    for (job, nature) in [
        (A, Nature::Rigid),
        (B, Nature::Rigid),
        (C, Nature::Flexible),
    ] {
        let allowed = &set(0..4);
        machine.record(Event::Arrived {
            job,
            max_parallelism: 4,
            allowed,
        });
        machine.behave(job, nature, 4);
    }
    assert_near(&machine.run(LONG).average, &[4.0 / 3.0; 3]);
}

#[test]
fn narrow_team_cannot_keep_a_wide_one_waiting() {
    let mut machine = Machine::new("dyn-aff", 16);
    machine.start_as(A, Nature::Rigid, 4);
    machine.start_as(B, Nature::Rigid, 16);
    // Their shares are 4 and 12, and each gets 4/7 of that.
    assert_near(&machine.run(LONG).average, &[16.0 / 7.0, 48.0 / 7.0]);
}

#[test]
fn user_with_hundreds_of_teams_gets_half_of_the_machine() {
    for nature in [Nature::Flexible, Nature::Rigid] {
        let mut machine = Machine::new("dyn-aff", 16);
        machine.start_as(A, nature, 16);
        for job in (1..=200).map(JobId) {
            machine.belong(job, 2, 1.0);
            machine.start_as(job, Nature::Rigid, 16);
        }
        let average = machine.run(LONG).average;
        assert_near(&average, &[8.0]);
        assert!(average[1..=200].iter().all(|&cores| cores > 0.0));
    }
}

#[test]
fn team_gets_turns_although_a_sibling_uses_their_users_whole_share() {
    let mut machine = Machine::new("dyn-aff", 16);
    machine.start(A, 16);
    for (job, nature) in [(B, Nature::Flexible), (C, Nature::Rigid)] {
        machine.belong(job, 2, 1.0);
        machine.start_as(job, nature, 16);
    }
    let average = machine.run(LONG).average;
    assert!(average[0] > 7.2 && average[2] > 1.0, "{:?}", &average[..3]);
}

#[test]
fn extreme_weights_of_one_users_teams_keep_no_other_user_waiting() {
    for head_start in 0..30 {
        let mut machine = Machine::new("dyn-aff", 16);
        for (job, weight) in [(B, 100.0), (C, 0.01)] {
            machine.belong(job, 2, weight);
            machine.start_as(job, Nature::Rigid, 16);
        }
        machine.run(head_start + 1);
        machine.start(A, 16);
        assert!(machine.run(8).average[0] > 0.0, "{head_start}");
    }
}

#[test]
fn among_many_jobs_a_change_of_turn_is_put_off_only_briefly() {
    let mut machine = Machine::new("dyn-aff", 4);
    (2..1000).for_each(|job| machine.arrive(JobId(job), 1));
    machine.start_as(A, Nature::Rigid, 4);
    machine.start_as(B, Nature::Rigid, 4);
    machine.behave(A, Nature::Rigid, 0);
    assert_eq!(machine.held([B]), [0]);
    let deadline = machine.allocator.next_deadline().unwrap();
    assert!(deadline.0 <= 2_000_000);
    machine.now = deadline;
    machine.decide();
    assert_eq!(machine.held([A, B]), [0, 4]);
}
