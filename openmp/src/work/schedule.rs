//! Which iterations each member gets. They are counted from zero.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::settings::RunSchedule;

/// The values of a loop's variable. They wrap, so signed and unsigned ones are alike.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Space {
    start: u64,
    end: u64,
    step: u64,
    pub count: u64,
}

impl Space {
    pub fn signed(start: i64, end: i64, step: i64) -> Self {
        let is_empty = if step > 0 { start >= end } else { start <= end };
        let [start, end, bits] = [start, end, step].map(i64::cast_unsigned);
        Self::new(step > 0, is_empty, start, end, bits)
    }

    pub fn unsigned(is_rising: bool, start: u64, end: u64, step: u64) -> Self {
        let is_empty = if is_rising {
            start >= end
        } else {
            start <= end
        };
        Self::new(is_rising, is_empty, start, end, step)
    }

    pub fn of(values: Range<u64>) -> Self {
        Self::unsigned(true, values.start, values.end, 1)
    }

    fn new(is_rising: bool, is_empty: bool, start: u64, end: u64, step: u64) -> Self {
        let (distance, stride) = match is_rising {
            true => (end.wrapping_sub(start), step),
            false => (start.wrapping_sub(end), step.wrapping_neg()),
        };
        let count = if is_empty {
            0
        } else {
            distance.div_ceil(stride.max(1))
        };
        Self {
            start,
            end,
            step,
            count,
        }
    }

    /// The first value of some iterations, and their bound.
    #[inline]
    pub fn values(&self, iterations: &Range<u64>) -> [u64; 2] {
        // A step past the last value may overflow.
        [iterations.start, iterations.end].map(|iteration| match iteration == self.count {
            true => self.end,
            false => self.start.wrapping_add(iteration.wrapping_mul(self.step)),
        })
    }

    /// One of `parts` ranges, of which the first few are one longer than the rest.
    pub fn part(&self, index: u64, parts: u64) -> Range<u64> {
        let (least, longer) = (self.count / parts, self.count % parts);
        let start = |index: u64| index * least + index.min(longer);
        start(index)..start(index + 1)
    }

    /// The index of the part that has `iteration`.
    fn part_with(&self, iteration: u64, parts: u64) -> u64 {
        let (least, longer) = (self.count / parts, self.count % parts);
        match iteration.checked_sub(longer * (least + 1)) {
            None => iteration / (least + 1),
            Some(rest) => longer + rest / least.max(1),
        }
    }

    /// One of the ranges of `size`. The last may be shorter.
    #[inline]
    pub fn chunk(&self, index: u64, size: u64) -> Range<u64> {
        let start = index.saturating_mul(size).min(self.count);
        start..start.saturating_add(size).min(self.count)
    }

    pub fn strides(&self, size: u64) -> Strides {
        Strides {
            size,
            first: self.start,
            length: size.wrapping_mul(self.step),
            whole: self.count.saturating_sub(1) / size,
        }
    }
}

/// The values of the chunks of one `size`, but for the last.
#[derive(Clone, Copy)]
pub(crate) struct Strides {
    pub size: u64,
    first: u64,
    /// From one chunk's first value to the next's.
    length: u64,
    /// How many come before the last.
    pub whole: u64,
}

impl Strides {
    #[inline(always)]
    pub fn values(self, index: u64) -> [u64; 2] {
        let first = self.first.wrapping_add(index.wrapping_mul(self.length));
        [first, first.wrapping_add(self.length)]
    }
}

/// Chunk sizes are never zero.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) enum Schedule {
    /// One part for each member.
    #[default]
    Even,
    /// Chunks are dealt in turn.
    Static(u64),
    Dynamic(u64),
    Guided(u64),
}

impl Schedule {
    /// `kind` is one of [`RunSchedule`]'s, and a chunk of zero is its default.
    pub fn new(kind: u32, chunk: u64) -> Self {
        match kind & !RunSchedule::MONOTONIC {
            RunSchedule::STATIC if chunk > 0 => Self::Static(chunk),
            RunSchedule::DYNAMIC => Self::Dynamic(chunk.max(1)),
            RunSchedule::GUIDED => Self::Guided(chunk.max(1)),
            _ => Self::Even,
        }
    }

    /// The next iterations of `member`, which has had `trips` chunks. It is empty at the end.
    /// `taken` starts at zero and is shared by the `members`.
    #[inline]
    pub fn next(
        self,
        space: &Space,
        taken: &AtomicU64,
        [member, members, trips]: [u64; 3],
    ) -> Range<u64> {
        match self {
            Self::Even if trips > 0 => 0..0,
            Self::Even => space.part(member, members),
            Self::Static(size) => space.chunk(trips * members + member, size),
            Self::Dynamic(size) => space.chunk(taken.fetch_add(1, Relaxed), size),
            Self::Guided(least) => {
                let end = |start: u64| {
                    let left = space.count - start;
                    start + left.div_ceil(members).max(least).min(left)
                };
                let take = |start| (start < space.count).then(|| end(start));
                (taken.fetch_update(Relaxed, Relaxed, take)).map_or(0..0, |start| start..end(start))
            }
        }
    }

    /// How many lanes there are. The iterations of one lane are run by one member, in order.
    pub fn lanes(self, space: &Space, members: u64) -> u64 {
        match self {
            Self::Even | Self::Static(_) => members,
            Self::Dynamic(size) => space.count.div_ceil(size),
            Self::Guided(_) => space.count,
        }
    }

    pub fn lane(self, space: &Space, members: u64, iteration: u64) -> u64 {
        match self {
            Self::Even => space.part_with(iteration, members),
            Self::Static(size) => iteration / size % members,
            Self::Dynamic(size) => iteration / size,
            Self::Guided(_) => iteration,
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn loops_at_the_ends_of_their_types_do_not_overflow() {
        let rising = Space::signed(i64::MIN, i64::MAX, i64::MAX);
        assert_eq!(rising.count, 3);
        assert_eq!(
            rising.values(&(2..3)),
            [i64::MAX - 1, i64::MAX].map(i64::cast_unsigned)
        );
        let falling = Space::unsigned(false, u64::MAX, 0, 2u64.wrapping_neg());
        assert_eq!(falling.count, 1 << 63);
        assert_eq!(falling.chunk(3, u64::MAX), 1 << 63..1 << 63);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn every_iteration_is_dealt_once_and_each_lane_to_one_member(
            (start, end, step) in (-60..60i64, -60..60i64, prop_oneof![-5..0i64, 1..6i64]),
            (kind, chunk, members) in (1..=4u32, 0..7u64, 1..9u64),
        ) {
            let (space, schedule) = (Space::signed(start, end, step), Schedule::new(kind, chunk));
            let walk = |first, bound| {
                let values = std::iter::successors(Some(first), |it| Some(it + step));
                values.take_while(move |&it| if step > 0 { it < bound } else { it > bound })
            };
            let (taken, mut values, mut owners) = (AtomicU64::new(0), Vec::new(), HashMap::new());
            for (trips, member) in (0..(space.count + 1) * members).map(|it| (it / members, it % members)) {
                let chunk = schedule.next(&space, &taken, [member, members, trips]);
                let [first, bound] = space.values(&chunk).map(u64::cast_signed);
                values.extend(walk(first, bound));
                for lane in chunk.map(|it| schedule.lane(&space, members, it)) {
                    prop_assert!(lane < schedule.lanes(&space, members));
                    prop_assert_eq!(*owners.entry(lane).or_insert(member), member);
                }
            }
            let strides = space.strides(chunk.max(1));
            for index in 0..strides.whole {
                let expected = space.values(&space.chunk(index, strides.size));
                prop_assert_eq!(strides.values(index), expected);
            }
            values.sort_by_key(|it| it * step.signum());
            prop_assert_eq!(values, Vec::from_iter(walk(start, end)));
        }
    }
}
