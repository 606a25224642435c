//! The scheduler's own source, and the protocol's words, compiled against loom.
//!
//! `LOOM_MAX_PREEMPTIONS` makes the models look further than they do by default.

// The source names these two crates. It gets this one, whose root has the items that it needs.
extern crate minos_host as real_host;
extern crate self as minos_host;
extern crate self as minos_protocol;

#[allow(dead_code, reason = "the models use part of each file")]
#[path = "../../../protocol/src/bell_word.rs"]
mod bell_word;
#[allow(dead_code, reason = "the models use part of each file")]
#[path = "../../../protocol/src/core_word.rs"]
mod core_word;
#[allow(dead_code, reason = "the models use part of each file")]
mod cores;
#[allow(dead_code, reason = "the models use part of each file")]
#[path = "../../../protocol/src/demand.rs"]
mod demand;
#[allow(dead_code, reason = "the models use part of each file")]
#[path = "../../../protocol/src/ids.rs"]
mod ids;
#[path = "../../src/threads/signal.rs"]
mod signal;
#[path = "../../../protocol/src/worker_word.rs"]
mod worker_word;

// Stand-ins.
mod host;
mod kernel;
mod region;
mod sync;
mod tasks;

// Those who drive the scheduler.
mod daemon;
mod job;
mod runner;

// The models.
mod coverage_races;
mod parking;
mod ready_queue;
mod revocation;
mod signal_races;
mod turns;

use std::rc::Rc;

use loom::thread::{self, JoinHandle};

use bell_word::BellWord;
use core_word::{CoreWord, Offer, Phase};
use host::{affinity, clock, os};
use ids::{Bell, Core, Worker};
use real_host::{CpuSet, Tid};
use region::{Region, Wish};
use worker_word::WorkerState;

/// Tries every interleaving with up to three preemptions.
fn model(body: impl Fn() + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound.get_or_insert(3);
    builder.check(body);
}

fn spawn<S: 'static, T: 'static>(
    shared: &Rc<S>,
    body: impl FnOnce(&S) -> T + 'static,
) -> JoinHandle<T> {
    let shared = shared.clone();
    thread::spawn(move || body(&shared))
}
