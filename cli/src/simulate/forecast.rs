//! `minos simulate` with recorded commands.

use minos_lab::simulate::{Entrant, Forecast, JobOutlook, Recording, Validation};
use minos_policies::Policy;

use super::{Arguments, live, machine, progress};
use crate::layout::{WIDTH, count, figure, figure_table, percent, seconds, shorten, wrap};
use crate::mix::account_cells;
use crate::output::{self, Failure};

/// The widest name that leaves room for the figures.
const NAME_COLUMNS: usize = 12;

pub fn run(
    arguments: &Arguments,
    entrants: &[Entrant],
    policies: &[Policy],
) -> Result<(), Failure> {
    if arguments.machine.symmetry {
        return Err(machine::no_symmetry());
    }
    if arguments.validate {
        live::check(arguments, entrants)?;
    }
    let mut setup = match entrants.iter().any(|it| matches!(it, Entrant::App(_))) {
        true => arguments.machine.setup(&arguments.results)?,
        false => machine::host(&arguments.results.store()?, Recording::unused())?
            .with_cores(arguments.machine.cpus()),
    };
    setup = arguments.adjust(setup);
    let jobs = Vec::from_iter(entrants).repeat(arguments.copies.into());
    let mut measured = Vec::new();
    if arguments.validate {
        let cores;
        (cores, measured) = live::measure(&setup, &jobs, policies)?;
        setup = setup.with_cores(cores);
    }
    let mut step = 0;
    let mut forecast = setup.forecast(&jobs, policies, arguments.steady, |policy| {
        step += 1;
        progress(&format!("[{step}/{}] {policy}", policies.len()));
    });
    forecast.compare(&measured);
    output::print(&forecast, arguments.results.json, render)
}

fn render(forecast: &Forecast) -> Vec<String> {
    let jobs = forecast.results.first().map_or(&[][..], |it| &it.jobs);
    let names = Vec::from_iter(jobs.iter().map(|it| it.name.as_str())).join(" + ");
    let title = format!(
        "Mix of {} ({}) on {}",
        count(jobs.len(), "job"),
        shorten(&names, WIDTH / 3),
        count(forecast.cores, "simulated core")
    );
    let mut blocks = vec![vec![title]];
    let headings = [
        "POLICY", "JOB", "RESPONSE", "RATIO", "REALLOCS", "AFFINITY", "WASTE", "CORES",
    ];
    blocks.push(by_job(forecast, headings, |job| {
        account_cells(job.response_s, job.ratio_to_equipartition, &job.account).into()
    }));
    let legend = "RESPONSE is the time from a job's start to its exit, and RATIO that over the \
        same job's under equipartition. WASTE is core time held with no work to do. CORES is the \
        average allocation.";
    blocks.push(wrap("", legend));
    if jobs.iter().any(|it| it.measured_s.is_some()) {
        blocks.extend(beside_live_runs(forecast));
    }
    blocks.push(Vec::from_iter(
        forecast.notes.iter().flat_map(|it| wrap("- ", it)),
    ));
    blocks.join(&String::new())
}

fn beside_live_runs(forecast: &Forecast) -> [Vec<String>; 2] {
    let headings = ["POLICY", "JOB", "PREDICTED", "MEASURED", "ERROR"];
    let table = by_job(forecast, headings, |job| {
        vec![
            seconds(job.response_s),
            figure(job.measured_s, seconds),
            figure(job.error_percent, |it| format!("{it:+.0}%")),
        ]
    });
    let jobs = forecast.results.iter().flat_map(|it| &it.jobs);
    let errors = Vec::from_iter(jobs.filter_map(|it| it.error_percent).map(f64::abs));
    let tolerance = Validation::default().tolerance_percent;
    let verdict = format!(
        "{} of {} are within {}. The mean error is {}. Each measured time is the median of {} \
         live runs.",
        errors.iter().filter(|&&it| it <= tolerance).count(),
        errors.len(),
        percent(tolerance),
        percent(errors.iter().sum::<f64>() / errors.len() as f64),
        live::ROUNDS,
    );
    [table, wrap("", &verdict)]
}

/// A row for each job under each policy: those two, and then its `figures`.
fn by_job<const N: usize>(
    forecast: &Forecast,
    headings: [&str; N],
    figures: impl Fn(&JobOutlook) -> Vec<String>,
) -> Vec<String> {
    let mut rows = vec![headings.map(String::from)];
    for outlook in &forecast.results {
        for job in &outlook.jobs {
            let labels = [outlook.policy.to_string(), shorten(&job.name, NAME_COLUMNS)];
            let mut cells = labels.into_iter().chain(figures(job));
            rows.push(std::array::from_fn(|_| cells.next().unwrap_or_default()));
        }
    }
    figure_table(&rows, 2)
}
