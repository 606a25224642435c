//! `minos mix`.

mod larger;
mod table;

use std::os::fd::BorrowedFd;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use minos_host::CpuSet;
use minos_host::text::{parse_duration, whole_number};
use minos_lab::mix::{Experiment, Goal, JobResult, Mix, Precision, Progress, Report, Run, Scale};
use minos_lab::{Error, Scheduler};
use minosd::Cpus;
use serde::Serialize;

use self::table::app_names;
pub use self::table::{account_cells, render};
use crate::layout::{WIDTH, seconds, shorten, wrap};
use crate::output::{self, Failure, say};
use crate::{calibrate, interrupt, job, results};

const DEFAULT_BUDGET: Duration = Duration::from_secs(300);

#[derive(clap::Args)]
#[command(after_help = after_help(), allow_negative_numbers = true)]
pub struct Arguments {
    /// One of the paper's mixes, 1 to 6; all; or a list such as mva,mva,gravity
    #[arg(default_value = "5", value_parser = parse_mixes)]
    mix: Mixes,
    /// A policy, linux for no daemon, or all
    #[arg(long, value_name = "NAME", default_value = "all", value_parser = parse_choice)]
    policy: Choice,
    /// The CPUs to share, such as 0-3,8 [default: all that minos may run on]
    #[arg(long, value_name = "LIST")]
    cpus: Option<CpuSet>,
    /// Share N virtual cores and pin nothing, to try policies on a small machine
    #[arg(long, value_name = "N", conflicts_with = "cpus")]
    #[arg(value_parser = whole_number(1..=minos_protocol::Shape::MAX_CORES))]
    virtual_cpus: Option<usize>,
    /// How long a job keeps an idle core under dyn-aff-delay and adaptive [default: as minosd]
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    yield_delay: Option<Duration>,
    /// Multiply each job's work by about F, from 0.001 to 1000
    #[arg(long, value_name = "F", default_value = "1")]
    scale: Scale,
    /// Chooses the jobs' random input
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = whole_number::<u64>(0..))]
    seed: u64,
    /// Hold the mix constant: replace each finished job at once
    #[arg(long)]
    steady: bool,
    /// Replicate until each 95% interval is within this share of its mean, such as 1%
    #[arg(long, value_name = "PERCENT")]
    precision: Option<Precision>,
    /// Stop replicating after this long [default with --precision: 5m]
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    budget: Option<Duration>,
    /// Also show the times rescaled to the paper's machine, and the paper's own
    #[arg(long)]
    symmetry: bool,
    #[command(flatten)]
    results: results::Arguments,
}

#[derive(Clone)]
pub struct Mixes(pub Vec<Mix>);

pub fn parse_mixes(text: &str) -> Result<Mixes, minos_lab::mix::ParseMixError> {
    Mix::choose(text).map(Mixes)
}

#[derive(Clone)]
pub struct Choice(pub Vec<Scheduler>);

pub fn parse_choice(text: &str) -> Result<Choice, String> {
    let is = |name: &str| text.trim().eq_ignore_ascii_case(name);
    let chosen = Vec::from_iter(Scheduler::all().filter(|it| is("all") || is(it.name())));
    if chosen.is_empty() {
        let names = Vec::from_iter(Scheduler::all().map(Scheduler::name)).join(", ");
        return Err(format!("unknown policy; choose {names} or all"));
    }
    Ok(Choice(chosen))
}

fn after_help() -> String {
    let mixes = Mix::all().map(|mix| format!("  {mix}  {}\n", app_names(&mix)));
    let policies = Scheduler::all().map(|scheduler| {
        let summary = match scheduler {
            Scheduler::Minos(policy) => policy.summary(),
            Scheduler::Linux => "No daemon: the kernel schedules every worker",
        };
        format!("  {scheduler:<15}{summary}\n")
    });
    format!(
        "Mixes:\n{}\nPolicies:\n{}\n{}\n\nExamples:\n  minos mix 5 --virtual-cpus 16\n  \
         minos mix all --steady --precision 1% --budget 10m",
        String::from_iter(mixes),
        String::from_iter(policies),
        wrap("", &larger::rule()).join("\n"),
    )
}

pub fn run(arguments: Arguments) -> Result<(), Failure> {
    let listed = arguments.cpus.map(Cpus::Listed);
    let experiment = Experiment {
        mixes: arguments.mix.0,
        schedulers: arguments.policy.0,
        cpus: (listed.or(arguments.virtual_cpus.map(Cpus::Virtual))).unwrap_or_default(),
        yield_delay: arguments.yield_delay,
        scale: arguments.scale,
        seed: arguments.seed,
        steady: arguments.steady,
        goal: (arguments.precision.is_some() || arguments.budget.is_some()).then(|| Goal {
            precision: arguments.precision.unwrap_or(Precision::PAPER),
            budget: arguments.budget.unwrap_or(DEFAULT_BUDGET),
        }),
    };
    // A mistake in the CPUs should not wait for the calibration.
    experiment.cpus.real().map_err(Error::from)?;
    let host = match arguments.symmetry {
        true => Some(calibrate::profile(&arguments.results.store()?)?),
        false => None,
    };
    let mut report =
        interrupt::deferred(|stop| measure(&experiment, stop)).map_err(Error::from)??;
    if let Some(host) = host {
        report.compare_with_symmetry(&host);
    }
    // Saved first and alone: Ctrl-C in the simulation loses nothing, and no reader of the file
    // can take a simulated figure for a measured one.
    arguments.results.save(&report);
    let simulated = larger::simulate(&experiment, &report, &arguments.results);
    let outcome = Outcome {
        simulated: simulated.map_err(Failure::warn).unwrap_or_default(),
        measured: report,
    };
    output::print(&outcome, arguments.results.json, |outcome| {
        let mut lines = render(&outcome.measured);
        if let Some(simulated) = &outcome.simulated {
            lines.extend(larger::render(simulated, outcome.measured.cores));
        }
        lines
    })
}

#[derive(Serialize)]
struct Outcome {
    #[serde(flatten)]
    measured: Report,
    /// The mixes that this host is too small for, on a larger one.
    simulated: Option<Report>,
}

/// Leaves a line on standard error for each replication. A terminal also shows the one in progress.
fn measure(experiment: &Experiment, stop: BorrowedFd<'_>) -> Result<Report, Error> {
    let style = ProgressStyle::with_template("{msg} running for {elapsed}");
    let bar = ProgressBar::no_length()
        .with_style(style.expect("the template is valid"))
        .with_finish(ProgressFinish::AndClear);
    experiment.measure(&job::launcher()?, stop, |progress| match progress {
        Progress::Started(mix, scheduler, replication) => {
            bar.inc(1);
            let step = match experiment.goal {
                None => format!("{}/{}", bar.position(), experiment.runs()),
                Some(_) => format!("round {replication}"),
            };
            bar.set_message(match experiment.mixes.len() {
                1 => format!("[{step}] {scheduler:<14}"),
                _ => format!("[{step}] mix {mix} {scheduler:<14}"),
            });
            bar.reset_elapsed();
            if !bar.is_hidden() {
                // Seldom, because drawing takes a core from the jobs.
                bar.enable_steady_tick(Duration::from_millis(500));
            }
        }
        Progress::Finished(run) => {
            let line = shorten(&format!("{} {}", bar.message(), summary(run)), WIDTH);
            bar.suspend(|| say(&line));
        }
    })
}

fn summary(run: &Run) -> String {
    let time = |job: &JobResult| format!("{} {}", job.workload.app, seconds(job.response_s));
    Vec::from_iter(run.jobs.iter().map(time)).join(", ")
}
