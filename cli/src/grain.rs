//! `minos grain`.

use std::time::Duration;

use minos_host::CpuSet;
use minos_host::text::{parse_duration, whole_number};
use minos_lab::Error;
use minos_lab::grain::{Answers, Effect, Experiment, Ratio, Report, Units, Workload};
use serde::Serialize;

use crate::layout::{count, figure, figure_table, percent, table, wrap};
use crate::output::{self, Failure};
use crate::{calibrate, interrupt, job, results};

const MOST_GRAINS: usize = 20;

#[derive(clap::Args)]
#[command(
    after_help = "Run it with nothing else running.\n\nExamples:\n  minos grain\n  \
    minos grain --grains 50us,500us --budget 30s\n  minos grain --working-set 4 --cpus 0-1"
)]
pub struct Arguments {
    /// How long the jobs work between waits [default: 30us,100us,300us,1ms,3ms]
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = parse_grain)]
    grains: Vec<Duration>,
    /// About how long to measure; at least three rounds are made [default: 110s]
    #[arg(long, value_name = "TIME", value_parser = parse_budget)]
    budget: Option<Duration>,
    /// About the least that one policy is timed before the next [default: 24ms]
    #[arg(long, value_name = "TIME", value_parser = parse_trial)]
    trial: Option<Duration>,
    /// Each thread's data [default: half of a core's private cache]
    #[arg(long, value_name = "KIB", value_parser = whole_number::<usize>(1..=1 << 18))]
    working_set: Option<usize>,
    /// The CPUs to share, such as 0-3,8 [default: up to 16 that minos may run on]
    #[arg(long, value_name = "LIST")]
    cpus: Option<CpuSet>,
    /// How long a job keeps an idle core under dyn-aff-delay and adaptive [default: as minosd]
    #[arg(long, value_name = "TIME", value_parser = parse_delay)]
    yield_delay: Option<Duration>,
    #[command(flatten)]
    results: results::Arguments,
}

fn parse_between(text: &str, least: &str, most: &str) -> Result<Duration, String> {
    let parse = |text| parse_duration(text).map_err(|error| error.to_string());
    let time = parse(text)?;
    let is_allowed = (parse(least)?..=parse(most)?).contains(&time);
    (is_allowed.then_some(time)).ok_or_else(|| format!("choose from {least} to {most}"))
}

fn parse_grain(text: &str) -> Result<Duration, String> {
    parse_between(text, "5us", "100ms")
}

fn parse_budget(text: &str) -> Result<Duration, String> {
    parse_between(text, "1ms", "2h")
}

fn parse_trial(text: &str) -> Result<Duration, String> {
    parse_between(text, "1ms", "1m")
}

fn parse_delay(text: &str) -> Result<Duration, String> {
    parse_between(text, "0s", "1s")
}

/// The saved result, and what follows from it.
#[derive(Serialize)]
struct Printed<'a> {
    #[serde(flatten)]
    report: &'a Report,
    answers: Answers,
}

pub fn run(arguments: Arguments) -> Result<(), Failure> {
    if arguments.grains.len() > MOST_GRAINS {
        return Err(Failure::new(
            format!("--grains has {} grains", arguments.grains.len()),
            format!("give at most {MOST_GRAINS}"),
        ));
    }
    let usual = Experiment::default();
    let report = measure(&Experiment {
        grains: match arguments.grains.is_empty() {
            true => usual.grains,
            false => arguments.grains,
        },
        trial: arguments.trial.unwrap_or(usual.trial),
        budget: arguments.budget.unwrap_or(usual.budget),
        cpus: arguments.cpus,
        working_set_bytes: arguments.working_set.map(|kib| kib << 10),
        yield_delay: arguments.yield_delay,
    })?;
    arguments.results.save(&report);
    let printed = Printed {
        answers: report.answers(),
        report: &report,
    };
    output::print(&printed, arguments.results.json, render)
}

pub fn measure(experiment: &Experiment) -> Result<Report, Failure> {
    let launcher = job::grain_launcher().map_err(Error::from)?;
    let progress = calibrate::progress("timing the policies at each grain", 10);
    let report = interrupt::deferred(|stop| experiment.measure(&launcher, stop, progress));
    Ok(report.map_err(Error::from)??)
}

fn render(Printed { report, answers }: &Printed<'_>) -> Vec<String> {
    let method = format!(
        "Measured on {}, in {} of paired trials, with {} KiB of data per thread. Ranges and ± \
         are 95% intervals.",
        count(report.cpus.len(), "core"),
        count(report.rounds, "round"),
        report.working_set_bytes >> 10
    );
    let workloads = Workload::ALL.map(|it| wrap(&format!("{:<7}", it.name()), it.summary()));
    let notes = report.notes.iter().flat_map(|note| wrap("note: ", note));
    let sections = [
        [wrap("", &method), workloads.concat()].concat(),
        totals(answers),
        effects(answers),
        crossovers(answers),
        verdicts(report, answers),
        notes.collect(),
    ];
    Vec::from_iter(sections.into_iter().filter(|it| !it.is_empty())).join(&String::new())
}

fn totals(answers: &Answers) -> Vec<String> {
    let header = ["JOBS", "POLICY", "REALLOCATIONS", "AFFINITY", "DATA MOVES"];
    let mut rows = vec![header.map(String::from)];
    rows.extend(answers.totals.iter().map(|it| {
        [
            it.workload.name().into(),
            it.policy.to_string(),
            it.reallocations.to_string(),
            figure(it.affinity_percent, percent),
            it.moves.to_string(),
        ]
    }));
    table(&rows, 2)
}

fn effects(answers: &Answers) -> Vec<String> {
    let Some(best) = &answers.adaptive_over_best else {
        return Vec::new();
    };
    let columns = [
        &answers.affinity,
        &answers.delay,
        &answers.adaptive_over_delay,
        &answers.adaptive_over_best,
    ];
    let row = |labels: [String; 3], ratio: &dyn Fn(&Effect) -> Ratio| {
        let [jobs, grain, best] = labels;
        let [a, b, c, d] = columns.map(|it| figure(it.as_ref().map(ratio), |it| it.to_string()));
        [jobs, grain, a, b, c, d, best]
    };
    let header = [
        "JOBS", "GRAIN", "AFFINITY", "DELAY", "AD/DELAY", "AD/BEST", "BEST",
    ];
    let mut rows = vec![header.map(String::from)];
    for (at, it) in best.cells.iter().enumerate() {
        let grain = Units::Terminal.time(it.grain_us);
        let labels = [it.workload.name().into(), grain, it.against.to_string()];
        rows.push(row(labels, &|effect| effect.cells[at].ratio));
    }
    rows.push(row(["all", "", ""].map(String::from), &|it| it.overall));
    let legend = "Ratios of mean response time. AFFINITY is dyn-aff over dynamic, and DELAY is \
        dyn-aff-delay over dyn-aff. AD/DELAY is adaptive over dyn-aff-delay, and AD/BEST is \
        adaptive over the BEST of the paper's policies.";
    let lines = figure_table(&rows, 1).into_iter();
    [
        lines.map(|it| it.trim_end().into()).collect(),
        wrap("", legend),
    ]
    .concat()
}

fn crossovers(answers: &Answers) -> Vec<String> {
    let Some(first) = answers.crossovers.first() else {
        return Vec::new();
    };
    let line = |label: &str, cells: &mut dyn Iterator<Item = String>| {
        cells.fold(format!("{label:>6}"), |line, it| format!("{line} {it:>13}"))
    };
    let mut policies = answers
        .crossovers
        .iter()
        .map(|it| it.policy.name().to_uppercase());
    let mut lines = vec![line("GRAIN", &mut policies)];
    for (at, grain) in first.grains.iter().enumerate() {
        let mut cells = answers
            .crossovers
            .iter()
            .map(|it| it.grains[at].ratio.to_string());
        lines.push(line(&Units::Terminal.time(grain.grain_us), &mut cells));
    }
    lines.push("Mean response time over equipartition's, in pair and hog.".into());
    lines
}

fn verdicts(report: &Report, answers: &Answers) -> Vec<String> {
    let mut sentences = Vec::new();
    if report.cpus.len() == 1 {
        sentences.push(
            "With one CPU no thread can move and no partition is possible, so what affinity is \
             worth and where Equipartition wins are unavailable. Both take two CPUs."
                .into(),
        );
    }
    sentences.extend(answers.effects_in_words(Units::Terminal));
    let shown = ["dynamic", "dyn-aff-delay", "adaptive"];
    sentences.extend(shown.into_iter().filter_map(|policy| {
        Some(
            answers
                .crossover(policy)?
                .in_words("Equipartition", policy, Units::Terminal)
                + ".",
        )
    }));
    sentences.iter().flat_map(|it| wrap("- ", it)).collect()
}
