//! Which workers have cores: the job's side of the protocol.
//!
//! The [`Roster`] records what every worker is doing, under a lock that only this process takes,
//! and only when a worker gains or loses a core. A worker acts on it through its [`Seat`]. The
//! [`Steward`] acts for workers that cannot, and keeps the [`Link`] to the daemon.

mod balance;
mod gaps;
mod inherited;
mod leftovers;
mod link;
mod roster;
mod seat;
mod steward;
mod watch;
mod word_cache;

pub(crate) use link::Link;
pub(crate) use roster::{Kind, Roster};
pub(crate) use seat::Seat;
pub(crate) use steward::Steward;
