//! The paired method on a program whose penalty can be worked out.

use std::thread::Scope;

use fastrand::Rng;

use super::Validation;
use super::pairs::{Treatment, Twins};
use super::program::{Hook, Span};
use crate::Error;
use crate::calibrate::chase::Chase;
use crate::estimate::trimmed;

/// 64 KiB, which any second-level cache holds.
const LINES: usize = 1024;
/// A few laps to load the cache, and one that is timed.
const LAPS: [Span; 2] = [Span::Steps(8), Span::Steps(1)];

pub(super) struct Validator {
    twins: Twins,
    /// Per sample: the miss and hit times, the penalty of a flush, and that of nothing.
    samples: Vec<[f64; 4]>,
}

impl Validator {
    pub(super) fn start<'scope>(scope: &'scope Scope<'scope, '_>) -> Result<Self, Error> {
        let twins = Twins::start(scope, |hook: Hook<'_>| {
            let mut chase = Chase::sparse(LINES).map_err(|error| error.to_string())?;
            while hook().is_continue() {
                chase.follow(LINES);
            }
            Ok(())
        })?;
        Ok(Self {
            twins,
            samples: Vec::new(),
        })
    }

    pub(super) fn sample(&mut self, memory: &mut Chase, random: &mut Rng) -> Result<(), Error> {
        let flushed = self.twins.pair(Treatment::Flush(memory), LAPS, random)?;
        let null = self.twins.pair(Treatment::Stationary, LAPS, random)?;
        self.samples.push([
            memory.miss_ns(),
            flushed.control.us * 1e3 / LINES as f64,
            flushed.treated.us - flushed.control.us,
            null.treated.us - null.control.us,
        ]);
        Ok(())
    }

    /// There must be a sample.
    pub(super) fn finish(self) -> Validation {
        let [miss, hit, measured_us, null_us] = std::array::from_fn(|at| {
            trimmed(&Vec::from_iter(self.samples.iter().map(|it| it[at])))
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
