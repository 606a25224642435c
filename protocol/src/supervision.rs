//! How a process learns that it is part of a `minos run` job, and so must not join as another.

use std::os::fd::RawFd;
use std::{env, fs};

use minos_host::Pid;

/// Holds `CORES:PATH`. The path leads to the job's page for as long as the job is supervised.
pub const VARIABLE: &str = "MINOS_RUN";

/// Stands for `CORES` in a shell's job, within which a linked program is a job of its own.
pub const SHELL: usize = 0;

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

    /// None in a process that has outlived its job, too, and in a shell's job.
    pub fn inherited() -> Option<Self> {
        Self::of_any_kind().filter(|it| it.cores != SHELL)
    }

    /// Whether this process was started by a shell that `minos shell` manages.
    pub fn is_in_shell() -> bool {
        Self::of_any_kind().is_some_and(|it| it.cores == SHELL)
    }

    /// A command's job or a shell's.
    pub fn of_any_kind() -> Option<Self> {
        let value = env::var(VARIABLE).ok()?;
        let (cores, path) = value.split_once(':')?;
        let is_alive = fs::read_link(path)
            .ok()?
            .to_str()?
            .strip_prefix("/memfd:")?
            .starts_with(PAGE_NAME);
        Some(Self {
            cores: cores.parse().ok().filter(|_| is_alive)?,
        })
    }
}
