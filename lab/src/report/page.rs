//! The answer, and then the evidence in the paper's order.

use super::answer::{answer, provenance};
use super::figures::{self, SERIES};
use super::markup::{folded, grid, heading, missing, notes, paragraph, text};
use super::{Results, live, sweep, tables, verdicts};
use crate::findings::{Finding, policies_can_act};
use crate::model::{self, Costs, POLICIES};
use crate::{Origin, mix};

const PAGE_STYLE: &str = include_str!("page.css");
const CHART_STYLE: &str = include_str!("chart.css");
const FIGURE_5: &str = "Dynamic policies against Equipartition";
const INTRODUCTION: &str = "A grain is the length of a stretch of work, and ranges in brackets, ± \
    and error bars are 95% intervals. Minos repeats Vaswani and Zahorjan, “The Implications of Cache \
    Affinity on Processor Scheduling for Multiprogrammed, Shared Memory Multiprocessors” (SOSP 1991), \
    whose machine was a Sequent Symmetry. Each figure is measured on this host, simulated, rescaled \
    to the Symmetry, assumed, or quoted from the paper.";
const SIMULATE: &str = "minos simulate all --symmetry";
const MEASURE: &str = "minos mix all --steady --precision 1%";

/// The whole report. It has no scripts and refers to nothing outside itself.
pub fn page(results: &Results, findings: &[Finding]) -> String {
    let grain = results.grain.as_ref().map(|it| (it, it.answers()));
    let chart = (grain.as_ref()).and_then(|(it, answers)| live::opening_chart(it, answers));
    let opening = format!(
        "<div class=\"pair answer\"><div>{}</div>{}</div>\n<p class=\"quiet\">{}</p><p class=\"quiet\">{}</p>\n",
        String::from_iter(answer(results).map(|it| paragraph(&it))),
        chart.unwrap_or_default(),
        text(&provenance(results, &Origin::here())),
        text(INTRODUCTION),
    );
    let live = grain.map(|(it, answers)| live::section(it, &answers));
    let sections = [
        ("Policies and mixes", verdicts::terms()),
        (
            "Affinity and the yield delay, on this host",
            live.unwrap_or_else(|| missing("minos grain")),
        ),
        ("The paper's six findings", verdicts::section(findings)),
        (
            "Machines and programs",
            machines(results) + &parallelism(results),
        ),
        ("Cache penalties", penalties(results)),
        ("The mixes under each policy", policies(results)),
        ("Faster machines", futures(results)),
        ("Which job held which core", timelines(results)),
    ];
    let sections =
        sections.map(|(title, body)| format!("<section><h2>{title}</h2>\n{body}</section>\n"));
    format!(
        "<!doctype html>\n<html lang=\"en\"><head><meta charset=\"utf-8\">\n\
         <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <title>Minos report</title><style>{CHART_STYLE}{PAGE_STYLE}</style></head>\n\
         <body><h1>What is cache affinity worth?</h1>\n{}{}</body></html>\n",
        opening,
        sections.concat()
    )
}

/// Figure 5 on the simulated Symmetry as an SVG file. None without the results for it.
pub fn standalone_chart(results: &Results) -> Option<String> {
    let chart = figures::relative_times(results.symmetry.as_ref()?, &POLICIES, FIGURE_5)?;
    Some(chart.replacen(
        '>',
        &format!(" width=\"480\"><style>{CHART_STYLE}</style>"),
        1,
    ))
}

fn machines(results: &Results) -> String {
    let table = results.calibration.as_ref().map(tables::machines);
    heading(
        "This host and the Symmetry",
        &["measured", "quoted", "assumed"],
    ) + &table.unwrap_or_else(|| missing("minos calibrate"))
}

fn parallelism(results: &Results) -> String {
    let charts = results.parallelism.as_ref().map(|report| {
        grid(
            report
                .results
                .iter()
                .map(|app| figures::parallelism(report, app)),
        ) + &notes(&report.notes)
    });
    heading("Figures 2 to 4: parallelism", &["simulated"])
        + &charts.unwrap_or_else(|| missing("minos profile"))
}

fn penalties(results: &Results) -> String {
    let table =
        (results.penalties.as_ref()).map(|it| tables::penalties(it, results.calibration.as_ref()));
    let sweep = results.penalties.as_ref().and_then(sweep::chart).map(|chart| {
        let legend = "A program goes once through its working set after each switch. The dashed \
            lines are this host's caches. A penalty under 0.1 µs is not drawn.";
        heading("Against the working set", &["measured"])
            + &format!("{}<div class=\"pair\">{chart}</div>\n", paragraph(legend))
    });
    sweep.unwrap_or_default()
        + &heading(
            "Table 1: the cost of a switch",
            &["measured", "rescaled", "quoted"],
        )
        + &table.unwrap_or_else(|| missing("minos penalties"))
}

fn policies(results: &Results) -> String {
    let charts = |report: &mix::Report| {
        let figure_5 = figures::relative_times(report, &POLICIES, FIGURE_5);
        let figure_6 = figures::relative_times(
            report,
            &[SERIES[1], SERIES[3]],
            "With and without priorities",
        );
        grid(figure_5.into_iter().chain(figure_6))
    };
    let symmetry = results.symmetry.as_ref();
    let mut html = heading("Figures 5 and 6 on the Symmetry", &["simulated"]);
    html += &symmetry.map_or_else(|| missing(SIMULATE), |it| charts(it) + &notes(&it.notes));
    html += &tables::comparisons(symmetry);
    html += &heading(
        "Figures 5 and 6, and Tables 3 and 4, on this host",
        &["measured"],
    );
    html += &(results.host.as_ref()).map_or_else(
        || missing(MEASURE),
        |it| {
            let can_act = (it.mixes().iter()).all(|mix| policies_can_act(it.cores, mix));
            let caveat = "With under two cores per job, a policy has almost nothing to decide in these mixes.";
            let caveat = String::from_iter((!can_act).then(|| paragraph(caveat)));
            caveat + &folded("The charts and the table", &(charts(it) + &tables::host_runs(it)))
        },
    );
    if let Some(report) = &results.virtual_cores {
        html += &heading(
            &format!("Counts on {} virtual cores", report.cores),
            &["measured"],
        );
        html += &folded("The table", &tables::host_runs(report));
    }
    html
}

fn futures(results: &Results) -> String {
    let part = |title, report: &mix::Report, costs| {
        let model = model::Report::new(report, &costs, results.calibration.as_ref(), None);
        let host = model.host.map(|it| {
            format!(
                "On this scale the host has s = {:.0} and c = {:.0}.",
                it.speed, it.cache
            )
        });
        heading(title, &["modelled", figures::method(report)])
            + &host.map_or_else(|| missing("minos calibrate"), |it| paragraph(&it))
            + &folded(
                "A chart for each job",
                &grid(figures::futures(report, &model)),
            )
    };
    let mut html = paragraph(
        "The paper's Figure 7, on logarithmic axes, with processor speed s and cache size c taken separately. From the Symmetry they grow along \
         the line that leads through this host; otherwise they grow alike. A dot marks the crossover, where a policy stops \
         beating Equipartition. Error bars carry over the intervals of the results, not the model's own error.",
    );
    html += &(results.symmetry.as_ref()).map_or_else(
        || missing(SIMULATE),
        |it| part("Figures 8 to 13, from the Symmetry", it, Costs::symmetry()),
    );
    let can_act = |report: &&mix::Report| {
        (report.mixes().iter()).all(|mix| policies_can_act(report.cores, mix))
    };
    if let Some((report, penalties)) = results
        .host
        .as_ref()
        .filter(can_act)
        .zip(results.penalties.as_ref())
    {
        html += &part(
            "Figures 8 to 13, from this host",
            report,
            Costs::host(penalties),
        );
    }
    html
}

fn timelines(results: &Results) -> String {
    let part = |(title, report): (&str, &Option<mix::Report>)| {
        let report = report.as_ref()?;
        let mixes = report.mixes();
        let mix = mixes
            .iter()
            .find(|it| it.number() == Some(5))
            .or(mixes.first())?;
        let shown = ["equipartition", "dynamic", "dyn-aff-delay"];
        let runs = report
            .runs_of(mix)
            .filter(|run| shown.contains(&run.policy.name()));
        let runs = Vec::from_iter(runs);
        // The charts share the span that all of them cover.
        let spans = runs
            .iter()
            .filter_map(|run| Some(run.timeline.as_ref()?.until_s));
        let until_s = spans.reduce(f64::min)?;
        let charts = runs
            .iter()
            .filter_map(|run| figures::timeline(report, run, until_s));
        Some(heading(title, &[figures::method(report)]) + &grid(charts))
    };
    let machines = [
        ("On the Symmetry", &results.symmetry),
        ("On this host", &results.host),
    ];
    let html = String::from_iter(machines.into_iter().filter_map(part));
    if html.is_empty() {
        missing(SIMULATE)
    } else {
        html
    }
}
