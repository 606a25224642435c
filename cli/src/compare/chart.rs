//! The report as bars, in 80 columns.

use minos_host::text::printable;

use super::Report;
use super::experiment::Comparison;
use super::figures::{Figures, Series};
use super::mode::Mode;
use crate::layout::{WIDTH, count, seconds, shorten, wrap};

const LABEL: usize = 8;
const BAR: usize = 20;
/// A bar, a time and a spread.
const CELL: usize = BAR + 15;
/// A bar stops at this many times the shortest, or one slow mode would flatten the others.
const LONGEST: f64 = 4.0;

pub fn render(report: &Report, has_colour: bool) -> Vec<String> {
    let mut lines = Vec::new();
    for (at, part) in [&report.first]
        .into_iter()
        .chain(&report.second_part)
        .enumerate()
    {
        lines.extend((at > 0).then(String::new));
        lines.extend(heading(part, report.cpus.len()));
        lines.push(String::new());
        lines.extend(bars(&part.modes, has_colour));
        lines.push(String::new());
        if at == 0 {
            let legend = "Times are medians. █ reaches the fastest round, and ░ the slowest.";
            lines.push(legend.into());
            lines.extend(report.notes.iter().flat_map(|it| wrap("", it)));
        }
        lines.extend(remarks(part).iter().flat_map(|it| wrap("", it)));
        lines.push(String::new());
        let conclusion = wrap("", &part.conclusion).into_iter();
        lines.extend(conclusion.map(|it| paint(it, has_colour.then_some("1"))));
    }
    lines
}

fn paint(text: String, style: Option<&str>) -> String {
    match style {
        Some(style) => format!("\x1b[{style}m{text}\x1b[0m"),
        None => text,
    }
}

fn heading(part: &Comparison, cpus: usize) -> Vec<String> {
    let (cpus, rounds) = (count(cpus, "CPU"), count(part.rounds, "round"));
    let commands = (1..).zip(&part.commands);
    let commands = commands.map(|(number, it)| format!("{number:>3}  {}", printable(&it.command)));
    let title = format!("{} on {cpus}, measured in {rounds}", part.title);
    let lines = [title].into_iter().chain(commands);
    lines.map(|it| shorten(&it, WIDTH)).collect()
}

pub fn bars(modes: &[Figures], has_colour: bool) -> Vec<String> {
    let both = |it: &Figures| it.mean_response().into_iter().chain(it.all_ended());
    let slowest = modes.iter().flat_map(both).map(|it| it.range()[1]);
    let ends = modes.iter().filter_map(Figures::all_ended);
    let shortest = ends.map(|it| it.median()).fold(f64::INFINITY, f64::min);
    let full = slowest.fold(0.0, f64::max).min(LONGEST * shortest);

    let row = |figures: &Figures| {
        let cells = match &figures.unavailable {
            Some(reason) => format!("unavailable: {reason}"),
            None => Vec::from_iter(both(figures).map(|it| cell(&it, full))).join("  "),
        };
        let line = format!("{:<LABEL$}{}", figures.mode, cells.trim_end());
        let style = (has_colour && figures.mode == Mode::Minos).then_some("36");
        paint(line, style)
    };
    let titles = format!(
        "{:LABEL$}{:<CELL$}  Until all have ended",
        "", "Mean response time"
    );
    [titles].into_iter().chain(modes.iter().map(row)).collect()
}

fn cell(series: &Series, full: f64) -> String {
    let [fastest, slowest] = series.range();
    let length = |time: f64| ((time / full * BAR as f64).round() as usize).clamp(1, BAR);
    let mut bar = "█".repeat(length(fastest)) + &"░".repeat(length(slowest) - length(fastest));
    if slowest > full {
        bar.pop();
        bar.push('»');
    }
    let time = seconds(series.median());
    let spread = 50.0 * (slowest - fastest) / series.median();
    let (time, spread) = match series.is_lower_bound() {
        true => (format!(">{time}"), String::new()),
        false if slowest == fastest => (time, String::new()),
        false if spread > 999.0 => (time, "wide".into()),
        false => (time, format!("±{spread:.0}%")),
    };
    format!("{bar:<BAR$} {time:>8} {spread:<5}")
}

fn remarks(part: &Comparison) -> Vec<String> {
    let mut remarks = Vec::new();
    let cut = part.modes.iter().filter(|it| it.timeouts() > 0);
    let cut = cut.map(|it| format!("{} in {}", it.mode, count(it.timeouts(), "round")));
    let cut = Vec::from_iter(cut).join(", ");
    if let Some(timeout) = part.timeout_s.filter(|_| !cut.is_empty()) {
        let timeout = seconds(timeout);
        remarks.push(format!(
            "Cut off at {timeout}: {cut}. A time with > is a lower bound."
        ));
    }
    let outputs = Vec::from_iter(part.commands.iter().map(|it| it.describe()));
    if outputs.len() > 1 && outputs.iter().all(|it| *it == outputs[0]) {
        remarks.push(format!("Each command's output {}.", outputs[0]));
    } else {
        let outputs = (1..).zip(outputs);
        remarks.extend(outputs.map(|(number, it)| format!("Command {number}'s output {it}.")));
    }
    remarks
}
