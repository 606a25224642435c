//! The paired method on a program whose penalty can be worked out.

use std::thread::Scope;

use super::Validation;
use super::pairs::{Piece, Replay, Treatment};
use super::program::{Hook, Span};
use super::series::trimmed;
use crate::Error;
use crate::calibrate::chase::Chase;

/// 64 KiB, which any second-level cache holds.
const LINES: usize = 1024;
/// A few laps to load the cache, and one that is timed.
const LAPS: Piece<'static> = Piece {
    warm_up: Span::Steps(8),
    window: &[Span::Steps(1)],
};

/// Twins that chase pointers.
pub(super) fn chasers<'scope>(scope: &'scope Scope<'scope, '_>) -> Result<Replay, Error> {
    Replay::twins(scope, |hook: Hook<'_>| {
        let mut chase = Chase::sparse(LINES).map_err(|error| error.to_string())?;
        while hook().is_continue() {
            chase.follow(LINES);
        }
        Ok(())
    })
}

/// Per sample: its batch, the miss and hit times, the penalty of a flush, and that of nothing.
#[derive(Default)]
pub(super) struct Validator(Vec<(usize, [f64; 4])>);

impl Validator {
    pub(super) fn sample(
        &mut self,
        batch: usize,
        chasers: &Replay,
        memory: &mut Chase,
    ) -> Result<(), Error> {
        let pair = |treatment: Treatment<'_>| {
            let pair = chasers.pair(self.0.len(), LAPS, treatment)?;
            Ok::<_, Error>([pair.treated[0].us, pair.control[0].us])
        };
        let [flushed, warm] = pair(Treatment::Flush(memory))?;
        let [null, control] = pair(Treatment::Stationary)?;
        let hit_ns = warm * 1e3 / LINES as f64;
        let figures = [memory.miss_ns(), hit_ns, flushed - warm, null - control];
        self.0.push((batch, figures));
        Ok(())
    }

    /// There must be a sample.
    pub(super) fn summary(&self) -> Validation {
        let [miss, hit, measured_us, null_us] = std::array::from_fn(|at| {
            let values = self.0.iter().map(|(batch, figures)| (*batch, figures[at]));
            trimmed(&Vec::from_iter(values))
        });
        Validation {
            lines: LINES,
            miss_ns: miss.mean,
            hit_ns: hit.mean,
            expected_us: LINES as f64 * (miss.mean - hit.mean) / 1e3,
            measured_us,
            null_us,
        }
    }
}
