//! How parallel each application is, and the recording of any other command.

mod fold;
mod levels;
mod linked;
mod recorded;
mod recorder;
mod report;
mod strands;
mod teams;
#[cfg(test)]
mod tests;

use std::time::Duration;

use minos_apps::{App, Phase};

pub use recorded::{Recorded, Seen, quoted};
pub use recorder::{BINDING_VARIABLES, Unrecorded, record};
pub use report::{Parallelism, Report};

use crate::mix::{Machine, Method};
use crate::simulate::{Program, Setup};
use crate::store::Record;

impl Report {
    /// Runs each of `apps` alone on the simulated machine.
    pub fn simulate(setup: &Setup, apps: &[App]) -> Self {
        let method = "Simulated from measured thread durations, with each application alone and \
            no cost for switching.";
        let alone = |&app| parallelism(setup, app, setup.program(app));
        Self {
            version: Self::VERSION,
            method: Method::Simulated,
            cores: setup.cores,
            symmetry: setup.machine == Machine::Symmetry,
            results: apps.iter().map(alone).collect(),
            notes: vec![method.into(), setup.workloads_note.clone()],
        }
    }
}

impl Report<String> {
    /// Runs a recorded command alone on `cores` simulated cores.
    pub fn of_command(recorded: &Recorded, cores: usize) -> Self {
        let method = "Simulated from the recording, with the command alone and no cost for \
            switching. Time that it spent asleep or waiting for I/O is left out.";
        let setup = Setup::reference(1).with_cores(cores);
        let once = Program {
            repeat: 1,
            ..recorded.program()
        };
        let mut result = parallelism(&setup, recorded.name(), once);
        result.elapsed_s *= recorded.repeat as f64;
        Self {
            version: <Report>::VERSION,
            method: Method::Simulated,
            cores: setup.cores,
            symmetry: false,
            results: vec![result],
            notes: [vec![method.into()], recorded.notes(cores)].concat(),
        }
    }
}

fn parallelism<Name>(setup: &Setup, app: Name, program: Program<'_>) -> Parallelism<Name> {
    // A job that is alone always has some core busy.
    let times = &setup.time_at_level(program)[1..];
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

/// Serial work, and then threads that wait for nothing but the barrier.
fn phase(serial_ns: u64, threads_ns: Vec<u64>) -> Phase {
    Phase {
        serial_ns,
        threads_ns,
        columns: None,
        critical_ns: 0,
    }
}
