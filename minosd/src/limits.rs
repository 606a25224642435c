//! What one client may cost the daemon. `docs/security.md` lists these.

/// The limits that the configuration file can set.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Limits {
    /// Jobs at once, up to [`JOBS`].
    pub jobs: usize,
    /// Jobs of one user at once, so that there is always room for another user's.
    pub jobs_per_user: usize,
    /// Connections of one user that have yet to ask, or to take their answer.
    pub connections_per_user: usize,
    /// Requests of one user.
    pub requests_per_second: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            jobs: JOBS.into(),
            jobs_per_user: 2048,
            connections_per_user: 512,
            requests_per_second: 5000,
        }
    }
}

impl Limits {
    pub fn requests(self) -> Rate {
        /// More than the largest status costs, which could otherwise never be had.
        const LEAST_BURST: u64 = 2000;
        let per_second = self.requests_per_second as u64;
        Rate {
            per_second,
            burst: LEAST_BURST.max(2 * per_second),
        }
    }
}

/// The jobs that the belfry has room for.
pub(crate) const JOBS: u16 = 4096;
/// Traces at once.
pub(crate) const TRACERS: usize = 8;
/// What may wait for one trace's reader. Beyond it, batches are dropped.
pub(crate) const TRACE_BACKLOG_BYTES: usize = 4 << 20;
/// A status lists no more commands' processes of a user once it has this many of them.
pub(crate) const LISTED_PROCESSES_PER_USER: usize = 1024;
/// A status counts as one more request for each so many jobs and cores in it.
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
