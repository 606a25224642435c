//! Scheduling experiments on Minos. They return figures and print nothing.
//!
//! This crate is internal to the `minos` command. Its JSON is stable; its Rust API is not.
#![forbid(unsafe_code)]

pub mod bench;
mod error;
mod estimate;
pub mod job;
pub mod mix;
pub mod paper;
mod scheduler;
pub mod store;

pub use error::Error;
pub use estimate::Estimate;
pub use scheduler::Scheduler;
