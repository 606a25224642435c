//! `minos profile`.

use minos_apps::App;
use minos_lab::profile::{Parallelism, Report};

use crate::layout::{count, seconds, table, wrap};
use crate::output::Failure;
use crate::results;
use crate::simulate::machine;

/// The columns of a bar that stands for all of the time.
const BAR_WIDTH: f64 = 60.0;

#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
#[command(after_help = "Examples:\n  minos profile gravity\n  minos profile --symmetry")]
pub struct Arguments {
    /// mva, matrix or gravity [default: all three]
    app: Option<App>,
    #[command(flatten)]
    machine: machine::Arguments,
    #[command(flatten)]
    results: results::Arguments,
}

pub fn run(arguments: Arguments) -> Result<(), Failure> {
    let setup = arguments.machine.setup(&arguments.results)?;
    let apps = arguments.app.map_or(App::ALL.to_vec(), |app| vec![app]);
    (arguments.results).deliver(&Report::simulate(&setup, &apps), render)
}

fn render(report: &Report) -> Vec<String> {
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
        lines.extend(histogram(result));
        lines.push(String::new());
    }
    lines.extend(report.notes.iter().flat_map(|note| wrap("- ", note)));
    lines
}

/// Leaves out the levels above the highest that was reached.
fn histogram(result: &Parallelism) -> Vec<String> {
    let highest = result.time_percent.iter().rposition(|&it| it > 0.0);
    let shares = &result.time_percent[..highest.map_or(0, |it| it + 1)];
    let mut rows = vec![["IN USE", "TIME"].map(String::from)];
    let mut bars = vec![String::new()];
    for (level, percent) in (1usize..).zip(shares) {
        rows.push([level.to_string(), format!("{percent:.1}%")]);
        bars.push("#".repeat((percent / 100.0 * BAR_WIDTH).round() as usize));
    }
    let lines = table(&rows, 0).into_iter().zip(bars);
    Vec::from_iter(lines.map(|(row, bar)| format!("{row}  {bar}").trim_end().into()))
}
