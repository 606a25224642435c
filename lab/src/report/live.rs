//! What `minos grain` measured: the opening chart, and the section behind it.

use super::chart::{Axis, Caption, Chart};
use super::figures::{SERIES, series};
use super::markup::{UNAVAILABLE, definitions, folded, grid, heading, notes, paragraph, table};
use crate::grain::{Answers, Effect, Ratio, Report, Units, Workload};

/// NoPri would dwarf them, and is for experiments only.
const DRAWN: [&str; 4] = ["dynamic", "dyn-aff", "dyn-aff-delay", "adaptive"];

/// A line through ratios at rising grains.
struct Curve {
    series: usize,
    name: &'static str,
    points: Vec<(f64, Ratio)>,
}

fn source(report: &Report, what: &str) -> String {
    format!("measured: this host, {}-core; {what}", report.cpus.len())
}

fn draw(report: &Report, curves: &[Curve], height: f64) -> Chart {
    let points = curves.iter().flat_map(|it| &it.points);
    // Down to a round number, so that a gain has a mark to be read against.
    let y = Axis::of_ratios(points.flat_map(|(_, it)| [(it.low * 10.0).floor() / 10.0, it.high]));
    let x = Axis::logarithmic(&report.grains_us(), |us| Units::Prose.time(us));
    let mut chart = Chart::new(x, y, height);
    chart.level(0.0);
    for (lane, curve) in curves.iter().enumerate() {
        // Side by side, so that one curve's bars do not hide another's.
        let shift = 0.05 * (lane as f64 - (curves.len() - 1) as f64 / 2.0);
        let at = |grain_us: f64, ratio: f64| (grain_us.log2() + shift, ratio.log2());
        chart.line(
            curve.series,
            curve.points.iter().map(|&(us, it)| at(us, it.mean)),
        );
        for &(us, ratio) in &curve.points {
            chart.error_bar(curve.series, [at(us, ratio.low), at(us, ratio.high)]);
            let hint = format!("{} at {}: {ratio}", curve.name, Units::Prose.time(us));
            chart.dot(curve.series, at(us, ratio.mean), &hint);
        }
    }
    chart
}

/// The policies over Equipartition as the grain grows. None if there was no partition.
pub fn opening_chart(report: &Report, answers: &Answers) -> Option<String> {
    let curve = |name| {
        let grains = answers.crossover(name)?.grains.iter();
        Some(Curve {
            series: series(name),
            name,
            points: grains.map(|it| (it.grain_us, it.ratio)).collect(),
        })
    };
    let curves = Vec::from_iter(DRAWN.into_iter().filter_map(curve));
    curves.first()?;
    let mut chart = draw(report, &curves, 160.0);
    if let Some(us) = answers.crossover("dynamic").and_then(|it| it.level_at_us) {
        chart.upright(us.log2(), "dynamic breaks even");
    }
    Some(chart.finish(&Caption {
        title: "Response time over Equipartition's",
        source: &source(report, "above 1, Equipartition wins"),
        x_label: "grain: the length of a stretch of work",
        legend: &SERIES.map(|it| if DRAWN.contains(&it) { it } else { "" }),
    }))
}

fn effect_chart(report: &Report, effect: &Effect, title: &str) -> String {
    let curve = |(series, workload): (usize, Workload)| {
        let cells = effect.cells.iter().filter(|it| it.workload == workload);
        Curve {
            series: series + 3,
            name: workload.name(),
            points: cells.map(|it| (it.grain_us, it.ratio)).collect(),
        }
    };
    let curves = Workload::ALL.into_iter().enumerate().map(curve);
    let curves = Vec::from_iter(curves.filter(|it| !it.points.is_empty()));
    // The first three colours are the policies'.
    let legend = [[""; 3], Workload::ALL.map(Workload::name)].concat();
    draw(report, &curves, 130.0).finish(&Caption {
        title,
        source: &source(report, "below 1 is a gain"),
        x_label: "grain",
        legend: &legend,
    })
}

pub fn section(report: &Report, answers: &Answers) -> String {
    let method = format!(
        "Real processes shared the cores under each policy in turn, for {} or more at a time, in {} \
         rounds. Each ratio compares mean response times within a round. Every thread probed its \
         own hash table of {} KiB, and the yield delay was {}.",
        Units::Prose.time(report.trial_ms * 1e3),
        report.rounds,
        report.working_set_bytes >> 10,
        Units::Prose.time(report.yield_delay_us),
    );
    let charts = [
        (&answers.affinity, "Affinity: dyn-aff / dynamic"),
        (&answers.delay, "The delay: dyn-aff-delay / dyn-aff"),
        (
            &answers.adaptive_over_best,
            "adaptive / the best of the paper's",
        ),
    ];
    let charts = (charts.into_iter())
        .filter_map(|(effect, title)| Some(effect_chart(report, effect.as_ref()?, title)));
    let verdicts = answers.effects_in_words(Units::Prose);
    [
        paragraph("These jobs wait so often that even two cores keep changing hands:"),
        definitions(Workload::ALL.map(|it| (it.name().into(), it.summary().into()))),
        String::from_iter(verdicts.iter().map(|it| paragraph(it))),
        grid(charts),
        heading("Method", &["measured"]),
        paragraph(&method),
        paragraph(
            "The opening chart leaves crowd out: with more jobs than cores, Equipartition can only \
             rotate them.",
        ),
        notes(&report.notes),
        folded("Every policy over Equipartition", &ratios(report)),
        folded("Reallocations and affinity", &totals(answers)),
    ]
    .concat()
}

fn ratios(report: &Report) -> String {
    let rows = report.cells.iter().map(|cell| {
        let [a, b, c, d, _, e] = SERIES.map(|policy| {
            Ratio::of([cell], [policy, "equipartition"], None)
                .map_or(UNAVAILABLE.into(), |it| it.to_string())
        });
        let grain = Units::Prose.time(cell.grain_us);
        [cell.workload.name().into(), grain, a, b, c, d, e]
    });
    let [a, b, c, d, _, e] = SERIES;
    table(["Workload", "Grain", a, b, c, d, e], rows, 1)
}

fn totals(answers: &Answers) -> String {
    let rows = answers.totals.iter().map(|it| {
        [
            it.workload.name().into(),
            it.policy.to_string(),
            it.reallocations.to_string(),
            (it.affinity_percent).map_or(UNAVAILABLE.into(), |it| format!("{it:.0}")),
            it.moves.to_string(),
        ]
    });
    let header = [
        "Workload",
        "Policy",
        "Reallocations",
        "Affinity, %",
        "Moves",
    ];
    paragraph(
        "Sums over all grains and rounds. Affinity is the share of reallocations in which the \
         thread had last run on that core. Moves are the times that a hash table changed CPU, as \
         the jobs themselves saw.",
    ) + &table(header, rows, 2)
}
