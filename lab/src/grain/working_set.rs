//! A thread's data, and the work that it does there.

use std::hint::black_box;
use std::io;
use std::time::Instant;

use fastrand::Rng;

/// Under a microsecond of work if the cache is warm, and a few if it is not.
const STEPS_PER_CHECKPOINT: u64 = 64;

#[derive(Clone, Copy)]
#[repr(align(64))]
struct Line {
    key: u64,
    visits: u64,
}

/// A table that is probed as a hash table is: each step hashes what it found to choose the next
/// line, and writes there. No prefetcher can hide its misses.
pub(super) struct WorkingSet {
    lines: Vec<Line>,
}

impl WorkingSet {
    /// All sets of one size have the same keys, so a piece of work gives the same result on any.
    pub fn new(bytes: usize) -> io::Result<Self> {
        let (count, mut random) = ((bytes / size_of::<Line>()).max(1), Rng::with_seed(1));
        let mut lines = Vec::new();
        lines.try_reserve_exact(count)?;
        lines.resize_with(count, || Line {
            key: random.u64(..),
            visits: 0,
        });
        Ok(Self { lines })
    }

    /// A result that depends on every step, and on nothing but `seed` and `steps`.
    pub fn work(&mut self, seed: u64, steps: u64) -> u64 {
        let (count, mut state) = (self.lines.len() as u64, seed);
        for step in 0..steps {
            state = (state ^ (state >> 29) ^ step).wrapping_mul(0xbf58_476d_1ce4_e5b9);
            let line = &mut self.lines[(((state >> 32) * count) >> 32) as usize];
            line.visits += 1;
            state = state.wrapping_add(line.key);
            if step % STEPS_PER_CHECKPOINT == 0 {
                minos::checkpoint();
            }
        }
        state
    }

    /// The steps since the last call, counted from what they wrote.
    pub fn take_visits(&mut self) -> u64 {
        let taken = self
            .lines
            .iter_mut()
            .map(|it| std::mem::take(&mut it.visits));
        taken.sum()
    }

    /// The time of a step with a warm cache: the median of some short runs.
    pub fn step_ns(mut self) -> f64 {
        const STEPS: u64 = 20_000;
        let mut times: [f64; 101] = std::array::from_fn(|seed| {
            let start = Instant::now();
            black_box(self.work(seed as u64, STEPS));
            start.elapsed().as_nanos() as f64 / STEPS as f64
        });
        times.sort_by(f64::total_cmp);
        times[times.len() / 2]
    }
}
