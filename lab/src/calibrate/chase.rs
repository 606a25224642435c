//! Pointer chases: loads that each wait for the last, in an order that no prefetcher can guess.

use std::hint::black_box;
use std::io;
use std::time::Instant;

use fastrand::Rng;

const WORDS_PER_LINE: usize = 64 / size_of::<u32>();
const WORDS_PER_PAGE: usize = 4096 / size_of::<u32>();
/// Every other line of 1,024 pages, which a second-level TLB covers.
const PLACES_PER_REGION: usize = 1024 * WORDS_PER_PAGE / (2 * WORDS_PER_LINE);

/// One random cycle through some words of a buffer.
pub(crate) struct Chase {
    words: Vec<u32>,
    at: u32,
}

impl Chase {
    /// Visits every line of `bytes`, one region at a time, so that a load waits for memory and
    /// not for the page tables too. Even lines come first, because a miss may fetch a pair.
    pub(crate) fn dense(bytes: usize) -> io::Result<Self> {
        let words = bytes / size_of::<u32>();
        let half = |first| (first..words).step_by(2 * WORDS_PER_LINE);
        let places = half(0).chain(half(WORDS_PER_LINE));
        Self::through(places.collect(), words)
    }

    /// Visits one line in each of `lines` pages, so that no miss fetches a neighbour that is used.
    pub(crate) fn sparse(lines: usize) -> io::Result<Self> {
        let mut random = Rng::with_seed(2);
        let place = |page| page * WORDS_PER_PAGE + random.usize(..WORDS_PER_PAGE);
        Self::through((0..lines).map(place).collect(), lines * WORDS_PER_PAGE)
    }

    fn through(mut places: Vec<usize>, length: usize) -> io::Result<Self> {
        let mut words = Vec::new();
        words.try_reserve_exact(length)?;
        words.resize(length, 0);
        let mut random = Rng::with_seed(1);
        for region in places.chunks_mut(PLACES_PER_REGION) {
            random.shuffle(region);
        }
        for (&place, &next) in places.iter().zip(places.iter().cycle().skip(1)) {
            words[place] = next as u32;
        }
        Ok(Self {
            words,
            at: places[0] as u32,
        })
    }

    /// Makes `loads` loads, and says where the last one led.
    pub(crate) fn follow(&mut self, loads: usize) -> u32 {
        self.at = black_box((0..loads).fold(self.at, |at, _| self.words[at as usize]));
        self.at
    }

    /// The mean time of one load over a short stretch.
    pub(crate) fn miss_ns(&mut self) -> f64 {
        const LOADS: usize = 20_000;
        let start = Instant::now();
        self.follow(LOADS);
        start.elapsed().as_nanos() as f64 / LOADS as f64
    }

    /// Reads every line in order, which pushes everything else out of the caches.
    pub(crate) fn flush(&self) {
        self.read(usize::MAX);
    }

    /// Reads the lines of the first `bytes` in order.
    pub(crate) fn read(&self, bytes: usize) {
        let words = self.words.len().min(bytes / size_of::<u32>());
        let lines = black_box(&self.words[..words])
            .iter()
            .step_by(WORDS_PER_LINE);
        black_box(lines.fold(0, |sum, word| sum ^ word));
    }
}
