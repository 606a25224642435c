//! Chooses a job's yield delay from its idle gaps and what a reallocation costs it.

use std::time::Duration;

use crate::Time;

/// The end of the first bucket, in nanoseconds.
const UNIT: u64 = 1024;
/// The time constant with which old gaps fade, in quanta.
const MEMORY: f64 = 4.0;
/// Stands in for the cost of a switch until some have been timed, in nanoseconds.
const FIRST_PATH: f64 = 5000.0;
/// A quantum divided by this stands in for a refill until some have been timed.
const FIRST_REFILL_SHARE: f64 = 200.0;
/// How many timings that guess counts for.
const FIRST_REFILL_WEIGHT: f64 = 4.0;
/// How many of the latest timings of a refill count.
const REFILL_MEMORY: f64 = 128.0;
/// No delay is longer than a quantum divided by this.
const QUANTUM_SHARE: f64 = 4.0;

/// Counts of idle gaps: the times from a core running out of work until its job had work for it
/// again. Bucket `n` ends at 1,024 ns × 2ⁿ, and the last has no end.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Gaps(pub [u32; Self::BUCKETS]);

impl Gaps {
    /// How many buckets there are.
    pub const BUCKETS: usize = 16;

    /// Counts one more.
    pub fn add(&mut self, gap: Duration) {
        let bits = u128::BITS - (gap.as_nanos() / u128::from(UNIT)).leading_zeros();
        let count = &mut self.0[(bits as usize).min(Self::BUCKETS - 1)];
        *count = count.saturating_add(1);
    }
}

/// What it costs one user's jobs to refill their caches after a move. They share one figure, since a
/// loan costs both the lender and the borrower, and some jobs never have a move to time.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Refill {
    mean_ns: f64,
    samples: f64,
}

impl Refill {
    /// `extra_ns` is noisy, and may be negative. One stalled thread cannot throw the mean far.
    pub fn note(&mut self, extra_ns: i64, quantum: Duration) {
        let (before, quantum_ns) = (self.nanos(quantum), quantum.as_nanos() as f64);
        let most = 4.0 * (before + quantum_ns / FIRST_REFILL_SHARE);
        let sample = (extra_ns as f64).clamp(-most, most);
        self.samples = (self.samples + 1.0).min(REFILL_MEMORY);
        let mean_ns = before + (sample - before) / (self.samples + FIRST_REFILL_WEIGHT);
        self.mean_ns = mean_ns.clamp(0.0, quantum_ns);
    }

    pub fn nanos(self, quantum: Duration) -> f64 {
        match self.samples > 0.0 {
            true => self.mean_ns,
            false => quantum.as_nanos() as f64 / FIRST_REFILL_SHARE,
        }
    }
}

/// What one job has reported. Being its own, it cannot sway another job's delay.
#[derive(Clone, Debug)]
pub(crate) struct Patience {
    weights: [f64; Gaps::BUCKETS],
    updated: Time,
    path_ns: f64,
}

impl Patience {
    pub fn new() -> Self {
        Self {
            weights: [0.0; Gaps::BUCKETS],
            updated: Time(0),
            path_ns: FIRST_PATH,
        }
    }

    pub fn note_gaps(&mut self, gaps: &Gaps, now: Time, quantum: Duration) {
        let age = now.since(std::mem::replace(&mut self.updated, now));
        let kept = (-age.div_duration_f64(quantum) / MEMORY).exp();
        for (weight, &count) in self.weights.iter_mut().zip(&gaps.0) {
            *weight = *weight * kept + f64::from(count);
        }
    }

    /// A moving average that one stalled switch cannot throw far.
    pub fn note_switch(&mut self, took: Duration) {
        let sample = (took.as_nanos() as f64).min(4.0 * self.path_ns + UNIT as f64);
        self.path_ns += (sample - self.path_ns) / 8.0;
    }

    /// The delay that would have lost the least core time on recent gaps, for a job that holds
    /// `cores`. A gap within the delay loses its length. A longer one loses the delay, and a
    /// reallocation each way.
    pub fn delay(&self, cores: usize, refill: Refill, quantum: Duration) -> Duration {
        let cores = cores.max(1) as f64;
        // A core that comes late may keep all of the job's others waiting at a barrier.
        let round_trip = 2.0 * (self.path_ns + refill.nanos(quantum)) * cores;
        let longest = (2.0 * round_trip).min(quantum.as_nanos() as f64 / QUANTUM_SHARE);
        // Each kind of gap as the delay that covers it, its length and its weight.
        let mut kinds: [_; Gaps::BUCKETS] = std::array::from_fn(|bucket| {
            let end = (UNIT << bucket) as f64;
            (end, 0.75 * end, self.weights[bucket])
        });
        // No delay covers the last bucket. In its place is a gap for each core of a length not yet
        // seen, which keeps a job that has had only short gaps from yielding at the first longer one.
        let mut longer = self.weights.iter().sum::<f64>() + cores;
        let unseen = round_trip.min(longest);
        kinds[Gaps::BUCKETS - 1] = (unseen, unseen / 2.0, cores);
        kinds.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));

        let (mut best, mut least_loss, mut waited) = (0.0, longer * round_trip, 0.0);
        for (delay, length, weight) in kinds.into_iter().take_while(|it| it.0 <= longest) {
            waited += weight * length;
            longer -= weight;
            let loss = waited + longer * (delay + round_trip);
            if weight > 0.0 && loss < least_loss {
                (best, least_loss) = (delay, loss);
            }
        }
        Duration::from_nanos(best as u64)
    }
}
