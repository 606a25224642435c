//! Benchmarks. Each row is measured beside its baseline, in alternating runs.

mod jobs;
mod row;

use std::os::fd::BorrowedFd;

use minos_apps::App;
use serde::Serialize;

pub use row::{Row, Spread};

use crate::Error;
use crate::job::Launcher;

/// Every row, from one run on one host.
#[derive(Clone, Debug, Serialize)]
pub struct Report {
    /// The version of this format.
    pub version: u32,
    /// In the order in which they were measured.
    pub rows: Vec<Row>,
}

/// What the rows share.
pub struct Bench<'a> {
    /// How to start a job.
    pub launcher: &'a Launcher,
    /// The benchmark gives up, and cleans up, once this is readable.
    pub stop: BorrowedFd<'a>,
    /// How many times each side of a row runs.
    pub rounds: usize,
}

impl Bench<'_> {
    /// Measures every row, and shows each to `progress` when it is done.
    pub fn measure(&self, mut progress: impl FnMut(&Row)) -> Result<Report, Error> {
        let rows = App::ALL
            .iter()
            .map(|&app| self.daemon_cost(app).inspect(&mut progress));
        Ok(Report {
            version: 1,
            rows: rows.collect::<Result<_, _>>()?,
        })
    }
}
