//! The flags that choose a simulated machine and its workloads.

use minos_host::text::whole_number;
use minos_lab::Error;
use minos_lab::mix::Scale;
use minos_lab::simulate::{Recording, Setup};
use minos_lab::store::Store;

use super::progress;
use crate::output::Failure;
use crate::results;

#[derive(clap::Args)]
#[group(skip)]
pub struct Arguments {
    /// How many processors to simulate [default: 16]
    #[arg(long, value_name = "N", value_parser = whole_number(1..=Setup::MOST_CORES))]
    pub cpus: Option<usize>,
    /// Simulate the paper's Sequent Symmetry, with workloads fitted to its figures
    #[arg(long, conflicts_with_all = ["scale", "record"])]
    pub symmetry: bool,
    /// Multiply each job's work by about F, from 0.001 to 1000
    #[arg(long, value_name = "F", default_value = "1")]
    pub scale: Scale,
    /// Record the applications again, even if a recording is saved
    #[arg(long)]
    record: bool,
}

impl Arguments {
    pub fn cpus(&self) -> usize {
        self.cpus.unwrap_or(minos_lab::paper::PROCESSORS)
    }

    pub fn setup(&self, results: &results::Arguments) -> Result<Setup, Failure> {
        let setup = if self.symmetry {
            Setup::symmetry()
        } else {
            let store = results.store()?;
            host(&store, self.recording(&store)?)?
        };
        Ok(setup.with_cores(self.cpus()))
    }

    /// The newest at this scale, or a new one, which is saved.
    fn recording(&self, store: &Store) -> Result<Recording, Error> {
        if !self.record {
            for recording in store.each::<Recording>()? {
                let recording = recording?;
                if recording.scale() == self.scale {
                    return Ok(recording);
                }
            }
        }
        progress("recording the applications' threads");
        Ok(results::keep(store, Recording::measure(self.scale)?))
    }
}

/// This host, with the newest costs in `store`.
pub fn host(store: &Store, recording: Recording) -> Result<Setup, Error> {
    let (profile, penalties) = (store.newest()?, store.newest()?);
    Ok(Setup::host(recording, profile.as_ref(), penalties.as_ref()))
}

pub fn no_symmetry() -> Failure {
    let error = "a recorded command has no times for the Symmetry";
    Failure::new(error, "leave out --symmetry")
}
