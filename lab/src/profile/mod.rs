//! How parallel each application is.

mod report;

use std::time::Duration;

use minos_apps::App;

pub use report::{Parallelism, Report};

use crate::mix::{Machine, Method};
use crate::simulate::Setup;
use crate::store::Record;

impl Report {
    /// Runs each of `apps` alone on the simulated machine.
    pub fn simulate(setup: &Setup, apps: &[App]) -> Self {
        let method = "Simulated from measured thread durations, with each application alone and \
            no cost for switching.";
        Self {
            version: Self::VERSION,
            method: Method::Simulated,
            cores: setup.cores,
            symmetry: setup.machine == Machine::Symmetry,
            results: apps.iter().map(|&app| parallelism(setup, app)).collect(),
            notes: vec![method.into(), setup.workloads_note.clone()],
        }
    }
}

fn parallelism(setup: &Setup, app: App) -> Parallelism {
    // A job that is alone always has some core busy.
    let times = &setup.time_at_level(setup.program(app))[1..];
    let elapsed: Duration = times.iter().sum();
    let shares = times.iter().map(|time| time.div_duration_f64(elapsed));
    let weighted = (shares.clone().zip(1..)).map(|(share, level)| share * f64::from(level));
    Parallelism {
        app,
        elapsed_s: elapsed.as_secs_f64(),
        average_demand: weighted.sum(),
        time_percent: shares.map(|share| 100.0 * share).collect(),
    }
}
