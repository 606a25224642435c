//! `minos calibrate`.

use std::os::fd::BorrowedFd;

use minos_host::Cpu;
use minos_host::text::whole_number;
use minos_lab::calibrate::{self, Profile};
use minos_lab::store::Store;
use minos_lab::{Error, Estimate};

use crate::layout::{figure, table, wrap};
use crate::output::{Failure, say};
use crate::{interrupt, results};

const LEGEND: &str = "The host's figures are measured, with 95% intervals; its cache sizes are the \
    kernel's. The Symmetry's are quoted from the paper, but its speed is assumed: two cycles an \
    operation at the paper's 16 MHz. A FACTOR above 1 means that the host is faster or larger.";

#[derive(clap::Args)]
#[command(after_help = "Run it with nothing else running.\n\nExample:\n  minos calibrate")]
pub struct Arguments {
    /// The CPU to measure [default: the last that minos may run on]
    #[arg(long, value_name = "N", value_parser = whole_number::<u32>(0..))]
    cpu: Option<u32>,
    #[command(flatten)]
    results: results::Arguments,
}

pub fn run(arguments: Arguments) -> Result<(), Failure> {
    let profile = interrupt::deferred(|stop| measure(arguments.cpu.map(Cpu), stop));
    arguments
        .results
        .deliver(&profile.map_err(Error::from)??, render)
}

fn measure(cpu: Option<Cpu>, stop: BorrowedFd<'_>) -> Result<Profile, Error> {
    calibrate::measure(cpu, stop, progress("calibrating", 2))
}

/// The newest saved profile. If there is none, one is measured and saved.
pub fn profile(store: &Store) -> Result<Profile, Failure> {
    if let Some(profile) = store.newest().map_err(Error::from)? {
        return Ok(profile);
    }
    let profile = interrupt::deferred(|stop| measure(None, stop)).map_err(Error::from)??;
    Ok(results::keep(store, profile))
}

/// Takes the share that is done, and prints a line for each of `parts`.
pub fn progress(task: &str, parts: u32) -> impl FnMut(f64) + Send {
    let mut shown = None;
    move |share| {
        let part = (share * f64::from(parts)) as u32;
        if shown.replace(part) != Some(part) {
            say(&format!("[{:3}%] {task}", part * 100 / parts));
        }
    }
}

/// `12.3 ±0.4`.
pub fn interval(estimate: Estimate, decimals: usize) -> String {
    let ci95 = estimate.ci95.map(|it| format!(" ±{it:.decimals$}"));
    format!("{:.decimals$}{}", estimate.mean, ci95.unwrap_or_default())
}

fn render(host: &Profile) -> Vec<String> {
    let (symmetry, factors) = (Profile::symmetry(), host.factors());
    let row = |name: &str, cell: fn(&Profile) -> String, factor: Option<f64>| {
        let factor = factor.map(|it| format!("{it:.2}")).unwrap_or("-".into());
        [name.into(), cell(host), cell(&symmetry), factor]
    };
    let rows = [
        ["", "HOST", "SYMMETRY", "FACTOR"].map(String::from),
        row(
            "Speed (s), operations/us",
            |it| interval(it.operations_per_us, 0),
            Some(factors.speed),
        ),
        row(
            "Private cache (c), KiB",
            |it| (it.cache_bytes >> 10).to_string(),
            Some(factors.cache),
        ),
        row(
            "Last-level cache, KiB",
            |it| figure(it.last_level_bytes, |bytes| (bytes >> 10).to_string()),
            None,
        ),
        row("Line, bytes", |it| it.line_bytes.to_string(), None),
        row("Miss, ns", |it| interval(it.miss_ns, 1), Some(factors.miss)),
        row(
            "Private cache refill, us",
            |it| format!("{:.0}", it.refill_us()),
            Some(factors.refill),
        ),
        row(
            "Reallocation path, us",
            |it| interval(it.path_us, 2),
            Some(factors.path),
        ),
    ];
    let notes = host.notes.iter().flat_map(|note| wrap("note: ", note));
    [
        table(&rows, 1),
        vec![String::new()],
        wrap("", LEGEND),
        notes.collect(),
    ]
    .concat()
}
