//! The `minos` command: argument parsing and presentation, one module per subcommand.
#![forbid(unsafe_code)]

mod bench;
mod interrupt;
mod job;
mod layout;
mod mix;
mod output;
mod results;
mod status;

use std::ffi::OsString;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

/// Runs scheduling experiments and shows what the Minos daemon is doing.
#[derive(Parser)]
#[command(
    name = "minos",
    version,
    after_help = "Examples:\n  minos mix\n  minos status"
)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run one of the paper's job mixes under each policy, and compare them
    Mix(mix::Arguments),
    /// Show the running daemon's cores and jobs
    Status(status::Arguments),
    /// Measure Minos against its baselines
    Bench(bench::Arguments),
    #[command(name = job::NAME, hide = true)]
    Job(job::Arguments),
}

/// Runs the command. `args` starts with the program's name.
///
/// `minos mix` starts its jobs by running the current executable again, so that executable must
/// hand its arguments to this function, before it starts any thread.
pub fn main(args: impl IntoIterator<Item = OsString>) -> ExitCode {
    let outcome = match Arguments::parse_from(args).command {
        Command::Mix(arguments) => mix::run(arguments),
        Command::Status(arguments) => status::run(arguments),
        Command::Bench(arguments) => bench::run(arguments),
        Command::Job(arguments) => return job::run(arguments),
    };
    outcome.map_or_else(output::Failure::report, |()| ExitCode::SUCCESS)
}
