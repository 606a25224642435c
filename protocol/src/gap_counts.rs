//! A histogram of a job's idle gaps, from which a policy may choose its yield delay.

use std::sync::atomic::Ordering::Relaxed;

use minos_host::memory::SharedMemory;

const BUCKETS: usize = 16;

/// Counts of the times from a core running out of work until the job had work for it again.
/// Bucket `n` ends at 1,024 ns × 2ⁿ, and the last has no end.
#[derive(Clone, Copy)]
pub struct GapCounts<'a> {
    pub(crate) memory: &'a SharedMemory,
    pub(crate) offset: usize,
}

impl GapCounts<'_> {
    /// Job: counts one more.
    pub fn add(self, nanos: u64) {
        let bits = (u64::BITS - (nanos / 1024).leading_zeros()) as usize;
        let offset = self.offset + 4 * bits.min(BUCKETS - 1);
        self.memory.u32_at(offset).fetch_add(1, Relaxed);
    }

    /// Daemon: the counts since the last call. They are the job's word only.
    pub fn take(self) -> [u32; BUCKETS] {
        std::array::from_fn(|it| self.memory.u32_at(self.offset + 4 * it).swap(0, Relaxed))
    }
}
