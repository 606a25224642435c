//! `minos bench`.

use minos_host::text::whole_number;
use minos_lab::Error;
use minos_lab::bench::{Bench, Group, Report, Row, Spread};
use minos_lab::mix::Scale;
use minos_policies::Policy;

use crate::layout::{figure, figure_table, wrap};
use crate::output::{self, Failure, say};
use crate::{interrupt, job};

const LEGEND: &str = "Every figure was measured, and is the median of the rounds. Less is better. \
    SPREAD is the distance between the quartiles, as a share of the median. SPREAD and TARGET apply \
    to the ratio if there is one. ! marks a missed target.";

#[derive(clap::Args)]
#[command(after_help = after_help())]
pub struct Arguments {
    /// The groups of rows to measure [default: all]
    #[arg(value_name = "GROUP")]
    groups: Vec<Group>,
    /// How many times each side of a row runs
    #[arg(long, value_name = "N", default_value_t = 5, value_parser = whole_number::<u16>(1..))]
    rounds: u16,
    /// The daemon's policy
    #[arg(long, value_name = "NAME", default_value_t)]
    policy: Policy,
    /// Multiply each application's work by about F
    #[arg(long, value_name = "F", default_value = "0.5")]
    scale: Scale,
    /// Print JSON, which has more fields
    #[arg(long)]
    json: bool,
}

fn after_help() -> String {
    let groups = Vec::from_iter(Group::all().map(Group::name)).join(", ");
    let groups = wrap("Groups: ", &groups).join("\n");
    format!(
        "{groups}\n\nRun it with nothing else running.\n\nExample:\n  minos bench handoff join --rounds 9"
    )
}

pub fn run(arguments: Arguments) -> Result<(), Failure> {
    let Arguments {
        groups,
        rounds,
        policy,
        scale,
        json,
    } = arguments;
    let groups = if groups.is_empty() {
        Group::all().collect()
    } else {
        groups
    };
    let jobs = &job::launcher().map_err(Error::from)?;
    let probes = &job::probe_launcher().map_err(Error::from)?;
    let mut count = 0;
    let progress = |group: Group| {
        count += 1;
        say(&format!("[{count}/{}] {}", groups.len(), group.name()));
    };
    let report = interrupt::deferred(|stop| {
        Bench {
            jobs,
            probes,
            minos: &jobs.program,
            stop,
            rounds: rounds.into(),
            policy,
            scale,
        }
        .measure(&groups, progress)
    });
    output::print(&report.map_err(Error::from)??, json, render)
}

fn render(report: &Report) -> Vec<String> {
    let header = [
        "", "AGAINST", "MINOS", "BASELINE", "RATIO", "SPREAD", "TARGET",
    ];
    let mut rows = vec![header.map(String::from)];
    rows.extend(report.rows.iter().map(row));
    let mut lines = figure_table(&rows, 2);
    lines.push(String::new());
    lines.extend(wrap("", LEGEND));
    for row in &report.rows {
        lines.extend(
            row.note
                .iter()
                .flat_map(|note| wrap("- ", &format!("{}: {note}", row.name))),
        );
    }
    lines
}

/// Three significant digits.
fn number(value: f64) -> String {
    let decimals = (2.0 - value.abs().log10().floor()).clamp(0.0, 3.0);
    format!("{value:.*}", decimals as usize)
}

fn row(row: &Row) -> [String; 7] {
    let with_unit = |spread: Spread| number(spread.median) + row.unit;
    let spread = |it: Spread| format!("{:.0}%", 100.0 * (it.high - it.low) / it.median);
    let mark = if row.met == Some(false) { "!" } else { "" };
    [
        row.name.clone(),
        row.baseline_name.unwrap_or_default().into(),
        figure(row.minos, with_unit),
        row.baseline.map(with_unit).unwrap_or_default(),
        row.ratio
            .map(|ratio| number(ratio.median))
            .unwrap_or_default(),
        row.ratio.or(row.minos).map(spread).unwrap_or_default(),
        row.target
            .map(|target| format!("{mark}{target}"))
            .unwrap_or_default(),
    ]
}
