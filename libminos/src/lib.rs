//! User-level threads for programs that share a machine.
//!
//! A program that links this library is a *job*. Its *threads* are as cheap as user-level ones,
//! and behave as `std`'s do. The job tells the daemon `minosd` how many cores it can use from
//! one moment to the next, and the daemon moves cores between jobs to match. With no daemon the
//! job runs on its own, and joins when one appears.
//!
//! ```
//! # minos::Builder::new().standalone().build_global().unwrap();
//! let background = minos::spawn(|| "done");
//!
//! let squares = minos::parallel_reduce(0..1000, || 0, |i| i * i, |a, b| a + b);
//! let (left, right) = minos::join(|| 1 + 1, || 2 + 2);
//!
//! assert_eq!((squares, left, right), (332_833_500, 2, 4));
//! assert_eq!(background.join().unwrap(), "done");
//! ```
//!
//! The [`guide`] covers the rest.

// Each module uses only those above it, and `tests/layers.rs` holds them to that.
mod os;

mod switch;
mod tasks;

mod cores;

mod threads;

mod monitor;
mod options;
pub mod sync;

mod job;

mod global;

mod enter;

mod blocking;
mod info;
mod join;
mod scope;
mod spawn;

mod graph;
mod loops;
mod runtime;

mod builder;

#[doc(hidden)]
pub mod for_capi;
#[doc(hidden)]
pub mod for_openmp;

pub use blocking::blocking;
pub use builder::Builder;
pub use graph::{CycleError, Graph, Node};
pub use info::{Grant, Stats, grant, mark_critical, max_cores, stats};
pub use join::join;
pub use loops::{parallel_chunks_mut, parallel_for, parallel_reduce};
pub use options::BuildError;
pub use runtime::{Runtime, run};
pub use scope::{Scope, scope};
pub use spawn::{JoinHandle, checkpoint, sleep, spawn, yield_now};

#[doc = include_str!("../../docs/library.md")]
pub mod guide {}
