//! A harness for tests that cross processes.
//!
//! Every process is the `fixture` binary in one of its roles: the daemon, an application or a
//! scripted job. Every socket is private, and no process outlives the test that started it.
#![forbid(unsafe_code)]

pub mod chaos;
mod daemon;
pub mod fuzz;
pub mod handoff;
pub mod mock;
mod process;
pub mod procfs;
mod wait;

pub use daemon::{Daemon, Socket};
pub use process::{Exit, Fixture, PARENT_VARIABLE, Process};
pub use wait::{PATIENCE, wait_for, wait_until, within_deadline};
