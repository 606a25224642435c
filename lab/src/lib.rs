//! Scheduling experiments on Minos. They return figures and print nothing.
//!
//! This crate is internal to the `minos` command. Its JSON is stable; its Rust API is not.
#![forbid(unsafe_code)]

pub mod bench;
pub mod calibrate;
mod counters;
pub mod descendants;
mod error;
mod estimate;
pub mod findings;
pub mod grain;
pub mod job;
pub mod mix;
pub mod model;
mod origin;
pub mod paper;
pub mod penalties;
pub mod profile;
pub mod report;
mod scheduler;
pub mod simulate;
pub mod store;
pub mod symmetry;

pub use error::Error;
pub use estimate::Estimate;
pub use origin::Origin;
pub use scheduler::Scheduler;
