//! The cost of one decision of the allocator, on a small machine and on a large one.

use std::hint::black_box;

use minos_host::clock;
use minos_policies::{Action, Allocator, CoreId, CoreSet, Event, JobId, Policy, Settings, Time};

use super::{Bench, Row};
use crate::Error;

const DECISIONS: u32 = 100_000;

/// Between decisions, so that the periodic review of priorities is part of the cost.
const INTERVAL_NS: u64 = 50_000;

pub(super) fn rows(bench: &Bench<'_>) -> Result<Vec<Row>, Error> {
    let name = "decision at 1024 cores";
    if !bench.policy.follows_demand() {
        return Ok(vec![Row::unavailable(
            name,
            "this policy ignores changes in demand",
        )]);
    }
    let [large, small] = bench.alternate([(1024, 256), (16, 4)], |(cores, jobs)| {
        Ok(cost(bench.policy, cores, jobs))
    })?;
    Ok(vec![
        Row::beside(name, "ns", &large, ("16 cores", &small)).aiming_at(4.0),
    ])
}

/// Nanoseconds per decision. In each, one job offers a core and the next job asks for one more.
fn cost(policy: Policy, cores: usize, jobs: u32) -> f64 {
    let mut allocator = Allocator::new(policy, cores, Settings::default());
    let (allowed, share) = (&CoreSet::full(cores), cores / jobs as usize);
    let mut actions = Vec::new();
    let mut newest = vec![CoreId(0); jobs as usize];
    let demand = |job, cores| Event::Demand {
        job: JobId(job),
        cores,
        waiting: &[],
    };
    let mut decide = |allocator: &mut Allocator, newest: &mut [CoreId], now| {
        allocator.decide(now, &mut actions);
        for action in actions.drain(..) {
            if let Action::Assign { core, to, .. } = action {
                newest[to.0 as usize] = core;
            }
        }
    };
    for job in 0..jobs {
        allocator.record(
            Time(0),
            Event::Arrived {
                job: JobId(job),
                max_parallelism: cores,
                allowed,
            },
        );
        // One core goes round the ring of jobs, and the first has it.
        allocator.record(Time(0), demand(job, share - usize::from(job > 0)));
    }
    decide(&mut allocator, &mut newest, Time(0));
    // A job that takes the slack, so that no core is ever unallocated.
    allocator.record(
        Time(0),
        Event::Arrived {
            job: JobId(jobs),
            max_parallelism: cores,
            allowed,
        },
    );
    allocator.record(Time(0), demand(jobs, jobs as usize - 1));
    newest.push(CoreId(0));
    decide(&mut allocator, &mut newest, Time(0));

    let start = clock::now();
    for turn in 0..DECISIONS {
        let (now, from, to) = (
            Time(u64::from(turn) * INTERVAL_NS),
            turn % jobs,
            (turn + 1) % jobs,
        );
        let core = newest[from as usize];
        allocator.record(now, Event::WillingToYield { core });
        allocator.record(now, demand(from, share - 1));
        allocator.record(now, demand(to, share));
        decide(&mut allocator, &mut newest, now);
        assert_eq!(black_box(allocator.owner(core)), Some(JobId(to)));
    }
    (clock::now() - start) as f64 / f64::from(DECISIONS)
}
