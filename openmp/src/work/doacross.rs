//! How far the iterations of a doacross loop have got.

use std::sync::atomic::{AtomicU64, Ordering};

pub(super) struct Progress {
    /// The length of each loop of the nest. The team shares the first.
    counts: Box<[u64]>,
    /// For each lane, one more than the rank of its last iteration to have posted.
    lanes: Box<[AtomicU64]>,
    /// Keeps few lanes on cache lines of their own.
    spacing: usize,
}

impl Progress {
    pub fn new(counts: &[u64], lanes: u64) -> Self {
        let spacing = if lanes <= 4096 { 16 } else { 1 };
        Self {
            counts: counts.into(),
            lanes: (0..lanes as usize * spacing)
                .map(|_| AtomicU64::new(0))
                .collect(),
            spacing,
        }
    }

    pub fn depth(&self) -> usize {
        self.counts.len()
    }

    /// A nest for which this wraps would not end in a lifetime.
    fn rank(&self, iteration: &[u64]) -> u64 {
        let parts = self.counts.iter().zip(iteration);
        parts.fold(0, |rank: u64, (&count, &at)| {
            rank.wrapping_mul(count).wrapping_add(at)
        })
    }

    pub fn post(&self, lane: u64, iteration: &[u64]) {
        if let Some(lane) = self.lanes.get(lane as usize * self.spacing) {
            lane.store(self.rank(iteration).wrapping_add(1), Ordering::Release);
        }
    }

    /// Tells whether `iteration` has posted.
    pub fn watch(&self, lane: u64, iteration: &[u64]) -> impl Fn() -> bool + Sync {
        let (lane, rank) = (
            self.lanes.get(lane as usize * self.spacing),
            self.rank(iteration),
        );
        move || lane.is_none_or(|it| it.load(Ordering::Acquire) > rank)
    }
}
