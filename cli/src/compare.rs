//! `minos compare`: the same commands under Minos and under each simple alternative.

mod chart;
mod demonstration;
mod experiment;
mod figures;
pub mod keeper;
mod mode;
mod outputs;
mod progress;
#[cfg(test)]
mod tests;
mod trial;
mod verdict;

use std::io::{self, IsTerminal};
use std::os::fd::BorrowedFd;
use std::time::Duration;

use minos_host::CpuSet;
use minos_host::text::{parse_duration, whole_number};
use minos_lab::Error;
use minosd::Cpus;
use serde::Serialize;

use self::experiment::{Comparison, Experiment};
pub use self::experiment::{Subject, explain};
pub use self::mode::Mode;
pub use self::trial::Rig;
use crate::output::{self, Failure};
use crate::{interrupt, layout};

const DEFAULT_ROUNDS: u16 = 5;

/// Each makes `linux` something other than the defaults, or keeps a team from fitting its split.
const TUNING_VARIABLES: [&str; 5] = [
    "OMP_NUM_THREADS",
    "OMP_WAIT_POLICY",
    "OMP_PROC_BIND",
    "GOMP_SPINCOUNT",
    "OPENBLAS_NUM_THREADS",
];

#[derive(clap::Args)]
#[command(after_help = "Examples:\n  minos compare\n  \
        minos compare './solver a.dat' './solver b.dat'\n  \
        minos compare --mode split,minos --timeout 2m 'python3 fit.py' ./solver")]
pub struct Arguments {
    /// Each is one string for `sh -c`, and runs many times [default: a demonstration]
    #[arg(value_name = "COMMAND", value_parser = parse_command)]
    commands: Vec<String>,
    /// Run only these modes, separated by commas [default: all]
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    mode: Vec<Mode>,
    /// How many times each mode runs [default: 5]
    #[arg(long, value_name = "N", value_parser = whole_number(1..=1000_u16))]
    rounds: Option<u16>,
    /// End a run after this long, and count its time as a lower bound
    #[arg(long, value_name = "TIME", value_parser = parse_timeout)]
    timeout: Option<Duration>,
    /// The CPUs to share, such as 0-3,8 [default: all that minos may run on]
    #[arg(long, value_name = "LIST")]
    cpus: Option<CpuSet>,
    /// Pass --elastic to `minos run`
    #[arg(long)]
    elastic: bool,
    /// Pass --jobserver to `minos run`
    #[arg(long)]
    jobserver: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

fn parse_command(text: &str) -> Result<String, &'static str> {
    match text.trim().is_empty() {
        true => Err("a command cannot be empty"),
        false => Ok(text.into()),
    }
}

fn parse_timeout(text: &str) -> Result<Duration, String> {
    match parse_duration(text).map_err(|error| error.to_string())? {
        Duration::ZERO => Err("no run ends in no time; leave --timeout out for no limit".into()),
        timeout => Ok(timeout),
    }
}

/// All that the command prints.
#[derive(Serialize)]
struct Report {
    version: u32,
    method: &'static str,
    cpus: Vec<u32>,
    #[serde(flatten)]
    first: Comparison,
    /// The demonstration has two.
    second_part: Option<Comparison>,
    notes: Vec<String>,
}

pub fn run(arguments: Arguments) -> Result<(), Failure> {
    let report = interrupt::deferred(|stop| measure(&arguments, stop)).map_err(Error::from)??;
    let has_colour = io::stdout().is_terminal() && layout::may_use_colour();
    output::print(&report, arguments.json, |it| chart::render(it, has_colour))
}

fn measure(arguments: &Arguments, stop: BorrowedFd<'_>) -> Result<Report, Failure> {
    let cpus = arguments.cpus.clone().map(Cpus::Listed).unwrap_or_default();
    let flags = [
        arguments.elastic.then_some("--elastic"),
        arguments.jobserver.then_some("--jobserver"),
    ];
    let cpus = cpus.real().map_err(Error::from)?;
    let rig = Rig::new(cpus, flags.into_iter().flatten().collect(), stop)?;
    let is_chosen = |mode: &Mode| arguments.mode.is_empty() || arguments.mode.contains(mode);
    let experiment = Experiment {
        title: layout::count(arguments.commands.len(), "command"),
        subjects: arguments.commands.iter().map(Subject::typed).collect(),
        modes: Mode::ALL.into_iter().filter(is_chosen).collect(),
        rounds: arguments.rounds.unwrap_or(DEFAULT_ROUNDS).into(),
        timeout: arguments.timeout,
        budget: None,
    };

    let set = TUNING_VARIABLES.iter();
    let set = set.filter(|name| std::env::var_os(name).is_some());
    let note = |name| format!("{name} is set in your environment, which every mode inherits.");
    let mut notes = Vec::from_iter(set.map(note));
    let (first, second_part) = match experiment.subjects.is_empty() {
        true => demonstration::run(&rig, &experiment, arguments.rounds.is_none(), &mut notes)?,
        false => (experiment.measure(&rig)?, None),
    };
    Ok(Report {
        version: 1,
        method: "measured",
        cpus: rig.cpus.iter().map(|cpu| cpu.0).collect(),
        first,
        second_part,
        notes,
    })
}
