//! `minos penalties`.

mod sweep;

use std::time::Duration;

use minos_host::Cpu;
use minos_host::text::{parse_duration, whole_number};
use minos_lab::penalties::{Cell, Counts, Report, Rescaled, Row, Settings};
use minos_lab::{Error, Estimate, paper, symmetry};

use crate::calibrate::{self, interval};
use crate::layout::{figure, figure_table, percent, wrap};
use crate::output::Failure;
use crate::{interrupt, results};

const LEGEND: &str = "~ is not distinguishable from zero. FLUSH is the paper's P_NA, MOVE is a true \
    move to another core, and the last three columns are P_A after that program ran for Q. N is \
    the fewest pairs in a cell. FLUSH and MOVE grow with Q only until it reaches the window \
    that is timed, so later rows share them.";

#[derive(clap::Args)]
#[command(
    after_help = "Run it with nothing else running.\n\nExamples:\n  minos penalties\n  \
    minos penalties --quick --symmetry\n  minos penalties --quanta 500us,25ms --budget 20s"
)]
pub struct Arguments {
    /// The intervals Q, up to 2s [default: 1ms,5ms,25ms,100ms,400ms]
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = parse_span)]
    quanta: Vec<Duration>,
    /// About how long to measure [default: 5m]
    #[arg(long, value_name = "TIME", value_parser = parse_budget)]
    budget: Option<Duration>,
    /// Measure for about 40s
    #[arg(long, conflicts_with = "budget")]
    quick: bool,
    /// How long to run before a switch [default: 4ms to 25ms, by application]
    #[arg(long, value_name = "TIME", value_parser = parse_span)]
    warm_up: Option<Duration>,
    /// Cut the timed run after a switch from Q to this [default: 1ms to 3ms, by application]
    #[arg(long, value_name = "TIME", value_parser = parse_span)]
    window: Option<Duration>,
    /// The CPU to measure [default: the last that minos may run on]
    #[arg(long, value_name = "N", value_parser = whole_number::<u32>(0..))]
    cpu: Option<u32>,
    /// Also rescale to the paper's machine, beside its Table 1
    #[arg(long)]
    symmetry: bool,
    #[command(flatten)]
    results: results::Arguments,
}

/// Ctrl-C waits for the pair in progress, so spans are short.
fn parse_span(text: &str) -> Result<Duration, String> {
    let span = parse_duration(text).map_err(|error| error.to_string())?;
    let allowed = Duration::from_micros(100)..=Duration::from_secs(2);
    allowed
        .contains(&span)
        .then_some(span)
        .ok_or("choose from 100us to 2s".into())
}

fn parse_budget(text: &str) -> Result<Duration, String> {
    let budget = parse_duration(text).map_err(|error| error.to_string())?;
    (!budget.is_zero())
        .then_some(budget)
        .ok_or("choose a time above zero, such as 30s".into())
}

pub fn run(arguments: Arguments) -> Result<(), Failure> {
    let usual = if arguments.quick {
        Settings::quick()
    } else {
        Settings::default()
    };
    let settings = Settings {
        quanta: if arguments.quanta.is_empty() {
            usual.quanta
        } else {
            arguments.quanta
        },
        budget: arguments.budget.unwrap_or(usual.budget),
        warm_up: arguments.warm_up,
        window: arguments.window,
        cpu: arguments.cpu.map(Cpu),
    };
    let host = arguments
        .symmetry
        .then(|| calibrate::profile(&arguments.results.store()?))
        .transpose()?;
    let progress = calibrate::progress("measuring cache penalties", 20);
    let mut report =
        interrupt::deferred(|stop| settings.measure(stop, progress)).map_err(Error::from)??;
    report.symmetry = host.map(|host| symmetry::rescale_penalties(&report, &host));
    arguments.results.deliver(&report, render)
}

fn render(report: &Report) -> Vec<String> {
    let header = ["Q", "APP", "N", "FLUSH", "MOVE", "MATRIX", "MVA", "GRAVITY"];
    let mut rows = vec![header.map(String::from)];
    rows.extend(report.rows.iter().map(row));
    let title = format!(
        "Cache penalty per switch in us, measured on CPU {}, with 95% intervals",
        report.cpu
    );
    let path = format!(
        "{} us measured, {} us in the paper",
        interval(report.path_us, 2),
        paper::PATH_US
    );
    let check = &report.validation;
    let validation = format!(
        "a pointer chase of {} lines at {:.0} ns a miss and {:.0} ns a hit should lose {:.0} us to a \
         flush. Measured: {} us, and {} us with no flush.",
        check.lines,
        check.miss_ns,
        check.hit_ns,
        check.expected_us,
        cell(check.measured_us),
        cell(check.null_us),
    );
    let sections = [
        [vec![title], figure_table(&rows, 2)].concat(),
        wrap("", LEGEND),
        sweep::plot(&report.sweep, &report.caches),
        [
            distance(report),
            wrap("Path cost:  ", &path),
            wrap("Validation: ", &validation),
        ]
        .concat(),
        counters(report),
        report.symmetry.as_ref().map(rescaled).unwrap_or_default(),
        report
            .notes
            .iter()
            .flat_map(|note| wrap("note: ", note))
            .collect(),
    ];
    Vec::from_iter(sections.into_iter().filter(|it| !it.is_empty())).join(&String::new())
}

/// How far the moves went. Nothing if there were none.
fn distance(report: &Report) -> Vec<String> {
    let Some(near_ns) = report.fetch_ns else {
        return Vec::new();
    };
    let mut text = format!("in MOVE, a line took {near_ns:.0} ns to come from the old core.");
    let far = Vec::from_iter(report.far_moves.iter().map(|it| {
        let (us, share) = (cell(it.moved.us), percent(100.0 * it.share));
        format!(
            "{} {us} us ({share} of moves, {:.0} ns)",
            it.app, it.fetch_ns
        )
    }));
    if !far.is_empty() {
        text +=
            " It leaves out the times when the CPUs were further apart, as virtual ones can be: ";
        text += &(far.join(", ") + ".");
    }
    wrap("Distance:   ", &text)
}

/// Kept short, because five of them share a line.
fn cell(estimate: Estimate) -> String {
    let mark = if estimate.differs_from_zero() {
        ""
    } else {
        "~"
    };
    let is_small = estimate.mean.abs().max(estimate.ci95.unwrap_or(0.0)) < 9.95;
    let number = |value: f64| match value.abs() {
        _ if is_small => format!("{:.1}", (value * 10.0).round() / 10.0 + 0.0),
        ..999.5 => format!("{}", value.round() + 0.0),
        ..9950.0 => format!("{:.1}k", value / 1e3),
        ..999_500.0 => format!("{:.0}k", value / 1e3),
        _ => format!("{:.1}M", value / 1e6),
    };
    format!(
        "{mark}{}±{}",
        number(estimate.mean),
        figure(estimate.ci95, number)
    )
}

fn row(row: &Row) -> [String; 8] {
    let [matrix, mva, gravity] = row.affinity.each_ref().map(|it| cell(it.us));
    let penalties = row.affinity.iter().chain(&row.moved);
    let fewest = penalties.fold(row.no_affinity.us.samples, |n, it| n.min(it.us.samples));
    [
        format!("{}ms", row.quantum_ms),
        row.app.to_string(),
        fewest.to_string(),
        cell(row.no_affinity.us),
        figure(row.moved.as_ref(), |it| cell(it.us)),
        matrix,
        mva,
        gravity,
    ]
}

/// Nothing where the hardware counts nothing.
fn counters(report: &Report) -> Vec<String> {
    let hardware = |it: &Counts| [it.cycles, it.instructions, it.cache_misses];
    let mut rows = vec![["Q", "APP", "CYCLES", "INSTRUCTIONS", "CACHE MISSES"].map(String::from)];
    for row in &report.rows {
        let counts = hardware(&row.no_affinity.counters);
        if counts.iter().any(Option::is_some) {
            let [cycles, instructions, misses] = counts.map(|it| figure(it, cell));
            rows.push([
                format!("{}ms", row.quantum_ms),
                row.app.to_string(),
                cycles,
                instructions,
                misses,
            ]);
        }
    }
    match rows.len() {
        1 => Vec::new(),
        _ => [
            vec!["Extra events after a flush, measured".into()],
            figure_table(&rows, 2),
        ]
        .concat(),
    }
}

fn rescaled(rescaled: &Rescaled) -> Vec<String> {
    let row = |it: &Cell| {
        [
            format!("{}ms", it.quantum_ms),
            it.app.to_string(),
            it.after.map_or("flush".into(), |app| app.to_string()),
            cell(it.measured_us),
            cell(it.rescaled_us),
            figure(it.published_us, |us| us.to_string()),
        ]
    };
    let mut rows =
        vec![["Q", "APP", "AFTER", "MEASURED", "RESCALED", "PUBLISHED"].map(String::from)];
    rows.extend(rescaled.cells.iter().map(row));
    let title = format!(
        "On the Symmetry, in us: a cache refill takes {:.2} times as long",
        rescaled.factors.refill
    );
    [vec![title], figure_table(&rows, 3)].concat()
}
