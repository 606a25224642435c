use super::{ABSENT_USERS, FORGOTTEN_AFTER};
use crate::{Allocator, CoreSet, Event, JobId, Policy, Settings, Time, UserId};

/// How many users are remembered after 3,000 have each run one job, `nanos` apart.
fn remembered(nanos: u64) -> usize {
    let mut allocator = Allocator::new(Policy::default(), 4, Settings::default());
    let (job, allowed) = (JobId(0), &CoreSet::full(4));
    for nth in 0..3000 {
        let (user, weight, max_parallelism) = (UserId(nth), 1.0, 4);
        for event in [
            Event::Belongs { job, user, weight },
            Event::Arrived {
                job,
                max_parallelism,
                allowed,
            },
            Event::Left { job },
        ] {
            allocator.record(Time(u64::from(nth) * nanos), event);
        }
    }
    assert_eq!(allocator.user_index.len(), allocator.groups.len());
    allocator.groups.len()
}

#[test]
fn absent_users_are_forgotten_in_bounded_memory() {
    assert_eq!(remembered(1), ABSENT_USERS);
    let quantum = Settings::default().quantum.as_nanos() as u64;
    assert_eq!(remembered(quantum), FORGOTTEN_AFTER as usize);
}
