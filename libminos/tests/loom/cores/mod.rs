//! `src/cores`, with stand-ins for the three files that call the kernel.
#![allow(
    clippy::arc_with_non_send_sync,
    reason = "loom runs all its threads on one"
)]

#[path = "../../../src/cores/balance.rs"]
mod balance;
#[path = "../../../src/cores/coverage.rs"]
mod coverage;
#[path = "../../../src/cores/gaps.rs"]
mod gaps;
#[path = "../../../src/cores/idle.rs"]
mod idle;
#[path = "../../../src/cores/passing.rs"]
mod passing;
#[allow(dead_code, reason = "the models leave pinning out")]
#[path = "../../../src/cores/presence.rs"]
mod presence;
#[path = "../../../src/cores/ready.rs"]
mod ready;
#[path = "../../../src/cores/scheduler.rs"]
mod scheduler;
#[path = "../../../src/cores/seat.rs"]
mod seat;
#[path = "../../../src/cores/state.rs"]
mod state;
#[path = "../../../src/cores/turns.rs"]
mod turns;
#[path = "../../../src/cores/word_cache.rs"]
mod word_cache;

mod alarm;
mod link;
mod settings;

pub(crate) use coverage::Coverage;
pub(crate) use idle::{Look, Sight};
pub(crate) use link::Link;
pub(crate) use ready::Cause;
pub(crate) use scheduler::Scheduler;
pub(crate) use seat::Seat;
pub(crate) use settings::Settings;
pub(crate) use state::{Owner, Status};
pub(crate) use turns::Next;

use crate::{Core, sync};

impl Seat {
    /// The core that the worker believes it has.
    pub fn believed_core(&self) -> Option<Core> {
        self.cache.with(|_, core| core)
    }
}
