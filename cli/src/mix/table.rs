//! The results of mixes, measured or simulated, as text.

use minos_lab::mix::{Account, Ending, JobResult, Machine, Method, Mix, Report, Run};

use crate::layout::{WIDTH, count, figure, figure_table, legend, percent, seconds, shorten, wrap};

const LEGEND: [(&str, &str); 4] = [
    ("RESPONSE", "is the time from a job's start to its exit."),
    ("RATIO", "is that over the same job's under equipartition."),
    ("WASTE", "is core time held with no work to do."),
    ("CORES", "is the average allocation."),
];

/// Each counter's name, heading, and the unit that it is shown in.
const COUNTERS: [(&str, &str, f64); 6] = [
    ("task_clock_ns", "CPU ms", 1e6),
    ("context_switches", "SWITCHES", 1.0),
    ("migrations", "MOVES", 1.0),
    ("cycles", "CYCLES", 1.0),
    ("instructions", "INSTRS", 1.0),
    ("cache_misses", "MISSES", 1.0),
];

/// The tables, their legend and the notes.
pub fn render(report: &Report) -> Vec<String> {
    let tables = tables(report);
    let legend = wrap("", &legend(&LEGEND, &tables));
    [tables, legend, vec![String::new()], notes(report)].concat()
}

pub fn notes(report: &Report) -> Vec<String> {
    Vec::from_iter(report.notes.iter().flat_map(|note| wrap("- ", note)))
}

/// A set per mix, each table followed by an empty line.
pub fn tables(report: &Report) -> Vec<String> {
    let mut lines = Vec::new();
    for mix in report.mixes() {
        let jobs = report.runs_of(mix);
        let jobs = Vec::from_iter(jobs.flat_map(|run| run.jobs.iter().map(move |job| (run, job))));
        let mut blocks = vec![wrap("", &title(report, mix)), accounts(&jobs)];
        if jobs.iter().any(|(run, _)| run.ended_by.is_some()) {
            blocks.push(intervals(&jobs));
        }
        if jobs
            .iter()
            .any(|(_, job)| job.counters.values().any(Option::is_some))
        {
            blocks.push(counters(&jobs));
        }
        if jobs.iter().any(|(_, job)| job.symmetry.is_some()) {
            blocks.push(beside_the_paper(&jobs));
        }
        for block in blocks {
            lines.extend(block);
            lines.push(String::new());
        }
    }
    lines
}

pub fn app_names(mix: &Mix) -> String {
    Vec::from_iter(mix.apps().iter().map(|app| app.name())).join(" + ")
}

fn title(report: &Report, mix: &Mix) -> String {
    let cores = match (report.method, report.machine) {
        (Method::Simulated, Machine::Symmetry) => {
            count(report.cores, "simulated Symmetry processor")
        }
        (Method::Simulated, _) => count(report.cores, "simulated core"),
        _ if report.virtual_cpus => format!(
            "{} over {}",
            count(report.cores, "virtual core"),
            count(report.cpus.len(), "real CPU")
        ),
        _ => count(report.cores, "core"),
    };
    let apps = shorten(&app_names(mix), WIDTH / 2);
    match mix.number() {
        Some(number) => format!("Mix {number} ({apps}) on {cores}"),
        None => format!(
            "Mix of {} ({apps}) on {cores}",
            count(mix.apps().len(), "job")
        ),
    }
}

/// A row per job: its policy, its application, and `cells` under `headings`.
fn by_job<const N: usize>(
    jobs: &[(&Run, &JobResult)],
    headings: [&str; N],
    cells: impl Fn(&Run, &JobResult) -> [String; N],
) -> Vec<String> {
    let mut labels = vec![["POLICY", "JOB"].map(String::from)];
    let mut figures = vec![headings.map(String::from)];
    for &(run, job) in jobs {
        labels.push([run.policy.to_string(), job.workload.app.to_string()]);
        figures.push(cells(run, job));
    }
    let halves = figure_table(&labels, 2)
        .into_iter()
        .zip(figure_table(&figures, 0));
    Vec::from_iter(halves.map(|(labels, figures)| format!("{labels}  {figures}")))
}

fn accounts(jobs: &[(&Run, &JobResult)]) -> Vec<String> {
    let headings = [
        "RESPONSE", "RATIO", "REALLOCS", "AFFINITY", "WASTE", "CORES",
    ];
    by_job(jobs, headings, |_, job| {
        account_cells(job.response_s, job.ratio_to_equipartition, &job.account)
    })
}

/// A job's RESPONSE, RATIO, REALLOCS, AFFINITY, WASTE and CORES.
pub fn account_cells(response_s: f64, ratio: Option<f64>, account: &Account) -> [String; 6] {
    [
        seconds(response_s),
        figure(ratio, |it| format!("{it:.2}")),
        figure(account.reallocations, |it| it.to_string()),
        figure(account.affinity_percent, percent),
        figure(account.waste_s, seconds),
        figure(account.average_allocation, |it| format!("{it:.2}")),
    ]
}

fn intervals(jobs: &[(&Run, &JobResult)]) -> Vec<String> {
    let headings = ["95% INTERVAL", "OF RATIO", "REPLICATIONS", "ENDED BY"];
    by_job(jobs, headings, |run, job| {
        [
            figure(job.relative_ci95(), |it| format!("+-{:.1}%", it * 100.0)),
            figure(job.ratio_ci95, |it| format!("+-{it:.2}")),
            run.replications.to_string(),
            figure(run.ended_by, |ending| match ending {
                Ending::Precision => "precision".into(),
                Ending::Budget => "budget".into(),
            }),
        ]
    })
}

fn beside_the_paper(jobs: &[(&Run, &JobResult)]) -> Vec<String> {
    let headings = [
        "MEASURED",
        "RESCALED",
        "PUBLISHED",
        "ITS REALLOCS",
        "ITS AFF.",
    ];
    by_job(jobs, headings, |_, job| {
        let symmetry = job.symmetry.as_ref();
        [
            seconds(job.response_s),
            figure(symmetry, |it| seconds(it.rescaled_response_s)),
            figure(symmetry.and_then(|it| it.published_response_s), |it| {
                format!("{it}s")
            }),
            figure(symmetry.and_then(|it| it.published_reallocations), |it| {
                it.to_string()
            }),
            figure(
                symmetry.and_then(|it| it.published_affinity_percent),
                percent,
            ),
        ]
    })
}

fn counters(jobs: &[(&Run, &JobResult)]) -> Vec<String> {
    by_job(jobs, COUNTERS.map(|(_, heading, _)| heading), |_, job| {
        COUNTERS.map(|(name, _, unit)| {
            let value = job.counters.get(name).copied().flatten();
            figure(value, |it| abbreviate(it / unit))
        })
    })
}

fn abbreviate(count: f64) -> String {
    match count {
        ..1e5 => format!("{count:.0}"),
        ..1e6 => format!("{:.0}k", count / 1e3),
        ..1e9 => format!("{:.1}M", count / 1e6),
        ..1e12 => format!("{:.1}G", count / 1e9),
        _ => format!("{:.1}T", count / 1e12),
    }
}
