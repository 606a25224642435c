//! The command line that the three applications share.

use std::ffi::OsString;
use std::io::{self, Write};
use std::path::Path;
use std::process::ExitCode;
use std::time::Instant;

use clap::{CommandFactory, FromArgMatches, Parser, ValueEnum};
use minos_host::text::whole_number;
use serde::Serialize;

use crate::executor::Minos;
use crate::executor::peers::{Rayon, Serial};
use crate::hash::Checksum;
use crate::problem::Problem;
use crate::{App, memory};

/// The exit status for bad arguments, the same as clap's.
const USAGE: u8 = 2;
const FAILURE: u8 = 1;

#[derive(Parser)]
#[command(version, allow_negative_numbers = true)]
struct Options {
    #[arg(long, value_name = "N", value_parser = whole_number::<usize>(1..))]
    size: Option<usize>,

    /// How many times to run the whole computation
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = whole_number::<u64>(1..))]
    repeat: u64,

    /// Chooses the random input
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = whole_number::<u64>(0..))]
    seed: u64,

    /// Whose threads to use
    #[arg(
        long,
        value_name = "NAME",
        value_enum,
        default_value_t,
        ignore_case = true
    )]
    runtime: Runtime,

    /// Print the result as one line of JSON
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, Default, ValueEnum, Serialize)]
#[serde(rename_all = "lowercase")]
enum Runtime {
    /// libminos, which shares cores through minosd
    #[default]
    Minos,
    /// rayon, under the kernel's scheduler
    Rayon,
    /// One thread
    Serial,
}

#[derive(Serialize)]
struct Report {
    app: App,
    runtime: Runtime,
    size: usize,
    repeat: u64,
    seed: u64,
    checksum: String,
    elapsed_s: f64,
}

struct Failure {
    error: String,
    help: String,
    status: u8,
}

impl Failure {
    fn new(status: u8, error: impl Into<String>, help: impl Into<String>) -> Self {
        Self {
            error: error.into(),
            help: help.into(),
            status,
        }
    }
}

/// Runs `app` as a command, with `args` as the arguments after the program's name.
///
/// It starts the global libminos runtime, so call it once, before any other use
/// of libminos. The result goes to stdout and errors go to stderr.
pub fn main(app: App, args: impl IntoIterator<Item = OsString>) -> ExitCode {
    let options = match parse(app, args) {
        Ok(options) => options,
        Err(message) => {
            // Help that nobody reads is no failure.
            let _ = message.print();
            return ExitCode::from(if message.use_stderr() { USAGE } else { 0 });
        }
    };
    match run(app, &options).and_then(|report| print(&report, options.json)) {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => {
            let _ = writeln!(
                io::stderr(),
                "error: {}\nhelp: {}",
                failure.error,
                failure.help
            );
            ExitCode::from(failure.status)
        }
    }
}

fn parse(app: App, args: impl IntoIterator<Item = OsString>) -> Result<Options, clap::Error> {
    let matches = command(app)
        .no_binary_name(true)
        .try_get_matches_from(args)?;
    Options::from_arg_matches(&matches)
}

/// The command line of `app`, for generating manual pages and completions.
pub fn command(app: App) -> clap::Command {
    let (about, size) = match app {
        App::Mva => (
            "Solve a closed queueing network by mean value analysis, as a wavefront of threads",
            "Customers in each of the two classes",
        ),
        App::Matrix => (
            "Multiply two matrices, with one thread per cache-sized block",
            "Rows and columns of each matrix",
        ),
        App::Gravity => (
            "Simulate a star cluster by the Barnes-Hut method, in phases with barriers between",
            "Number of stars",
        ),
    };
    let default = app.default_size();
    Options::command()
        .name(app.name())
        .bin_name(app.name())
        .about(about)
        .mut_arg("size", |arg| {
            arg.help(format!("{size} [default: {default}]"))
        })
        .after_help(format!(
            "Shares cores through minosd if it is running (MINOS_SOCKET names its socket).\n\n\
             Example:\n  {app} --size {} --repeat 3 --json",
            default / 2
        ))
}

fn run(app: App, options: &Options) -> Result<Report, Failure> {
    let &Options { repeat, seed, .. } = options;
    let default = app.default_size();
    let size = options.size.unwrap_or(default);
    let available = memory::available_bytes(Path::new("/"));
    let problem = Problem::new(app, size, seed, available).map_err(|error| {
        let help = format!(
            "pass another --size (the default is {default}); for a longer run, use --repeat"
        );
        Failure::new(USAGE, format!("--size {size} {error}"), help)
    })?;

    // A job's response time includes its wait for a first core.
    let start = Instant::now();
    let refused = |error: String| {
        Failure::new(
            FAILURE,
            error,
            "the job needs a few threads, descriptors and mappings of its own",
        )
    };
    let checksum = match options.runtime {
        Runtime::Minos => {
            let builder = minos::Builder::new().name(app.name());
            builder
                .build_global()
                .map_err(|error| refused(error.to_string()))?;
            minos::run(|| agreed_checksum(repeat, || problem.run(&Minos)))
        }
        Runtime::Rayon => {
            let builder = rayon::ThreadPoolBuilder::new();
            builder
                .build_global()
                .map_err(|error| refused(error.to_string()))?;
            // Inside the pool, so that no phase has to wake it from outside.
            rayon::scope(|_| agreed_checksum(repeat, || problem.run(&Rayon)))
        }
        Runtime::Serial => agreed_checksum(repeat, || problem.run(&Serial)),
    }?;
    Ok(Report {
        app,
        runtime: options.runtime,
        size,
        repeat,
        seed,
        checksum: checksum.to_string(),
        elapsed_s: start.elapsed().as_secs_f64(),
    })
}

/// Computes `repeat` times. One checksum stands for all, so they must agree.
fn agreed_checksum(
    repeat: u64,
    mut compute: impl FnMut() -> Checksum,
) -> Result<Checksum, Failure> {
    let first = compute();
    match (1..repeat).map(|_| compute()).find(|&later| later != first) {
        None => Ok(first),
        Some(later) => Err(Failure::new(
            FAILURE,
            format!("the same input gave checksum {first} and then {later}"),
            "this is a bug in Minos or a hardware fault: please report it with the command line",
        )),
    }
}

fn print(report: &Report, json: bool) -> Result<(), Failure> {
    match write_report(&mut io::stdout().lock(), report, json) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(Failure::new(
            FAILURE,
            format!("cannot write the result: {error}"),
            "send standard output somewhere that can take it",
        )),
        _ => Ok(()),
    }
}

fn write_report(out: &mut impl Write, report: &Report, json: bool) -> io::Result<()> {
    if json {
        return writeln!(out, "{}", serde_json::to_string(report)?);
    }
    let Report {
        app,
        size,
        repeat,
        seed,
        checksum,
        elapsed_s,
        ..
    } = report;
    writeln!(
        out,
        "{app}: size {size}, repeat {repeat}, seed {seed}: checksum {checksum} in {elapsed_s:.3}s"
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_repeat_is_computed_and_must_agree() {
        let mut runs = 0;
        let mut wrong_the_seventh_time = || {
            runs += 1;
            let mut checksum = Checksum::default();
            checksum.add(0, u64::from(runs == 7));
            checksum
        };
        assert!(agreed_checksum(4, &mut wrong_the_seventh_time).is_ok());
        assert!(agreed_checksum(3, &mut wrong_the_seventh_time).is_err());
    }
}
