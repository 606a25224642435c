//! Inputs and checksums from one fixed hash, so that no upgrade changes a result.

use std::fmt;
use std::iter::Sum;

/// 2^64 divided by the golden ratio.
const GOLDEN_GAMMA: u64 = 0x9e37_79b9_7f4a_7c15;

/// Word number `index` of the SplitMix64 sequence that starts from `key`.
#[inline]
pub(crate) fn hash(key: u64, index: u64) -> u64 {
    let mut word = key.wrapping_add(index.wrapping_add(1).wrapping_mul(GOLDEN_GAMMA));
    word = (word ^ (word >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    word = (word ^ (word >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    word ^ (word >> 31)
}

/// A seeded sequence of numbers.
pub(crate) struct Random {
    key: u64,
    drawn: u64,
}

impl Random {
    pub(crate) fn new(seed: u64) -> Self {
        let key = hash(seed, 0);
        Self { key, drawn: 0 }
    }

    /// The next number, uniform from `low` to `high`.
    pub(crate) fn between(&mut self, low: f64, high: f64) -> f64 {
        self.drawn += 1;
        let unit = (hash(self.key, self.drawn) >> 11) as f64 / (1u64 << 53) as f64;
        low + (high - low) * unit
    }
}

/// A digest of values and their places. The order of adding them does not matter.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Checksum(u64);

impl Checksum {
    #[inline]
    pub(crate) fn add(&mut self, place: u64, value: u64) {
        self.0 = self.0.wrapping_add(hash(value, place));
    }
}

impl Sum for Checksum {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        Self(parts.fold(0, |total, part| total.wrapping_add(part.0)))
    }
}

impl fmt::Display for Checksum {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}", self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn checksum_of(entries: [(u64, u64); 2]) -> Checksum {
        let mut checksum = Checksum::default();
        for (place, value) in entries {
            checksum.add(place, value);
        }
        checksum
    }

    #[test]
    fn checksum_ignores_order_but_not_place_or_value() {
        let original = checksum_of([(0, 7), (1, 9)]);
        assert_eq!(checksum_of([(1, 9), (0, 7)]), original);
        assert_ne!(checksum_of([(0, 9), (1, 7)]), original);
        assert_ne!(checksum_of([(0, 8), (1, 8)]), original);
    }
}
