//! How far a move really went.
//!
//! A hypervisor may run two virtual CPUs under one last-level cache at one moment and under two at
//! the next, whatever the guest's topology says. So a program that is about to move writes to a few
//! lines, and the time to read them from its new core tells the two cases apart.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Instant;

const LINES: usize = 64;
const LOADS_PER_TIMING: usize = 8;
/// A move is far if its lines took this many times as long as those of the nearest tenth.
const FAR_FACTOR: f64 = 2.0;

/// Wider than the pair of lines that a miss may fetch.
#[repr(align(256))]
struct Line(AtomicUsize);

/// Lines that form one scattered cycle.
pub(super) struct Trail([Line; LINES]);

impl Trail {
    pub(super) fn new() -> Self {
        Self([const { Line(AtomicUsize::new(0)) }; LINES])
    }

    /// Takes every line into the calling core's cache.
    pub(super) fn leave(&self) {
        // A new order each time, which no prefetcher has learnt.
        let mut order: [usize; LINES] = std::array::from_fn(|at| at);
        fastrand::shuffle(&mut order);
        for (at, &line) in order.iter().enumerate() {
            let next = order[(at + 1) % LINES];
            self.0[line].0.store(next, Ordering::Relaxed);
        }
    }

    /// The median time to fetch one line.
    pub(super) fn fetch_ns(&self) -> f64 {
        let mut at = 0;
        let mut times = [(); LINES / LOADS_PER_TIMING].map(|()| {
            let start = Instant::now();
            for _ in 0..LOADS_PER_TIMING {
                at = self.0[at].0.load(Ordering::Relaxed);
            }
            start.elapsed()
        });
        times.sort();
        times[times.len() / 2].as_nanos() as f64 / LOADS_PER_TIMING as f64
    }
}

/// The fetch time above which a move is far, given those of all moves.
pub(super) fn far_limit_ns(mut fetches_ns: Vec<f64>) -> f64 {
    fetches_ns.sort_by(f64::total_cmp);
    let near = fetches_ns.get(fetches_ns.len() / 10);
    near.map_or(f64::INFINITY, |ns| ns * FAR_FACTOR)
}

/// None if there are no times.
pub(super) fn median(fetches_ns: impl Iterator<Item = f64>) -> Option<f64> {
    let mut sorted = Vec::from_iter(fetches_ns);
    sorted.sort_by(f64::total_cmp);
    sorted.get(sorted.len() / 2).copied()
}
