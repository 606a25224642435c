//! The time for which a job has held a core without work for it: the paper's waste.

use crate::sync::{AtomicU64, Ordering};

/// A stopwatch in one word, so that the daemon never reads half an update.
///
/// The low bit says that it runs. The rest is the total while it stands, and the total minus the
/// starting time while it runs. Times are monotonic nanoseconds.
#[derive(Clone, Copy)]
pub struct IdleClock<'a>(pub(crate) &'a AtomicU64);

const RUNNING: u64 = 1;

impl IdleClock<'_> {
    /// Daemon: a new tenure begins.
    pub fn reset(self) {
        self.0.store(0, Ordering::Relaxed);
    }

    /// Starts the clock, unless it runs.
    pub fn start(self, now: u64) {
        let word = self.0.load(Ordering::Relaxed);
        if word & RUNNING == 0 {
            self.0
                .store(word.wrapping_sub(now << 1) | RUNNING, Ordering::Relaxed);
        }
    }

    /// Stops the clock, if it runs.
    pub fn stop(self, now: u64) {
        self.0.store(self.total(now) << 1, Ordering::Relaxed);
    }

    /// Idle nanoseconds in this tenure. The job writes the word, so clamp the result.
    pub fn total(self, now: u64) -> u64 {
        let word = self.0.load(Ordering::Relaxed);
        let elapsed = if word & RUNNING == 0 { 0 } else { now << 1 };
        // Negative if the clock was started after the caller read `now`.
        (word.wrapping_add(elapsed).cast_signed() >> 1)
            .max(0)
            .cast_unsigned()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn idle_periods_add_up() {
        let word = AtomicU64::new(0);
        let clock = IdleClock(&word);
        clock.start(1_000);
        clock.start(1_100);
        assert_eq!(clock.total(1_250), 250);
        clock.stop(1_300);
        clock.stop(9_000);
        clock.start(10_000);
        assert_eq!(clock.total(10_050), 350);
    }

    #[test]
    fn a_reading_from_before_the_start_is_zero() {
        let word = AtomicU64::new(0);
        IdleClock(&word).start(1_000);
        assert_eq!(IdleClock(&word).total(990), 0);
    }
}
