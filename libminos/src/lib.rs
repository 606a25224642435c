//! User-level threads for programs that share a machine.
//!
//! A program that links this library is a *job*. Its *threads* are user-level, and run on a few
//! kernel threads, its *workers*. The job tells the daemon `minosd` how many cores it can use from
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

mod blocking;
mod builder;
mod cores;
#[doc(hidden)]
pub mod for_capi;
mod fork;
mod graph;
mod info;
mod join;
mod loops;
mod pool;
mod runtime;
mod scope;
mod spawn;
pub mod sync;
mod threads;

pub use blocking::blocking;
pub use builder::{BuildError, Builder};
pub use graph::{CycleError, Graph, Node};
pub use info::{Grant, Stats, grant, mark_critical, max_cores, stats};
pub use join::join;
pub use loops::{parallel_chunks_mut, parallel_for, parallel_reduce};
pub use runtime::{Runtime, run};
pub use scope::{Scope, scope};
pub use spawn::{JoinHandle, checkpoint, sleep, spawn, yield_now};
use threads::park;

#[doc = include_str!("../../docs/library.md")]
pub mod guide {}

/// Ends the process over something that no caller could handle.
#[cold]
fn fail(cause: std::fmt::Arguments<'_>, help: &str) -> ! {
    // Not `eprintln!`: a test harness would capture it, and in a fork child its lock may be held.
    let message = format!("minos: error: {cause}\nhelp: {help}\n");
    let _ = nix::unistd::write(std::io::stderr(), message.as_bytes());
    std::process::abort()
}
