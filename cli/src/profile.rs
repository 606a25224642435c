//! `minos profile`.

pub mod command;

use std::ffi::OsString;
use std::fmt::Display;
use std::path::{Path, PathBuf};

use minos_apps::App;
use minos_lab::profile::{Recorded, Report};
use serde::Serialize;

use crate::layout::{count, seconds, table, wrap};
use crate::output::{self, Failure};
use crate::results;
use crate::simulate::machine;
use command::Destination;

/// The columns of a bar that stands for all of the time.
const BAR_WIDTH: f64 = 60.0;

/// With more levels than this, several share a row.
const MOST_ROWS: usize = 32;

const EXAMPLES: &str = "Examples:
  minos profile gravity
  minos profile --symmetry
  minos profile --cpus 64 --output solver.json -- ./solver input.dat
  minos profile solver.json --cpus 8";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES, allow_negative_numbers = true)]
pub struct Arguments {
    /// mva, matrix, gravity, or a command's recording [default: all three applications]
    #[arg(value_parser = parse_subject)]
    app: Option<Subject>,
    #[command(flatten)]
    machine: machine::Arguments,
    /// Save the command's recording here, and not among the results
    #[arg(long, value_name = "FILE", requires = "command")]
    output: Option<PathBuf>,
    #[command(flatten)]
    results: results::Arguments,
    /// A command to run once and record, as if it had --cpus cores
    #[arg(last = true, conflicts_with_all = ["app", "symmetry", "scale", "record"])]
    command: Vec<OsString>,
}

#[derive(Clone)]
enum Subject {
    App(App),
    File(PathBuf),
}

fn parse_subject(word: &str) -> Result<Subject, String> {
    if command::is_file_name(word) {
        return Ok(Subject::File(word.into()));
    }
    let app = word.parse().map(Subject::App);
    app.map_err(|error| format!("{error}; to record a command, put -- before it"))
}

/// The JSON for a command.
#[derive(Serialize)]
struct Described {
    #[serde(flatten)]
    report: Report<String>,
    file: String,
}

pub fn run(arguments: Arguments) -> Result<(), Failure> {
    let (machine, results) = (&arguments.machine, &arguments.results);
    let apps = match &arguments.app {
        None if !arguments.command.is_empty() => return record(&arguments),
        None => App::ALL.to_vec(),
        Some(Subject::App(app)) => vec![*app],
        Some(Subject::File(path)) if !machine.symmetry => {
            let recorded = command::load(path)?;
            let cores = machine.cpus.unwrap_or(recorded.cores);
            return describe(&recorded, path, cores, results.json);
        }
        Some(Subject::File(_)) => return Err(machine::no_symmetry()),
    };
    results.deliver(&Report::simulate(&machine.setup(results)?, &apps), render)
}

fn record(arguments: &Arguments) -> Result<(), Failure> {
    let (cores, is_json) = (arguments.machine.cpus(), arguments.results.json);
    let destination = match &arguments.output {
        Some(path) => Destination::File(path.clone()),
        None => Destination::Store(arguments.results.store()?),
    };
    destination.check()?;
    let recorded = command::record(&arguments.command, cores, is_json)?;
    describe(&recorded, &destination.save(&recorded)?, cores, is_json)
}

fn describe(recorded: &Recorded, file: &Path, cores: usize, is_json: bool) -> Result<(), Failure> {
    let described = Described {
        report: Report::of_command(recorded, cores),
        file: file.to_string_lossy().into(),
    };
    output::print(&described, is_json, |it| render(&it.report))
}

fn render(report: &Report<impl Display>) -> Vec<String> {
    let processors = match report.symmetry {
        true => count(report.cores, "simulated Symmetry processor"),
        false => count(report.cores, "simulated core"),
    };
    let mut lines = Vec::new();
    for result in &report.results {
        lines.push(format!("{} alone on {processors}", result.app));
        lines.push(format!(
            "Elapsed {}, average demand {:.2}",
            seconds(result.elapsed_s),
            result.average_demand
        ));
        lines.push(String::new());
        lines.extend(histogram(&result.time_percent));
        lines.push(String::new());
    }
    lines.extend(report.notes.iter().flat_map(|note| wrap("- ", note)));
    lines
}

/// Leaves out the levels above the highest that was reached.
fn histogram(time_percent: &[f64]) -> Vec<String> {
    let highest = time_percent.iter().rposition(|&it| it > 0.0);
    let shares = &time_percent[..highest.map_or(0, |it| it + 1)];
    // Serial time and a full machine keep rows of their own.
    let step = match shares.len() {
        ..=MOST_ROWS => 1,
        levels => (2 * levels).div_ceil(MOST_ROWS),
    };
    let ends_row = |&level: &usize| level == 1 || level % step == 0 || level + 1 >= shares.len();
    let mut rows = vec![["IN USE", "TIME"].map(String::from)];
    let mut bars = vec![String::new()];
    let mut first = 1;
    for last in (1..=shares.len()).filter(ends_row) {
        let percent: f64 = shares[first - 1..last].iter().sum();
        let levels = match first == last {
            true => last.to_string(),
            false => format!("{first}-{last}"),
        };
        first = last + 1;
        rows.push([levels, format!("{percent:.1}%")]);
        bars.push("#".repeat((percent / 100.0 * BAR_WIDTH).round() as usize));
    }
    let lines = table(&rows, 0).into_iter().zip(bars);
    Vec::from_iter(lines.map(|(row, bar)| format!("{row}  {bar}").trim_end().into()))
}
