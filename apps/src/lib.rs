//! MVA, MATRIX and GRAVITY, the applications of the Minos experiments.
//!
//! Each is a real computation with the parallel structure that Vaswani and
//! Zahorjan describe in section 3 of their paper. Its checksum depends on the
//! size and the seed alone: not on the schedule, the core count or the cache.

#![forbid(unsafe_code)]

mod app;
mod command;
mod executor;
mod gravity;
mod hash;
mod matrix;
mod memory;
mod mva;
mod problem;

pub use app::{App, ParseAppError};
pub use command::{command, main};
pub use executor::paced::run_paced;
pub use executor::recorder::{Phase, Trace};
