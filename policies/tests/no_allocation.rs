//! Recording and deciding stay off the heap once the jobs have arrived.

use std::time::Duration;

use allocation_counter::measure;
use minos_policies::{
    Allocator, Command, CoreId, CoreSet, Event, Gaps, JobId, Policy, Settings, Time, Topology,
    UserId, Waiting, WorkerId,
};

#[test]
fn busy_machine_of_1024_cores_and_256_jobs_allocates_nothing() {
    for &policy in Policy::all() {
        let topology = Topology::uniform(4, 16, 8, 2);
        let mut allocator = Allocator::with_topology(policy, topology, Settings::default());
        let (allowed, mut actions) = (&CoreSet::full(1024), Vec::with_capacity(4096));
        let arrive = |job: JobId| {
            let (user, weight) = (UserId(job.0 % 5), f64::from(1 + job.0 % 3));
            allocator.record(Time(0), Event::Belongs { job, user, weight });
            if job.0 >= 128 {
                let id = u64::from(job.0 % 3);
                let command = Command {
                    id,
                    weight,
                    max_cores: [usize::MAX, 4, 40][id as usize],
                };
                allocator.record(
                    Time(0),
                    Event::BelongsToCommand {
                        job,
                        user,
                        weight,
                        command,
                    },
                );
            }
            let max_parallelism = 1024;
            allocator.record(
                Time(0),
                Event::Arrived {
                    job,
                    max_parallelism,
                    allowed,
                },
            );
        };
        let arrivals = measure(|| (0..256).map(JobId).for_each(arrive));
        assert!(arrivals.count_total > 0, "the counter counts");
        let mut moves = 0;
        let take_step = |step: u32| {
            let (now, job) = (Time(u64::from(step) * 50_000), JobId(step * 7 % 256));
            let core = CoreId(step * 37 % 1024);
            let waiting = &[0, 1, 2, 3].map(|it| Waiting {
                has_thread: it % 2 == 0,
                worker: WorkerId(it),
                last_core: Some(CoreId((step + it * 300) % 1024)),
            });
            for event in [
                Event::Demand {
                    job,
                    cores: step as usize % 19,
                    waiting,
                },
                Event::Idled {
                    job,
                    gaps: &Gaps([step; Gaps::BUCKETS]),
                },
                Event::Switched {
                    job,
                    took: Duration::from_micros(4),
                },
                match step % 4 {
                    0 => Event::WillingToYield { core },
                    1 => Event::Released { core },
                    2 => Event::Reclaimed { core },
                    _ => Event::Running {
                        core,
                        worker: WorkerId(1),
                    },
                },
            ] {
                allocator.record(now, event);
            }
            allocator.decide(now, &mut actions);
            moves += actions.drain(..).count();
        };
        let steps = measure(|| (0..4000).for_each(take_step));
        assert_eq!(steps.count_total, 0, "{policy}");
        assert!(moves > 1500, "{policy} moved only {moves} cores");
    }
}
