//! How many chunks of a dynamic loop a member takes from one scheduling point to the next.
//!
//! A scheduling point costs as much as a short chunk, and must not be put off for many long ones.

use std::time::{Duration, Instant};

const INTERVAL: Duration = Duration::from_micros(50);
const MOST_CHUNKS: u32 = 128;

#[derive(Default)]
pub(super) struct Pace {
    left: u32,
    /// The last scheduling point, and the chunks that it allowed.
    last: Option<(Instant, u32)>,
}

impl Pace {
    /// Counts a chunk, unless a scheduling point is due.
    #[inline(always)]
    pub fn spend(&mut self) -> Option<()> {
        self.left = self.left.checked_sub(1)?;
        Some(())
    }

    pub fn renew(&mut self, now: Instant) {
        self.left = self.last.map_or(0, |(then, chunks)| {
            let each = (now - then).as_nanos() as u64 / u64::from(chunks + 1);
            (INTERVAL.as_nanos() as u64 / each.max(1)).min(MOST_CHUNKS.into()) as u32
        });
        self.last = Some((now, self.left));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn longer_chunks_have_fewer_between_two_scheduling_points() {
        let (mut pace, mut now) = (Pace::default(), Instant::now());
        let mut count = |each: u64| {
            pace.renew(now);
            let chunks = std::iter::from_fn(|| pace.spend()).count() as u64;
            now += Duration::from_nanos(each * (chunks + 1));
            chunks
        };
        let counts = [20, 5_000, 60_000, 60_000, 0, 0].map(&mut count);
        assert_eq!(counts, [0, 128, 10, 0, 0, 128]);
    }
}
