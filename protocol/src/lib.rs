//! What `minosd` and its jobs say to each other, defined once for both sides.
//!
//! A job joins over a Unix socket ([`socket`], [`message`]) and from then on runs through shared
//! memory: its own [`Region`], the daemon's read-only [`Board`] and the common [`Belfry`].
//! `docs/architecture.md` walks through a hand-off.
//!
//! This crate is internal to Minos. The bytes that it describes are stable; its Rust API is not.
#![forbid(unsafe_code)]

mod belfry;
mod bell_word;
mod board;
mod core_word;
mod demand;
mod description;
mod gap_counts;
mod idle_clock;
mod ids;
mod json;
pub mod membership;
pub mod message;
pub mod recording;
mod region;
pub mod socket;
pub mod status;
pub mod supervision;
pub mod trace;
mod worker_word;

pub use belfry::Belfry;
pub use bell_word::BellWord;
pub use board::{Board, BoardView};
pub use core_word::{CoreState, CoreWord, Offer, Phase, Revocation};
pub use demand::{Demand, Doorbell};
pub use description::{Description, LISTED_PROCESSES};
pub use gap_counts::GapCounts;
pub use idle_clock::IdleClock;
pub use ids::{Bell, Core, Worker};
pub use json::JsonError;
pub use region::{CoreSlot, Nature, Region, Shape, Wish, WorkerSlot};
pub use worker_word::{Claim, WorkerState, WorkerWord};

/// The atomics of the state machines. The model checker swaps in its own.
mod sync {
    pub(crate) use std::sync::atomic::{AtomicU32, AtomicU64, Ordering, fence};
}
