//! The time constants that the paper leaves open.

use std::time::Duration;

/// The allocator's time constants. The defaults are ours: the paper gives none.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Settings {
    /// How often priorities are reviewed while jobs compete, and so how often cores rotate.
    /// Credit's time constants are multiples of it. Anything under 1 µs counts as 1 µs.
    pub quantum: Duration,
    /// How long a job keeps an idle core before offering it, under a policy that delays.
    pub yield_delay: Duration,
    /// Whether `yield_delay` also holds under a policy that would fit one to each job.
    pub fixes_yield_delay: bool,
}

impl Settings {
    pub(crate) fn clamped(mut self) -> Self {
        self.quantum = self.quantum.max(Duration::from_micros(1));
        self
    }
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            quantum: Duration::from_millis(20),
            yield_delay: Duration::from_micros(200),
            fixes_yield_delay: false,
        }
    }
}
