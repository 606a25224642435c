//! The `minos` command: argument parsing and presentation, one module per subcommand.
#![forbid(unsafe_code)]

mod bench;
mod calibrate;
mod compare;
mod doctor;
mod grain;
mod interrupt;
mod job;
mod layout;
mod metrics;
mod mix;
mod model;
mod output;
mod penalties;
mod policy;
mod profile;
mod report;
mod results;
mod run;
mod shell;
mod simulate;
mod status;
mod stop;
mod top;
mod trace;

use std::ffi::OsString;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

/// Runs commands as Minos jobs, shows what the daemon is doing, and runs scheduling experiments.
#[derive(Parser)]
#[command(
    name = "minos",
    version,
    mut_subcommands = |command| command.mut_args(take_negative_numbers),
    after_help = "Examples:\n  minos compare\n  minos run -- make\n  minos mix\n  minos status"
)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run any command as a Minos job
    Run(run::Arguments),
    /// See whether Minos helps your commands, or watch a demonstration
    Compare(compare::Arguments),
    /// Manage all that a shell or a script starts from now on
    Shell(shell::Arguments),
    /// End your daemon, and free its jobs
    Stop(stop::Arguments),
    /// Show the running daemon's cores and jobs
    Status(status::Arguments),
    /// Watch the cores and jobs live
    Top(top::Arguments),
    /// Record the daemon's decisions to a file that Perfetto opens
    Trace(trace::Arguments),
    /// Print the daemon's figures for Prometheus
    Metrics(metrics::Arguments),
    /// Check this host and the daemon, and say how to fix each problem
    Doctor(doctor::Arguments),
    /// Show the daemon's policy, or switch it
    Policy(policy::Arguments),
    /// Run one of the paper's job mixes under each policy, and compare them
    Mix(mix::Arguments),
    /// Measure what affinity and the yield delay are worth, at each grain of work
    Grain(grain::Arguments),
    /// Measure what a switch costs in the cache: the paper's Table 1
    Penalties(penalties::Arguments),
    /// Measure this host, and compare it with the paper's machine
    Calibrate(calibrate::Arguments),
    /// Simulate mixes or recorded commands on any number of cores
    Simulate(simulate::Arguments),
    /// Record how parallel a command is, or show the paper's Figures 2 to 4
    Profile(profile::Arguments),
    /// Predict response times on faster machines: the paper's Figure 7
    Model(model::Arguments),
    /// Test the paper's findings, and write one HTML page
    Report(report::Arguments),
    /// Measure Minos against its baselines
    Bench(bench::Arguments),
    #[command(name = job::NAME, hide = true)]
    Job(job::Arguments),
    #[command(name = job::PROBE_NAME, hide = true)]
    Probe { request: String },
    #[command(name = job::GRAIN_NAME, hide = true)]
    GrainJob,
    #[command(name = compare::keeper::NAME, hide = true)]
    Keeper(compare::keeper::Arguments),
}

/// Lets a flag's own parser answer `-1` or `-5s`, which would otherwise be called an unknown flag.
fn take_negative_numbers(arg: clap::Arg) -> clap::Arg {
    let is_flag_with_value = !arg.is_positional() && arg.get_action().takes_values();
    let has_unit = (arg.get_value_names()).is_some_and(|it| it == ["TIME"] || it == ["PERCENT"]);
    match has_unit {
        true => arg.allow_hyphen_values(true),
        false => arg.allow_negative_numbers(is_flag_with_value),
    }
}

impl Command {
    /// Whether it may time programs, which nothing else must then manage.
    fn measures(&self) -> bool {
        matches!(
            self,
            Self::Compare(_)
                | Self::Mix(_)
                | Self::Grain(_)
                | Self::Penalties(_)
                | Self::Calibrate(_)
                | Self::Simulate(_)
                | Self::Profile(_)
                | Self::Model(_)
                | Self::Report(_)
                | Self::Bench(_)
        )
    }
}

/// The command line, for generating manual pages and completions.
pub fn command() -> clap::Command {
    <Arguments as clap::CommandFactory>::command()
}

/// Runs the command. `args` starts with the program's name.
///
/// `minos mix` starts its jobs, and `minos run` its daemon, by running the current executable again,
/// so that executable must hand its arguments to this function, before it starts any thread.
pub fn main(args: impl IntoIterator<Item = OsString>) -> ExitCode {
    let mut args = args.into_iter().peekable();
    if args.peek().is_some_and(|it| it == minos_run::DAEMON_NAME) {
        let _ = nix::sys::prctl::set_name(c"minosd");
        return minosd::main(args);
    }
    let command = Arguments::parse_from(args).command;
    if command.measures() {
        minos_run::leave_shell();
        minos_host::process::keep_child_statuses();
    }
    let outcome = match command {
        Command::Run(arguments) => return run::run(arguments),
        Command::Compare(arguments) => compare::run(arguments),
        Command::Keeper(arguments) => return compare::keeper::run(arguments),
        Command::Shell(arguments) => shell::run(arguments),
        Command::Stop(arguments) => stop::run(arguments),
        Command::Mix(arguments) => mix::run(arguments),
        Command::Grain(arguments) => grain::run(arguments),
        Command::GrainJob => return minos_lab::grain::job::main(),
        Command::Penalties(arguments) => penalties::run(arguments),
        Command::Calibrate(arguments) => calibrate::run(arguments),
        Command::Simulate(arguments) => simulate::run(arguments),
        Command::Profile(arguments) => profile::run(arguments),
        Command::Model(arguments) => model::run(arguments),
        Command::Report(arguments) => report::run(arguments),
        Command::Status(arguments) => status::run(arguments),
        Command::Top(arguments) => top::run(arguments),
        Command::Trace(arguments) => trace::run(arguments),
        Command::Metrics(arguments) => metrics::run(arguments),
        Command::Doctor(arguments) => doctor::run(arguments),
        Command::Policy(arguments) => policy::run(arguments),
        Command::Bench(arguments) => bench::run(arguments),
        Command::Job(arguments) => return job::run(arguments),
        Command::Probe { request } => return minos_lab::bench::probe::main(&request),
    };
    outcome.map_or_else(output::Failure::report, |()| ExitCode::SUCCESS)
}
