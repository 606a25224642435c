//! Chooses a job's yield delay from its idle gaps and what a reallocation costs it.

use std::time::Duration;

use crate::{Settings, Time};

/// The end of the first bucket, in nanoseconds.
const UNIT: u64 = 1024;
/// The time constant with which old gaps fade, in quanta.
const MEMORY: f64 = 4.0;
/// Stands in for the cost of a switch until some have been timed, in nanoseconds.
const FIRST_PATH: f64 = 5000.0;
/// No delay is longer than a quantum divided by this.
const QUANTUM_SHARE: f64 = 16.0;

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

    /// The delay that would have lost the least core time on recent gaps. A gap within the delay
    /// loses its length. A longer one loses the delay, and a reallocation each way.
    pub fn delay(&self, settings: &Settings) -> Duration {
        let round_trip = 2.0 * (self.path_ns + settings.cache_refill.as_nanos() as f64);
        let longest = (2.0 * round_trip).min(settings.quantum.as_nanos() as f64 / QUANTUM_SHARE);
        let mut longer: f64 = self.weights.iter().sum();
        if longer == 0.0 {
            // Whatever the gaps turn out to be, this loses at most twice what the best delay does.
            return Duration::from_nanos(round_trip.min(longest) as u64);
        }
        let (mut best, mut least_loss, mut waited) = (0.0, longer * round_trip, 0.0);
        for (bucket, &weight) in self.weights[..Gaps::BUCKETS - 1].iter().enumerate() {
            let delay = (UNIT << bucket) as f64;
            if delay > longest {
                break;
            }
            waited += weight * 0.75 * delay;
            longer -= weight;
            let loss = waited + longer * (delay + round_trip);
            if weight > 0.0 && loss < least_loss {
                (best, least_loss) = (delay, loss);
            }
        }
        Duration::from_nanos(best as u64)
    }
}
