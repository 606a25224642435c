//! What `minos profile --json` prints.

use minos_apps::App;
use serde::{Deserialize, Serialize};

use crate::mix::Method;
use crate::store::Record;

/// The parallelism of applications that each have a machine to themselves: Figures 2 to 4.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Report<Name = App> {
    /// Rises when a field goes or changes its meaning.
    pub version: u32,
    /// Always simulated, from measured thread durations.
    pub method: Method,
    /// The simulated processors.
    pub cores: usize,
    /// Whether the workloads are those fitted to the Sequent Symmetry.
    pub symmetry: bool,
    /// One per application.
    pub results: Vec<Parallelism<Name>>,
    /// What a reader must know about these figures.
    pub notes: Vec<String>,
}

/// One application, alone.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Parallelism<Name = App> {
    /// The application, or the name of a recorded command.
    pub app: Name,
    /// From its start to its end.
    pub elapsed_s: f64,
    /// The processors in use, averaged over that time.
    pub average_demand: f64,
    /// The share of that time with 1, 2, and so on up to `cores` processors in use.
    pub time_percent: Vec<f64>,
}

impl Record for Report {
    const KIND: &'static str = "profile";
    const VERSION: u32 = 1;

    fn check(&self) -> Result<(), String> {
        let sound = |it: &Parallelism| {
            it.time_percent.len() == self.cores
                && it.time_percent.iter().all(|it| (0.0..=100.0).contains(it))
                && it.elapsed_s > 0.0
                && it.average_demand > 0.0
        };
        let is_in_range = self.cores > 0 && (1..=App::ALL.len()).contains(&self.results.len());
        match is_in_range && self.results.iter().all(sound) {
            true => Ok(()),
            false => Err("a profile is missing or out of range".into()),
        }
    }
}
