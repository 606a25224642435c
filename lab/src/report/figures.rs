//! Charts in the manner of the paper's figures.

use minos_apps::App;

use super::chart::{Axis, Caption, Chart};
use crate::mix::{self, Machine, Method, Run};
use crate::model::{self, Curve, DECADES, POLICIES, Technology};
use crate::profile::{self, Parallelism};

/// The policies in the order of their colours.
pub const SERIES: [&str; 6] = [
    "dynamic",
    "dyn-aff",
    "dyn-aff-delay",
    "dyn-aff-nopri",
    "equipartition",
    "adaptive",
];
/// A custom mix can have hundreds of jobs.
const MOST_JOBS: usize = 24;

pub fn series(policy: &str) -> usize {
    SERIES
        .iter()
        .position(|&it| it == policy)
        .unwrap_or(SERIES.len())
}

pub fn method(report: &mix::Report) -> &'static str {
    if report.method == Method::Measured {
        "measured"
    } else {
        "simulated"
    }
}

fn source(report: &mix::Report) -> String {
    let machine = match report.machine {
        Machine::Symmetry => "the Symmetry",
        Machine::Host => "this host",
    };
    format!("{}: {machine}, {}-core", method(report), report.cores)
}

fn mix_name(mix: &mix::Mix) -> String {
    mix.number()
        .map_or("custom".into(), |number| format!("mix {number}"))
}

/// Whole numbers from `first` to `last`, each in the middle of its slot, and about eight marked.
fn slots(first: usize, last: usize) -> Axis {
    let marked = (first..=last).step_by((last - first) / 8 + 1);
    Axis {
        from: first as f64 - 0.5,
        to: last as f64 + 0.5,
        ticks: marked.map(|it| (it as f64, it.to_string())).collect(),
    }
}

/// Figures 2 to 4.
pub fn parallelism(report: &profile::Report, app: &Parallelism) -> String {
    let y = Axis::covering(app.time_percent.iter().copied().chain([0.0]));
    let mut chart = Chart::new(slots(1, report.cores), y, 130.0);
    for (percent, level) in app.time_percent.iter().zip(1..) {
        let level = f64::from(level);
        chart.block(0, [(level - 0.4, 0.0), (level + 0.4, *percent)]);
    }
    chart.upright(
        app.average_demand,
        &format!("average {:.1}", app.average_demand),
    );
    let workload = if report.symmetry {
        "the Symmetry's fitted workload"
    } else {
        "from measured thread durations"
    };
    chart.finish(&Caption {
        title: &format!("{}: percent of the time", app.app),
        source: &format!("simulated: {workload}"),
        x_label: "processors in use",
        legend: &[],
    })
}

/// Figure 5 or 6: a row per job, and in it a dot for each of `policies`. None with no baseline.
pub fn relative_times(report: &mix::Report, policies: &[&str], title: &str) -> Option<String> {
    let jobs = (report.mixes().into_iter())
        .flat_map(|mix| (0..mix.apps().len()).map(move |job| (mix, job)));
    let (mut ticks, mut dots) = (Vec::new(), Vec::new());
    for (row, (mix, job)) in jobs.take(MOST_JOBS).enumerate() {
        ticks.push((row as f64, format!("{} {}", mix_name(mix), mix.apps()[job])));
        for run in report.runs_of(mix) {
            let (job, policy) = (&run.jobs[job], run.policy.name());
            let lane = policies.iter().position(|&it| it == policy);
            if let Some((lane, ratio)) = lane.zip(job.ratio_to_equipartition) {
                let offset = 0.25 * (lane as f64 - (policies.len() - 1) as f64 / 2.0);
                dots.push((
                    policy,
                    row as f64 + offset,
                    ratio,
                    job.ratio_ci95.unwrap_or(0.0),
                ));
            }
        }
    }
    dots.first()?;
    let ends = dots
        .iter()
        .flat_map(|&(_, _, ratio, ci95)| [(ratio - ci95).max(0.0), ratio + ci95]);
    let rows = ticks.len() as f64;
    let y = Axis {
        from: rows - 0.5,
        to: -0.5,
        ticks,
    };
    let mut chart = Chart::new(Axis::covering(ends.chain([0.98, 1.02])), y, 22.0 * rows);
    chart.upright(1.0, "equipartition");
    for (policy, y, ratio, ci95) in dots {
        chart.error_bar(series(policy), [(ratio - ci95, y), (ratio + ci95, y)]);
        chart.dot(series(policy), (ratio, y), &format!("{policy}: {ratio:.3}"));
    }
    Some(chart.finish(&Caption {
        title,
        source: &source(report),
        x_label: "response time / equipartition's",
        legend: &SERIES.map(|it| if policies.contains(&it) { it } else { "" }),
    }))
}

fn decades(technology: Technology) -> f64 {
    (technology.speed * technology.cache).log10()
}

/// Figures 8 to 13: a chart per job.
pub fn futures(report: &mix::Report, model: &model::Report) -> Vec<String> {
    let jobs = model
        .curves
        .chunk_by(|a, b| (&a.mix, a.job) == (&b.mix, b.job));
    jobs.take(MOST_JOBS)
        .map(|curves| future(report, model.host, curves))
        .collect()
}

fn future(report: &mix::Report, host: Option<Technology>, curves: &[Curve]) -> String {
    let ends = |point: &model::Point| {
        let (ratio, ci95) = (
            point.ratio_to_equipartition,
            point.ratio_ci95.unwrap_or(0.0),
        );
        [(ratio - ci95).max(0.0), ratio + ci95]
    };
    let power = |it: u32| {
        (
            f64::from(it),
            format!("{}{}", 10_u32.pow(it % 3), ["", "k", "M"][it as usize / 3]),
        )
    };
    let x = Axis {
        from: 0.0,
        to: DECADES.into(),
        ticks: (0..=DECADES).map(power).collect(),
    };
    let y = Axis::of_ratios(curves.iter().flat_map(|it| &it.points).flat_map(ends));
    let mut chart = Chart::new(x, y, 130.0);
    chart.level(0.0);
    if let Some(place) = host
        .map(decades)
        .filter(|it| (0.0..=DECADES.into()).contains(it))
    {
        chart.upright(place, "this host");
    }
    for curve in curves {
        let series = series(curve.policy.name());
        chart.line(
            series,
            curve
                .points
                .iter()
                .map(|it| (decades(it.technology), it.ratio_to_equipartition.log2())),
        );
        // Staggered, so that one policy's bars do not hide another's.
        for point in curve.points.iter().skip(series).step_by(4) {
            chart.error_bar(
                series,
                ends(point).map(|y| (decades(point.technology), y.log2())),
            );
        }
        if let Some(at) = curve.crossover {
            let hint = format!("crossover at s = {:.0}, c = {:.1}", at.speed, at.cache);
            chart.dot(series, (decades(at), 0.0), &hint);
        }
    }
    let Curve { mix, job, app, .. } = &curves[0];
    chart.finish(&Caption {
        title: &format!("{}, job {}: {app} / equipartition", mix_name(mix), job + 1),
        source: &format!("modelled from {}", source(report)),
        x_label: "processor speed × cache size",
        legend: &POLICIES,
    })
}

/// Which job held which core, in the first `until_s` seconds.
pub fn timeline(report: &mix::Report, run: &Run, until_s: f64) -> Option<String> {
    let timeline = run.timeline.as_ref()?;
    let mut x = Axis::covering([0.0, until_s]);
    x.to = until_s;
    x.ticks.retain(|it| it.0 <= until_s);
    let height = (20.0 * report.cores as f64).min(176.0);
    let mut chart = Chart::new(x, slots(0, report.cores - 1), height);
    for tenure in timeline.tenures.iter().filter(|it| it.start_s < until_s) {
        let core = tenure.core as f64;
        chart.block(
            tenure.job,
            [(tenure.start_s, core - 0.42), (tenure.end_s, core + 0.42)],
        );
    }
    Some(chart.finish(&Caption {
        title: &format!("{} under {}: cores", mix_name(&run.mix), run.policy),
        source: &source(report),
        x_label: if timeline.truncated || timeline.until_s > until_s {
            "seconds (the run goes on)"
        } else {
            "seconds"
        },
        legend: &Vec::from_iter(run.mix.apps().iter().copied().take(4).map(App::name)),
    }))
}
