//! Runs an unmodified command as a Minos job. `docs/run.md` says what that does to it.
//!
//! The command replaces the calling process, so its exit status, signals and terminal need no
//! forwarding. A detached *supervisor* speaks for it to the daemon, and a *guardian* cleans up if
//! the supervisor is killed.
//!
//! This crate is internal to the `minos` command.

mod autostart;
mod builds;
mod cache;
mod confinement;
mod detach;
mod environment;
mod holding;
mod jobserver;
mod launch;
mod libraries;
mod maps;
mod needs;
mod nesting;
mod page;
mod ptrace;
mod registers;
mod shell;
mod spinning;
mod supervisor;
mod tenancy;
mod tree;
mod unsupervised;
mod waiter;

pub use autostart::{DAEMON_NAME, own_socket, starts_daemon};
pub use launch::{Error, Options, run};
pub use ptrace::can_hold_threads;
pub use shell::{leave_shell, manage_shell, reader_of_output};
pub use unsupervised::replace_libgomp;
