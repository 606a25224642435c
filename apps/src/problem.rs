//! An application together with its input.

use crate::executor::Executor;
use crate::hash::Checksum;
use crate::{App, gravity, matrix, mva};

#[cfg(test)]
mod tests;

/// A computation whose size has been checked.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Problem {
    app: App,
    size: usize,
    seed: u64,
}

/// Why an application cannot run at a size.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum SizeError {
    #[error("is out of range (allowed: 1 to {max})")]
    OutOfRange { max: usize },
    #[error("needs about {} MB of memory, but {} MB are available", needed.div_ceil(1_000_000), available / 1_000_000)]
    OutOfMemory { needed: u128, available: u64 },
}

impl Problem {
    /// Checks `size`, also against the bytes of memory `available` if they are known.
    pub(crate) fn new(
        app: App,
        size: usize,
        seed: u64,
        available: Option<u64>,
    ) -> Result<Self, SizeError> {
        let (max, bytes_needed): (_, fn(u128) -> u128) = match app {
            App::Mva => (mva::MAX_SIZE, mva::bytes_needed),
            App::Matrix => (matrix::MAX_SIZE, matrix::bytes_needed),
            App::Gravity => (gravity::MAX_SIZE, gravity::bytes_needed),
        };
        if !(1..=max).contains(&size) {
            return Err(SizeError::OutOfRange { max });
        }
        let needed = bytes_needed(size as u128);
        match available {
            Some(available) if needed > available.into() => {
                Err(SizeError::OutOfMemory { needed, available })
            }
            _ => Ok(Self { app, size, seed }),
        }
    }

    /// Makes the input and computes the result.
    pub(crate) fn run(self, executor: &impl Executor) -> Checksum {
        match self.app {
            App::Mva => mva::run(executor, self.size, self.seed),
            App::Matrix => matrix::run(executor, self.size, self.seed),
            App::Gravity => gravity::run(executor, self.size, self.seed),
        }
    }
}
