//! Section 5.3, and forecasts.

use minos_policies::{CoreId, Event, JobId, Rule, Successor, Waiting, WorkerId};

use crate::machine::{A, B, C, Machine, QUANTUM, assign};

/// A holds cores 0 to 2, and B the `rival` cores after them. A's worker 9 loses core 0 and waits,
/// behind a more critical one, while B asks too.
fn core_of_a_waiting_task_falls_free(name: &str, rival: usize) -> Machine {
    let mut machine = Machine::new(name, 3 + rival);
    machine.arrive(B, usize::MAX);
    machine.start(A, 3);
    machine.demand(B, rival, &[]);
    machine.decide();
    machine.record(Event::Running {
        core: CoreId(0),
        worker: WorkerId(9),
    });
    machine.record(Event::Released { core: CoreId(0) });
    machine.demand(A, 3, &[(8, 1), (9, 0)]);
    machine.demand(B, rival + 1, &[(4, 3)]);
    machine
}

#[test]
fn a1_activates_the_last_task_when_its_priority_is_as_high_as_any() {
    for name in ["dyn-aff", "dyn-aff-delay"] {
        let mut machine = core_of_a_waiting_task_falls_free(name, 2);
        assert_eq!(machine.decide(), [assign(0, None, A, Some(9), Rule::A1)]);
    }
    let mut machine = core_of_a_waiting_task_falls_free("dynamic", 2);
    assert_eq!(machine.decide(), [assign(0, None, B, Some(4), Rule::D1)]);
}

#[test]
fn a1_gives_way_to_a_higher_priority() {
    let mut machine = core_of_a_waiting_task_falls_free("dyn-aff", 1);
    assert_eq!(machine.decide(), [assign(0, None, B, Some(4), Rule::D1)]);
}

#[test]
fn a1_passes_over_a_last_task_that_is_active_elsewhere() {
    let mut machine = core_of_a_waiting_task_falls_free("dyn-aff", 2);
    machine.record(Event::Running {
        core: CoreId(1),
        worker: WorkerId(9),
    });
    assert_eq!(machine.decide(), [assign(0, None, B, Some(4), Rule::D1)]);
}

/// A's worker 9 has lost core 1 to B's worker 4, and waits behind a more critical one.
fn core_is_lent(name: &str, has_thread: bool) -> Machine {
    let mut machine = Machine::new(name, 2);
    let run = |machine: &mut Machine, worker| {
        let (core, worker) = (CoreId(1), WorkerId(worker));
        machine.record(Event::Running { core, worker });
    };
    machine.start(A, 2);
    run(&mut machine, 9);
    machine.start(B, 1);
    run(&mut machine, 4);
    let waiting = &[(8, 0), (9, 1)].map(|(worker, core)| Waiting {
        worker: WorkerId(worker),
        last_core: Some(CoreId(core)),
        has_thread,
    });
    machine.record(Event::Demand {
        job: A,
        cores: 2,
        waiting,
    });
    machine
}

#[test]
fn a1_gives_a_willing_core_back_to_the_task_that_lost_it() {
    let mut machine = core_is_lent("dyn-aff", true);
    assert_eq!(machine.forecast(), [successor(1, A, 9, Rule::A1)]);
    machine.idle(1);
    assert_eq!(machine.decide(), [assign(1, Some(B), A, Some(9), Rule::A1)]);
}

#[test]
fn only_adaptive_prefers_a_last_worker_that_has_no_thread() {
    for (name, worker) in [("dyn-aff", 8), ("dyn-aff-delay", 8), ("adaptive", 9)] {
        let mut machine = core_is_lent(name, false);
        assert_eq!(machine.forecast()[0].worker, WorkerId(worker));
        machine.idle(1);
        let expected = assign(1, Some(B), A, Some(worker), Rule::D2);
        assert_eq!(machine.decide(), [expected]);
    }
}

#[test]
fn a1_chooses_the_worker_for_a_preempted_core() {
    for (name, worker) in [("dynamic", 3), ("dyn-aff", 4)] {
        let mut machine = core_is_lent(name, true);
        machine.idle(1);
        machine.decide();
        machine.demand(B, 1, &[(3, 0), (4, 1)]);
        let expected = assign(1, Some(A), B, Some(worker), Rule::D3);
        assert_eq!(machine.decide(), [expected]);
    }
}

#[test]
fn a1_does_not_mistake_a_new_job_for_the_one_that_had_its_id() {
    let mut machine = Machine::new("dyn-aff", 1);
    machine.start(A, 1);
    machine.record(Event::Running {
        core: CoreId(0),
        worker: WorkerId(9),
    });
    machine.record(Event::Left { job: A });
    machine.arrive(A, 1);
    machine.demand(A, 1, &[(8, 5), (9, 5)]);
    assert_eq!(machine.decide(), [assign(0, None, A, Some(8), Rule::D1)]);
}

#[test]
fn a2_assigns_each_desired_processor_that_is_available() {
    let mut machine = Machine::new("dyn-aff", 6);
    machine.start(A, 2);
    machine.idle(1);
    machine.arrive(B, 6);
    machine.demand(B, 2, &[(7, 1), (8, 4)]);
    let expected = [
        assign(1, Some(A), B, Some(7), Rule::A2),
        assign(4, None, B, Some(8), Rule::A2),
    ];
    assert_eq!(machine.decide(), expected);
}

#[test]
fn a2_never_preempts_useful_work() {
    let mut machine = Machine::new("dyn-aff", 4);
    machine.start(A, 3);
    machine.arrive(B, 4);
    machine.demand(B, 1, &[(7, 0)]);
    assert_eq!(machine.decide(), [assign(3, None, B, Some(7), Rule::D1)]);
}

#[test]
fn nopri_applies_a1_regardless_of_priority() {
    let mut machine = core_of_a_waiting_task_falls_free("dyn-aff-nopri", 1);
    assert_eq!(machine.decide(), [assign(0, None, A, Some(9), Rule::A1)]);
}

#[test]
fn nopri_ignores_d3() {
    let mut machine = Machine::new("dyn-aff-nopri", 4);
    machine.start_hungry(2);
    assert_eq!(machine.run(100).wake_ups, 0);
    machine.decide();
    assert_eq!(machine.held([A, B]), [4, 0]);
}

fn successor(core: u32, job: JobId, worker: u32, rule: Rule) -> Successor {
    Successor {
        core: CoreId(core),
        job,
        worker: WorkerId(worker),
        rule,
    }
}

#[test]
fn forecast_has_one_desired_processor_under_the_papers_rules() {
    let forecast = |name| {
        let mut machine = Machine::new(name, 6);
        machine.start_hungry(2);
        machine.demand(B, 5, &[(7, 1), (8, 2), (9, 4)]);
        machine.forecast()
    };
    assert_eq!(
        forecast("dyn-aff"),
        [successor(1, B, 7, Rule::A2), successor(0, B, 8, Rule::D2)]
    );
    assert_eq!(
        forecast("adaptive"),
        [successor(1, B, 7, Rule::A2), successor(2, B, 8, Rule::A2)]
    );
    assert_eq!(
        forecast("dynamic"),
        [successor(0, B, 7, Rule::D2), successor(1, B, 8, Rule::D2)]
    );
    assert_eq!(forecast("equipartition"), []);
}

#[test]
fn forecast_lets_nobody_jump_the_queue() {
    let mut machine = Machine::new("dyn-aff", 5);
    for (job, cores) in [(A, 2), (B, 2), (C, 1)] {
        machine.start(job, cores);
    }
    machine.demand(B, 5, &[(1, 0), (2, 1)]);
    machine.demand(C, 2, &[(3, 2)]);
    assert_eq!(
        machine.forecast(),
        [successor(2, C, 3, Rule::A2), successor(4, B, 1, Rule::D2)]
    );
}

#[test]
fn a_hand_over_moves_the_core_with_no_action() {
    let mut machine = Machine::new("dyn-aff", 2);
    machine.start_hungry(2);
    machine.demand(B, 2, &[(7, 0)]);
    machine.record(Event::HandedOver {
        core: CoreId(0),
        to: B,
        worker: WorkerId(7),
    });
    machine.demand(A, 0, &[]);
    assert_eq!(machine.decide(), []);
    assert_eq!(machine.held([A, B]), [0, 2]);
}

#[test]
fn a_late_forecast_uses_the_priorities_of_its_own_time() {
    let mut machine = Machine::new("dyn-aff", 6);
    for job in [A, B, C] {
        machine.start(job, 2);
    }
    // C earns a sliver of credit that no review has seen yet.
    machine.idle(4);
    machine.now.0 += QUANTUM / 4;
    machine.record(Event::Reclaimed { core: CoreId(4) });
    machine.demand(B, 3, &[(1, 0)]);
    machine.demand(C, 3, &[(2, 0)]);
    assert_eq!(machine.forecast()[0], successor(0, B, 1, Rule::A2));

    machine.now.0 += QUANTUM;
    assert_eq!(machine.forecast()[0], successor(0, C, 2, Rule::A2));
    machine.idle(0);
    assert_eq!(machine.decide(), [assign(0, Some(A), C, Some(2), Rule::A2)]);
}
