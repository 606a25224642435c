//! Jobs and cores that come and go, confinement, deadlines and bad input.

use std::time::Duration;

use minos_policies::{
    Action, Allocator, CoreId, CoreSet, Event, JobId, Policy, Settings, Time, WorkerId,
};

use crate::machine::{A, B, C, Machine, QUANTUM, set};

fn under_every_policy(cores: usize) -> impl Iterator<Item = Machine> {
    Policy::all()
        .iter()
        .map(move |policy| Machine::new(policy.name(), cores))
}

#[test]
fn a_dead_jobs_cores_are_reassigned_at_once() {
    for mut machine in under_every_policy(4) {
        machine.start_hungry(2);
        machine.record(Event::Left { job: A });
        machine.decide();
        assert_eq!(machine.held([A, B]), [0, 4]);
    }
}

#[test]
fn a_confined_job_gets_only_cores_that_it_is_allowed() {
    for mut machine in under_every_policy(2048) {
        machine.record(Event::Arrived {
            job: A,
            max_parallelism: 9,
            allowed: &set([2, 4, 2047]),
        });
        machine.demand(A, 9, &[(0, 3)]);
        machine.decide();
        let owned = (0..2048).filter(|&core| machine.owners[core as usize].is_some());
        assert_eq!(set(owned), set([2, 4, 2047]));
        assert_eq!(machine.allocator.asking(), 0);
    }
}

#[test]
fn a_rewritten_cpuset_moves_the_job() {
    for mut machine in under_every_policy(4) {
        machine.arrive(A, 2);
        machine.demand(A, 2, &[]);
        machine.decide();
        machine.record(Event::Arrived {
            job: A,
            max_parallelism: 2,
            allowed: &set([1, 3]),
        });
        assert_eq!(
            machine.decide()[0],
            Action::Withdraw {
                core: CoreId(0),
                from: A
            }
        );
        assert_eq!(machine.owners, [None, Some(A), None, Some(A)]);
    }
}

#[test]
fn a_lower_quota_withdraws_the_surplus() {
    for mut machine in under_every_policy(4) {
        machine.start(A, 4);
        machine.record(Event::Arrived {
            job: A,
            max_parallelism: 1,
            allowed: &CoreSet::full(4),
        });
        machine.decide();
        assert_eq!(machine.owners, [Some(A), None, None, None]);
    }
}

#[test]
fn an_offline_core_is_withdrawn_until_it_returns() {
    for mut machine in under_every_policy(3) {
        machine.start(A, 3);
        machine.record(Event::Online {
            cores: &set([0, 2]),
        });
        assert_eq!(
            machine.decide(),
            [Action::Withdraw {
                core: CoreId(1),
                from: A
            }]
        );
        machine.record(Event::Online {
            cores: &CoreSet::full(3),
        });
        machine.decide();
        assert_eq!(machine.held([A]), [3]);
    }
}

#[test]
fn jobs_confined_to_one_core_take_turns_on_it() {
    for mut machine in under_every_policy(8) {
        for job in [A, B] {
            machine.record(Event::Arrived {
                job,
                max_parallelism: 1,
                allowed: &set([5]),
            });
            machine.demand(job, 1, &[]);
        }
        machine.decide();
        let average = machine.run(100).average;
        assert!(
            average[0] > 0.45 && average[1] > 0.45,
            "{:?}",
            &average[..2]
        );
    }
}

#[test]
fn an_idle_or_uncontended_allocator_has_no_deadline() {
    for mut machine in under_every_policy(4) {
        assert_eq!(machine.allocator.next_deadline(), None);
        machine.start(A, 100);
        assert_eq!(machine.allocator.next_deadline(), None);
        machine.record(Event::Left { job: A });
        machine.start(B, 1);
        machine.start(C, 2);
        assert_eq!(machine.allocator.next_deadline(), None);
    }
}

#[test]
fn a_step_back_in_time_earns_nothing() {
    let mut machine = Machine::new("dynamic", 2);
    machine.start(A, 2);
    machine.start(B, 0);
    machine.run(10);
    machine.decide();
    let credit = machine.allocator.credit(B);
    for now in [9 * QUANTUM, 10 * QUANTUM] {
        machine.now = Time(now);
        assert_eq!(machine.decide(), []);
        assert_eq!(machine.allocator.credit(B), credit);
    }
}

#[test]
fn events_about_unknown_jobs_and_cores_change_nothing() {
    let (job, core, worker) = (JobId(u32::MAX), CoreId(u32::MAX), WorkerId(u32::MAX));
    let allowed = &CoreSet::full(usize::MAX);
    for mut machine in under_every_policy(2) {
        machine.start(A, 2);
        for event in [
            Event::Arrived {
                job,
                max_parallelism: usize::MAX,
                allowed,
            },
            Event::Demand {
                job,
                cores: usize::MAX,
                waiting: &[],
            },
            Event::Running { core, worker },
            Event::WillingToYield { core },
            Event::Reclaimed { core },
            Event::Released { core },
            Event::HandedOver {
                core,
                to: A,
                worker,
            },
            Event::HandedOver {
                core: CoreId(0),
                to: B,
                worker,
            },
            Event::Online { cores: allowed },
            Event::Left { job },
        ] {
            machine.allocator.record(Time(u64::MAX), event);
            assert_eq!(machine.decide(), [], "{event:?}");
            assert_eq!(machine.held([A, B, job]), [2, 0, 0]);
        }
    }
}

#[test]
fn extreme_settings_neither_panic_nor_make_the_driver_spin() {
    for (cores, quantum) in [(0, Duration::ZERO), (1, Duration::ZERO), (1, Duration::MAX)] {
        let mut allocator = Allocator::new(
            Policy::default(),
            cores,
            Settings {
                quantum,
                ..Settings::default()
            },
        );
        for job in [A, B] {
            allocator.record(
                Time(1),
                Event::Arrived {
                    job,
                    max_parallelism: 0,
                    allowed: &set([0]),
                },
            );
            allocator.record(
                Time(2),
                Event::Demand {
                    job,
                    cores: 1,
                    waiting: &[],
                },
            );
        }
        allocator.decide(Time(3), &mut Vec::new());
        assert_eq!(allocator.held(A) + allocator.held(B), cores);
        assert!(allocator.credit(A).is_finite());
        assert!(
            allocator
                .next_deadline()
                .is_none_or(|deadline| deadline > Time(3))
        );
    }
}
