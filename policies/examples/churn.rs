//! Times one job leaving and another arriving, with 100 and with 1,000 hungry jobs present.

use std::time::Instant;

use minos_policies::{Allocator, CoreSet, Event, JobId, Policy, Settings, Time, UserId};

const CORES: usize = 64;
const REPLACEMENTS: u32 = 2000;
/// Virtual time between replacements, so that the reviews of each quantum are counted too.
const GAP_NANOS: u64 = 200_000;

fn micros_per_job(jobs: u32, users: u32) -> f64 {
    let mut allocator = Allocator::new(Policy::default(), CORES, Settings::default());
    let (allowed, mut actions) = (&CoreSet::full(CORES), Vec::new());
    let mut replace = |nth: u32| {
        let (now, job) = (Time(u64::from(nth) * GAP_NANOS), JobId(nth % jobs));
        for event in [
            Event::Left { job },
            Event::Belongs {
                job,
                user: UserId(job.0 % users),
                weight: 1.0,
            },
            Event::Arrived {
                job,
                max_parallelism: CORES,
                allowed,
            },
            Event::Demand {
                job,
                cores: CORES,
                waiting: &[],
            },
        ] {
            allocator.record(now, event);
            allocator.decide(now, &mut actions);
        }
        actions.clear();
    };
    (0..jobs).for_each(&mut replace);
    let start = Instant::now();
    (jobs..jobs + REPLACEMENTS).for_each(replace);
    start.elapsed().as_secs_f64() * 1e6 / f64::from(REPLACEMENTS)
}

fn main() {
    for users in [1, 10, 1000] {
        let mut pairs = [(); 5].map(|()| [100, 1000].map(|jobs| micros_per_job(jobs, users)));
        pairs.sort_by(|a, b| (a[1] / a[0]).total_cmp(&(b[1] / b[0])));
        let [few, many] = pairs[pairs.len() / 2];
        println!(
            "up to {users} users: {few:.1}us a job among 100, {many:.1}us among 1,000, ratio {:.2}",
            many / few
        );
    }
}
