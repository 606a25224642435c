//! A runtime's options, and where their defaults come from.

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::str::FromStr;
use std::{env, io};

use minos_host::affinity;
use minos_protocol::Shape;
use minos_protocol::message::Weight;
use minos_protocol::socket::Search;
use minos_protocol::supervision::Supervision;

use crate::cores::{OpenMp, Seek, Settings};
use crate::threads::context;
use crate::{os, switch};

const DEFAULT_STACK_SIZE: usize = 2 << 20;
const STACK_SIZES: std::ops::RangeInclusive<usize> = (64 << 10)..=(1 << 30);

#[derive(Clone, Debug, Default)]
pub(crate) struct Options {
    pub name: Option<String>,
    pub max_cores: Option<usize>,
    pub weight: Option<f64>,
    pub prints_stats: Option<bool>,
    pub stack_size: Option<usize>,
    pub daemon: Seek,
    pub openmp: Option<OpenMp>,
}

/// Why a runtime could not start. A missing daemon is never the reason.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum BuildError {
    /// [`Builder::max_cores`](crate::Builder::max_cores) is out of range.
    #[error("max_cores is {0}; use 1 to {most}, or leave it unset", most = Shape::MAX_CORES)]
    MaxCores(usize),
    /// [`Builder::stack_size`](crate::Builder::stack_size) is out of range.
    #[error("stack_size is {0} bytes; use 64 KiB to 1 GiB")]
    StackSize(usize),
    /// [`Builder::weight`](crate::Builder::weight) is out of range.
    #[error("weight is {0}; use 0.01 to 100")]
    Weight(f64),
    /// [`Builder::build_global`](crate::Builder::build_global) came too late.
    #[error(
        "the global runtime has started already; call build_global before any other Minos call"
    )]
    AlreadyStarted,
    /// The system refused memory, a descriptor or a thread.
    #[error("cannot start the Minos runtime: {0}; check the limits that `ulimit -a` shows")]
    System(#[from] io::Error),
}

impl Options {
    pub fn check(&self) -> Result<(), BuildError> {
        if let Some(cores) = self
            .max_cores
            .filter(|cores| !(1..=Shape::MAX_CORES).contains(cores))
        {
            return Err(BuildError::MaxCores(cores));
        }
        if let Some(bytes) = self.stack_size.filter(|it| !STACK_SIZES.contains(it)) {
            return Err(BuildError::StackSize(bytes));
        }
        if let Some(weight) = self.weight.filter(|&it| Weight::try_from(it).is_err()) {
            return Err(BuildError::Weight(weight));
        }
        Ok(())
    }

    pub fn settings(self) -> Result<Settings, BuildError> {
        self.check()?;
        let stack_size = self.stack_size.unwrap_or(DEFAULT_STACK_SIZE);
        let weight = self.weight.and_then(|it| Weight::try_from(it).ok());
        let max_cores = self.max_cores.and_then(NonZeroUsize::new);
        let max_cores = max_cores.or_else(|| variable("MINOS_MAX_CORES", "a whole number from 1"));
        let joins_anyway = matches!(self.daemon, Seek::At(_)) || self.openmp.is_some();
        let supervision = Supervision::inherited().filter(|_| !joins_anyway);
        // Inside a Minos call the caller may be pinned.
        let started_on = context::with_current(|cx| match cx {
            Some(cx) => Ok(cx.pool.scheduler.settings.allowed().clone()),
            None => affinity::allowed(),
        })?;
        let wants_fast_switch = variable::<u8>("MINOS_FAST_SWITCH", "0 or 1");
        Ok(Settings {
            name: self
                .name
                .or_else(|| variable("MINOS_NAME", "text"))
                .unwrap_or_else(program_name),
            weight: weight.or_else(|| variable("MINOS_WEIGHT", "a number from 0.01 to 100")),
            prints_stats: self.prints_stats.unwrap_or_else(|| {
                variable::<u8>("MINOS_STATS", "0 or 1").is_some_and(|it| it > 0)
            }),
            is_supervised: supervision.is_some(),
            max_cores: [
                max_cores,
                supervision.and_then(|it| NonZeroUsize::new(it.cores)),
            ]
            .into_iter()
            .flatten()
            .min(),
            stack_size,
            switches_fast: switch::is_possible()
                && wants_fast_switch.map_or_else(switch::is_advisable, |it| it > 0),
            daemon: self.daemon,
            search: Search::from_environment(),
            openmp: self.openmp,
            has_left: false.into(),
            allowed: started_on.clone().into(),
            started_on,
        })
    }
}

/// A value that does not parse is ignored with a warning: Minos is never why a program cannot start.
fn variable<T: FromStr>(name: &str, expected: &str) -> Option<T> {
    let value = env::var_os(name).filter(|value| !value.is_empty())?;
    let parsed = value.to_string_lossy().trim().parse().ok();
    if parsed.is_none() {
        os::warn(format_args!(
            "ignoring {name}={value:?}; it takes {expected}"
        ));
    }
    parsed
}

fn program_name() -> String {
    let path = env::args_os().next().map(PathBuf::from).unwrap_or_default();
    path.file_name()
        .map_or("job".into(), |name| name.to_string_lossy().into_owned())
}
