//! `minos mix`.

use std::io::{self, Write};
use std::os::fd::BorrowedFd;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use minos_host::CpuSet;
use minos_host::text::parse_duration;
use minos_lab::mix::{Experiment, JobResult, Mix, Progress, Report, Run, Scale};
use minos_lab::{Error, Scheduler};
use minosd::Cpus;

use crate::layout::{count, figure, percent, seconds, table, wrap};
use crate::output::{self, Failure};
use crate::{interrupt, job};

const LEGEND: &str = "RATIO is the response time over the same job's under equipartition. WASTE \
    is core time held with no work to do. CORES is the average allocation.";

#[derive(clap::Args)]
#[command(after_help = after_help(), allow_negative_numbers = true)]
pub struct Arguments {
    /// Which of the paper's mixes to run, 1 to 6
    #[arg(default_value = "5")]
    mix: Mix,
    /// A policy, linux for no daemon, or all
    #[arg(long, value_name = "NAME", default_value = "all", value_parser = parse_choice)]
    policy: Choice,
    /// The CPUs to share, such as 0-3,8 [default: all that minos may run on]
    #[arg(long, value_name = "LIST")]
    cpus: Option<CpuSet>,
    /// Share N virtual cores and pin nothing, to try policies on a small machine
    #[arg(long, value_name = "N", conflicts_with = "cpus")]
    virtual_cpus: Option<usize>,
    /// How long a job keeps an idle core under dyn-aff-delay [default: as minosd]
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    yield_delay: Option<Duration>,
    /// Multiply each job's work by about F, from 0.001 to 1000
    #[arg(long, value_name = "F", default_value = "1")]
    scale: Scale,
    /// Chooses the jobs' random input
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// Print JSON, which has more fields
    #[arg(long)]
    json: bool,
}

#[derive(Clone)]
struct Choice(Vec<Scheduler>);

fn parse_choice(text: &str) -> Result<Choice, String> {
    let is = |name: &str| text.trim().eq_ignore_ascii_case(name);
    let chosen = Vec::from_iter(Scheduler::all().filter(|it| is("all") || is(it.name())));
    if chosen.is_empty() {
        let names = Vec::from_iter(Scheduler::all().map(Scheduler::name)).join(", ");
        return Err(format!("unknown policy; choose {names} or all"));
    }
    Ok(Choice(chosen))
}

fn after_help() -> String {
    let mixes = (1..).map_while(|number: usize| number.to_string().parse::<Mix>().ok());
    let mixes = mixes.map(|mix| format!("  {}  {}\n", mix, app_names(&mix)));
    let policies = Scheduler::all().map(|scheduler| {
        let summary = match scheduler {
            Scheduler::Minos(policy) => policy.summary(),
            Scheduler::Linux => "No daemon: the kernel schedules every worker",
        };
        format!("  {scheduler:<15}{summary}\n")
    });
    format!(
        "Mixes:\n{}\nPolicies:\n{}\nExample:\n  minos mix 5 --virtual-cpus 16",
        String::from_iter(mixes),
        String::from_iter(policies),
    )
}

fn app_names(mix: &Mix) -> String {
    Vec::from_iter(mix.apps().iter().map(|app| app.name())).join(" + ")
}

pub fn run(arguments: Arguments) -> Result<(), Failure> {
    let listed = arguments.cpus.map(Cpus::Listed);
    let experiment = Experiment {
        mix: arguments.mix,
        schedulers: arguments.policy.0,
        cpus: (listed.or(arguments.virtual_cpus.map(Cpus::Virtual))).unwrap_or_default(),
        yield_delay: arguments.yield_delay,
        scale: arguments.scale,
        seed: arguments.seed,
    };
    let report = interrupt::deferred(|stop| measure(&experiment, stop)).map_err(Error::from)??;
    output::print(&report, arguments.json, |it| render(&experiment.mix, it))
}

/// Leaves a line on standard error for each run. A terminal also shows the run in progress.
fn measure(experiment: &Experiment, stop: BorrowedFd<'_>) -> Result<Report, Error> {
    let total = experiment.schedulers.len();
    let style = ProgressStyle::with_template("[{pos}/{len}] {msg} running for {elapsed}");
    let bar = ProgressBar::new(total as u64)
        .with_style(style.expect("the template is valid"))
        .with_finish(ProgressFinish::AndClear);
    experiment.measure(&job::launcher()?, stop, |progress| match progress {
        Progress::Started(scheduler) => {
            bar.set_message(format!("{scheduler:<14}"));
            bar.inc(1);
            bar.reset_elapsed();
            if !bar.is_hidden() {
                // Seldom, because drawing takes a core from the jobs.
                bar.enable_steady_tick(Duration::from_millis(500));
            }
        }
        Progress::Finished(run) => {
            let line = format!("[{}/{total}] {}", bar.position(), summary(run));
            let _ = bar.suspend(|| writeln!(io::stderr(), "{line}"));
        }
    })
}

fn summary(run: &Run) -> String {
    let time = |job: &JobResult| format!("{} {}", job.workload.app, seconds(job.response_s));
    let times = Vec::from_iter(run.jobs.iter().map(time));
    format!("{:<14} {}", run.policy, times.join(", "))
}

fn render(mix: &Mix, report: &Report) -> Vec<String> {
    let cores = match report.virtual_cpus {
        true => format!(
            "{} over {}",
            count(report.cores, "virtual core"),
            count(report.cpus.len(), "real CPU")
        ),
        false => count(report.cores, "core"),
    };
    let header = [
        "POLICY", "JOB", "RESPONSE", "RATIO", "REALLOCS", "AFFINITY", "WASTE", "CORES",
    ];
    let mut rows = vec![header.map(String::from)];
    for run in &report.results {
        rows.extend(run.jobs.iter().map(|job| row(run.policy, job)));
    }
    let title = format!("Mix {} ({}) on {cores}", mix, app_names(mix));
    let mut lines = vec![title, String::new()];
    lines.extend(table(&rows, 2));
    lines.push(String::new());
    lines.extend(wrap("", LEGEND));
    lines.push(String::new());
    lines.extend(report.notes.iter().flat_map(|note| wrap("- ", note)));
    lines
}

fn row(scheduler: Scheduler, job: &JobResult) -> [String; 8] {
    let account = &job.account;
    [
        scheduler.to_string(),
        job.workload.app.to_string(),
        seconds(job.response_s),
        figure(job.ratio_to_equipartition, |it| format!("{it:.2}")),
        figure(account.reallocations, |it| it.to_string()),
        figure(account.affinity_percent, percent),
        figure(account.waste_s, seconds),
        figure(account.average_allocation, |it| format!("{it:.2}")),
    ]
}
