//! `minos bench`.

use std::io::{self, Write};

use minos_lab::Error;
use minos_lab::bench::{Bench, Report, Row};

use crate::layout::table;
use crate::output::{self, Failure};
use crate::{interrupt, job};

#[derive(clap::Args)]
#[command(after_help = "Run it with nothing else running.\n\nExample:\n  minos bench --rounds 9")]
pub struct Arguments {
    /// How many times each side of a row runs
    #[arg(long, value_name = "N", default_value_t = 5, value_parser = clap::value_parser!(u16).range(1..))]
    rounds: u16,
    /// Print JSON, which has more fields
    #[arg(long)]
    json: bool,
}

pub fn run(arguments: Arguments) -> Result<(), Failure> {
    let launcher = &job::launcher().map_err(Error::from)?;
    let report = interrupt::deferred(|stop| {
        let bench = Bench {
            launcher,
            stop,
            rounds: arguments.rounds.into(),
        };
        bench.measure(|row| {
            drop(writeln!(
                io::stderr(),
                "{}: {:.2}x",
                row.name,
                row.ratio.median
            ))
        })
    });
    output::print(&report.map_err(Error::from)??, arguments.json, render)
}

fn render(report: &Report) -> Vec<String> {
    let header = [
        "MEASURED",
        "AGAINST",
        "MINOS",
        "BASELINE",
        "RATIO",
        "QUARTILES",
    ];
    let mut rows = vec![header.map(String::from)];
    rows.extend(report.rows.iter().map(row));
    table(&rows, 2)
}

fn row(row: &Row) -> [String; 6] {
    [
        row.name.clone(),
        row.baseline_name.into(),
        format!("{:.3}{}", row.minos.median, row.unit),
        format!("{:.3}{}", row.baseline.median, row.unit),
        format!("{:.2}", row.ratio.median),
        format!("{:.2}-{:.2}", row.ratio.low, row.ratio.high),
    ]
}
