//! Scheduling experiments on Minos. They return figures and print nothing.
//!
//! This crate is internal to the `minos` command. Its JSON is stable; its Rust API is not.
#![forbid(unsafe_code)]

pub mod bench;
mod error;
pub mod job;
pub mod mix;
mod scheduler;

pub use error::Error;
pub use scheduler::Scheduler;
