//! What one client may cost the daemon. `docs/security.md` lists these.

/// Jobs at once.
pub(crate) const JOBS: u16 = 4096;
/// Jobs of one user at once, so that there is always room for another user's.
pub(crate) const JOBS_PER_USER: usize = 2048;
/// Connections of one user that have yet to ask, or to take their answer.
pub(crate) const CONNECTIONS_PER_USER: usize = 512;
/// Requests of one user. A status counts once more for each [`JOBS_PER_REQUEST`] jobs in it.
pub(crate) const REQUESTS: Rate = Rate {
    per_second: 5000,
    burst: 10_000,
};
pub(crate) const JOBS_PER_REQUEST: usize = 10;
/// So does a request for each so many nanoseconds of the daemon's CPU time that it took.
pub(crate) const NANOS_PER_REQUEST: u128 = 200_000;
/// Rings of one job. Further rings are answered late.
pub(crate) const RINGS: Rate = Rate {
    per_second: 20_000,
    burst: 2000,
};
/// Rings of all of one user's jobs. A ring counts once more for each [`WORKERS_PER_RING`] workers.
pub(crate) const USER_RINGS: Rate = Rate {
    per_second: 100_000,
    burst: 10_000,
};
pub(crate) const WORKERS_PER_RING: usize = 128;
/// Arrivals and departures that are logged.
pub(crate) const JOB_LINES: Rate = Rate {
    per_second: 100,
    burst: 1000,
};
/// Refusals that are logged.
pub(crate) const WARNINGS: Rate = Rate {
    per_second: 1,
    burst: 10,
};

#[derive(Clone, Copy)]
pub(crate) struct Rate {
    pub per_second: u64,
    pub burst: u64,
}

/// A token bucket, kept as the time at which it will be full again.
#[derive(Clone, Copy, Default)]
pub(crate) struct Bucket {
    full_at: u64,
}

impl Bucket {
    /// Takes `tokens`, unless there are too few.
    pub fn take(&mut self, rate: Rate, tokens: u64, now: u64) -> bool {
        let interval = 1_000_000_000 / rate.per_second;
        let full_at = self.full_at.max(now) + tokens * interval;
        let has_enough = full_at - now <= rate.burst * interval;
        if has_enough {
            self.full_at = full_at;
        }
        has_enough
    }

    /// Takes `tokens` that have been spent already, even if that leaves a debt.
    pub fn owe(&mut self, rate: Rate, tokens: u64, now: u64) {
        self.full_at = self.full_at.max(now) + tokens * (1_000_000_000 / rate.per_second);
    }

    pub fn is_full(self, now: u64) -> bool {
        self.full_at <= now
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bucket_allows_a_burst_and_then_its_rate() {
        let (rate, mut bucket) = (
            Rate {
                per_second: 10,
                burst: 3,
            },
            Bucket::default(),
        );
        let mut taken = |now| (0..100).filter(|_| bucket.take(rate, 1, now)).count();
        assert_eq!(
            [0, 99_000_000, 200_000_000, 60_000_000_000].map(&mut taken),
            [3, 0, 2, 3]
        );
    }
}
