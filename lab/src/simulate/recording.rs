//! The applications' thread graphs and durations, kept so that simulations can be repeated.

use std::panic::resume_unwind;
use std::thread;

use minos_apps::{App, Phase, Trace};
use serde::{Deserialize, Serialize};

use crate::Error;
use crate::job::Workload;
use crate::mix::Scale;
use crate::store::Record;

/// A day. It keeps the simulated clock far from its end.
const MOST_WORK_NS: u128 = 86_400_000_000_000;

/// One run of each application.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Recording {
    version: u32,
    pub(super) scale: Scale,
    /// In the order of [`App::ALL`].
    pub(super) traces: Vec<Trace>,
}

impl Recording {
    /// Chooses the input of every recorded run.
    pub const SEED: u64 = 1;

    /// Runs the applications side by side, as a mix does, each on one kernel thread.
    pub fn measure(scale: Scale) -> Result<Self, Error> {
        let record = |app| {
            Trace::record(app, scale.workload(app, Self::SEED).size, Self::SEED).map_err(|error| {
                Error::Job {
                    app,
                    cause: error.to_string(),
                }
            })
        };
        thread::scope(|scope| {
            let start = |app| thread::Builder::new().spawn_scoped(scope, move || record(app));
            let mut traces = Vec::new();
            for thread in App::ALL.map(start) {
                traces.push(thread?.join().unwrap_or_else(|it| resume_unwind(it))?);
            }
            Ok(Self::new(scale, traces))
        })
    }

    pub(super) fn new(scale: Scale, traces: Vec<Trace>) -> Self {
        Self {
            version: Self::VERSION,
            scale,
            traces,
        }
    }

    /// The work that was recorded, as a multiple of the default.
    pub fn scale(&self) -> Scale {
        self.scale
    }

    pub(super) fn trace(&self, app: App) -> &Trace {
        let trace = self.traces.iter().find(|trace| trace.app == app);
        trace.expect("a recording has every application")
    }

    pub(super) fn workload(&self, app: App) -> Workload {
        Workload {
            size: self.trace(app).size,
            ..self.scale.workload(app, Self::SEED)
        }
    }
}

impl Record for Recording {
    const KIND: &'static str = "recording";
    const VERSION: u32 = 1;

    fn check(&self) -> Result<(), String> {
        if !self.traces.iter().map(|trace| trace.app).eq(App::ALL) {
            return Err("it does not have each application once".into());
        }
        let is_ragged = |phase: &Phase| {
            (phase.columns).is_some_and(|it| it == 0 || !phase.threads_ns.len().is_multiple_of(it))
        };
        for Trace { app, phases, .. } in &self.traces {
            let times = (phases.iter()).flat_map(|it| it.threads_ns.iter().chain([&it.serial_ns]));
            let work: u128 = times.map(|&it| u128::from(it)).sum();
            if !(1..=MOST_WORK_NS).contains(&work) || phases.iter().any(is_ragged) {
                return Err(format!("{app}'s threads are out of range"));
            }
        }
        Ok(())
    }
}
