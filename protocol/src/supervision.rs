//! How a process learns that it is part of a `minos run` job, and so must not join as another.

use std::os::fd::RawFd;
use std::{env, fs};

use minos_host::Pid;

/// Holds `CORES:PATH`. The path leads to the job's page for as long as the job is supervised.
pub const VARIABLE: &str = "MINOS_RUN";

/// The name of that page.
pub const PAGE_NAME: &str = "minos-run";

/// The job that this process is part of.
#[derive(Clone, Copy, Debug)]
pub struct Supervision {
    /// The most cores that it can get.
    pub cores: usize,
}

impl Supervision {
    /// The value of [`VARIABLE`] for a page that `holder` has open as `page`.
    pub fn describe(cores: usize, holder: Pid, page: RawFd) -> String {
        format!("{cores}:/proc/{holder}/fd/{page}")
    }

    /// None in a process that has outlived its job, too.
    pub fn inherited() -> Option<Self> {
        let value = env::var(VARIABLE).ok()?;
        let (cores, path) = value.split_once(':')?;
        let is_alive = fs::read_link(path)
            .ok()?
            .to_str()?
            .strip_prefix("/memfd:")?
            .starts_with(PAGE_NAME);
        Some(Self {
            cores: cores.parse().ok().filter(|&cores| cores > 0 && is_alive)?,
        })
    }
}
