//! A program whose working set has a known size.

use std::hint::black_box;
use std::thread::Scope;

use super::pairs::Replay;
use super::program::{Hook, Program, Span};
use crate::Error;

const LINE_BYTES: usize = 64;
/// Half of a small first-level cache.
const MIN_BYTES: usize = 16 << 10;
const MAX_BYTES: usize = 512 << 20;
/// A few hundred microseconds of work.
const MIN_BYTES_PER_SLICE: usize = 2 << 20;
const MAX_SLICES: usize = 16;
/// One lap is too few for a cache that does not evict in strict order.
const WARM_UP_LAPS: u64 = 3;

#[derive(Clone, Copy)]
#[repr(align(64))]
pub(super) struct Line(pub(super) u64);

/// Powers of two, up to the first that is twice the last-level cache.
pub(super) fn sizes(last_level_bytes: usize) -> Vec<usize> {
    let largest = last_level_bytes.clamp(MIN_BYTES, MAX_BYTES / 2) * 2;
    let powers = MIN_BYTES.ilog2()..=largest.next_power_of_two().ilog2();
    powers.map(|power| 1 << power).collect()
}

/// Writes to each line of its working set once per lap.
pub(super) struct Walker {
    pub(super) replay: Replay,
    pub(super) warm_up: Span,
    pub(super) lap: Vec<Span>,
}

impl Walker {
    /// `bytes` is one of the [`sizes`].
    pub(super) fn start<'scope>(
        scope: &'scope Scope<'scope, '_>,
        bytes: usize,
    ) -> Result<Self, Error> {
        let slices = (bytes / MIN_BYTES_PER_SLICE).clamp(1, MAX_SLICES);
        let program = Program::start(scope, move |hook: Hook<'_>| {
            let (mut lines, count) = (Vec::new(), bytes / LINE_BYTES);
            (lines.try_reserve_exact(count))
                .map_err(|error| format!("a working set of {bytes} bytes: {error}"))?;
            lines.resize(count, Line(0));
            let mut at = 0;
            while hook().is_continue() {
                at = visit(black_box(&mut lines), at, count / slices);
            }
            Ok(())
        })?;
        // The first step only makes the working set.
        program.run(Span::Steps(1))?;
        Ok(Self {
            replay: Replay::Laps(program),
            warm_up: Span::Steps(WARM_UP_LAPS * slices as u64),
            lap: vec![Span::Steps(1); slices],
        })
    }
}

/// Adds one to `count` lines after line `at`, and returns the last. There is a power of two of them.
///
/// The order is scattered, which defeats the prefetchers. But no address depends on a load, so
/// misses overlap, as they do in most programs.
pub(super) fn visit(lines: &mut [Line], mut at: usize, count: usize) -> usize {
    let mask = lines.len() - 1;
    for _ in 0..count {
        // The increment is odd and the multiplier is 1 modulo 4, so the cycle has every line.
        at = at.wrapping_mul(1_664_525).wrapping_add(1_013_904_223) & mask;
        lines[at].0 += 1;
    }
    at
}
