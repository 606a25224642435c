//! `minos simulate`.

mod forecast;
mod jobs;
mod live;
pub mod machine;
mod validate;

use minos_host::text::whole_number;
use minos_lab::Scheduler;
use minos_lab::simulate::{Comparison, Layout, Quantity, Setup, Simulation};
use minos_policies::Policy;

use crate::layout::{WIDTH, shorten, table, wrap};
use crate::mix::{Choice, parse_choice};
use crate::output::{Failure, say};
use crate::{mix, results};
use jobs::Jobs;

const EXAMPLES: &str = "Examples:
  minos simulate all --symmetry
  minos simulate 5 --copies 50 --cpus 1024 --policy dyn-aff
  minos simulate 6 --copies 8 --topology server-256
  minos simulate all --validate
  minos simulate solver.json render.json gravity --cpus 64";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES, allow_negative_numbers = true)]
pub struct Arguments {
    /// One of the paper's mixes, 1 to 6; all; or a list such as mva,mva,gravity, which may have
    /// recordings from minos profile
    #[arg(default_value = "all", value_parser = jobs::parse)]
    mix: Vec<jobs::Word>,
    /// A policy, or all
    #[arg(long, value_name = "NAME", default_value = "all", value_parser = parse_choice)]
    policy: Choice,
    /// Run N copies of each job of the mix
    #[arg(long, value_name = "N", default_value_t = 1)]
    #[arg(value_parser = whole_number::<u16>(1..=1000))]
    copies: u16,
    /// Hold the mix constant: replace each finished job at once (implied by --symmetry)
    #[arg(long)]
    steady: bool,
    /// server-64, server-256, server-1024, or sockets x cores x threads such as 2x16x2
    #[arg(long, value_name = "SHAPE", conflicts_with_all = ["symmetry", "cpus", "validate"])]
    topology: Option<Layout>,
    /// Also run the mixes live on this host's cores, and compare the response times
    #[arg(long, conflicts_with_all = ["symmetry", "cpus", "record"])]
    validate: bool,
    /// Let --validate run the commands that the recordings name
    #[arg(long, requires = "validate")]
    run_commands: bool,
    /// The first seed of the variation in the jobs' starts and threads [default: 1]
    #[arg(long, value_name = "N", value_parser = whole_number::<u32>(0..=u32::MAX))]
    seed: Option<u32>,
    /// How many seeds each figure is the mean of, up to 1000
    #[arg(long, value_name = "N", value_parser = whole_number::<usize>(1..=1000))]
    seeds: Option<usize>,
    #[command(flatten)]
    machine: machine::Arguments,
    #[command(flatten)]
    results: results::Arguments,
}

impl Arguments {
    /// `setup` with the topology and the seeds that were asked for.
    fn adjust(&self, mut setup: Setup) -> Setup {
        if let Some(layout) = self.topology {
            setup = setup.with_layout(layout);
        }
        if self.seed.is_none() && self.seeds.is_none() {
            return setup;
        }
        let count = self.seeds.unwrap_or(setup.seeds());
        setup.with_seeds(self.seed.map_or(1, u64::from), count)
    }
}

pub fn run(arguments: Arguments) -> Result<(), Failure> {
    let policies = policies_among(&arguments.policy.0);
    if policies.is_empty() {
        return Err(Failure::new(
            "the kernel's scheduler cannot be simulated",
            "measure it with minos mix --policy linux",
        ));
    }
    let mixes = match jobs::choose(&arguments.mix, arguments.copies.into())? {
        Jobs::Mixes(mixes) => mixes,
        Jobs::WithCommands(entrants) => return forecast::run(&arguments, &entrants, &policies),
    };
    if arguments.validate {
        let schedulers = Vec::from_iter(policies.into_iter().map(Scheduler::Minos));
        return validate::run(&arguments, &mixes, &schedulers);
    }
    let setup = arguments.adjust(arguments.machine.setup(&arguments.results)?);
    let steady = arguments.steady || arguments.machine.symmetry;
    let (mut step, steps) = (0, mixes.len() * policies.len());
    let report = setup.simulate(&mixes, &policies, steady, |mix, policy| {
        step += 1;
        progress(&format!("[{step}/{steps}] {policy} on mix {mix}"));
    });
    arguments.results.deliver(&Simulation::from(report), render)
}

/// Those that can be simulated: all but the kernel's.
pub fn policies_among(schedulers: &[Scheduler]) -> Vec<Policy> {
    Vec::from_iter(schedulers.iter().filter_map(|it| match it {
        Scheduler::Minos(policy) => Some(*policy),
        Scheduler::Linux => None,
    }))
}

fn progress(line: &str) {
    say(&shorten(line, WIDTH));
}

fn render(simulation: &Simulation) -> Vec<String> {
    let mut lines = mix::render(&simulation.report);
    if simulation.comparison.is_empty() {
        return lines;
    }
    let header = [
        "MIX",
        "POLICY",
        "JOB",
        "FIGURE",
        "PAPER",
        "SIMULATED",
        "KIND",
        "TARGET",
    ];
    let mut rows = vec![header.map(String::from)];
    rows.extend(simulation.comparison.iter().map(row));
    lines.extend(["", "Beside the paper's Tables 3 and 4", ""].map(String::from));
    lines.extend(table(&rows, 4));
    lines.push(String::new());
    let targets = "The targets are 10% for response times, 25% for reallocations and intervals, \
        and 15 points for affinity.";
    lines.extend(wrap("", targets));
    let mut causes = Vec::new();
    for cause in (simulation.comparison.iter()).filter_map(|it| it.likely_cause.as_ref()) {
        if !causes.contains(&cause) {
            causes.push(cause);
            lines.extend(wrap("- ", cause));
        }
    }
    lines
}

fn row(comparison: &Comparison) -> [String; 8] {
    let (name, decimals, unit) = match comparison.quantity {
        Quantity::ResponseS => ("response", 2, "s"),
        Quantity::Reallocations => ("reallocs", 0, ""),
        Quantity::IntervalMs => ("interval", 0, "ms"),
        Quantity::AffinityPercent => ("affinity", 0, "%"),
    };
    [
        comparison.mix.to_string(),
        comparison.policy.clone(),
        comparison.app.to_string(),
        name.into(),
        format!("{:.decimals$}{unit}", comparison.published),
        format!("{:.decimals$}{unit}", comparison.simulated),
        if comparison.fitted {
            "fitted"
        } else {
            "predicted"
        }
        .into(),
        if comparison.met { "met" } else { "MISSED" }.into(),
    ]
}
