//! The Minos daemon, as a library.
//!
//! The `minosd` program is [`main`]. A [`Loopback`] is the same daemon on a thread of the calling
//! process and a private socket, for tests and experiments.
//!
//! ```
//! use minosd::{Config, Cpus, Loopback};
//!
//! let mut config = Config::default();
//! config.cpus = Cpus::Virtual(16);
//! let daemon = Loopback::start(config)?;
//! assert_eq!(daemon.status()?.cores.len(), 16);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
#![forbid(unsafe_code)]

mod client;
mod command;
mod config;
mod error;
mod exchange;
#[cfg(any(test, feature = "fuzz"))]
pub mod fuzz;
mod gate;
mod idle_times;
mod job;
mod limits;
mod listener;
mod loopback;
mod poller;
mod reload;
mod retirement;
mod server;
mod systemd;
mod tenures;
mod topology;

pub use command::{command, main};
pub use config::{Config, Cpus};
pub use error::Error;
pub use loopback::Loopback;
pub use tenures::{Tenure, TenureLog, Tenures};
