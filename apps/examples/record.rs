//! Prints the compact recording that `minos simulate --symmetry` is built on.

use std::error::Error;

use minos_apps::{App, Trace};

/// Eight of GRAVITY's 64 time steps, from the middle of the run. Each has four phases.
const GRAVITY_PHASES: std::ops::Range<usize> = 28 * 4..36 * 4;

fn main() -> Result<(), Box<dyn Error>> {
    let mut traces = Vec::new();
    for app in App::ALL {
        let mut trace = Trace::record(app, app.default_size(), 1)?;
        if app == App::Gravity {
            trace.phases = trace.phases[GRAVITY_PHASES].to_vec();
        }
        traces.push(trace);
    }
    println!("{}", serde_json::to_string(&traces)?);
    Ok(())
}
