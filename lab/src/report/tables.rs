//! The paper's tables beside ours.

use super::markup::{UNAVAILABLE, folded, heading, interval, missing, notes, paragraph, table};
use crate::calibrate::Profile;

use crate::simulate::{self, Comparison, Quantity};
use crate::{Estimate, mix, paper, penalties, symmetry};

pub fn machines(host: &Profile) -> String {
    let (symmetry, factors) = (Profile::symmetry(), host.factors());
    let sourced = |source: &str, name: &str, cell: fn(&Profile) -> String, factor: f64| {
        let symmetry = format!("{}, {source}", cell(&symmetry));
        [name.into(), cell(host), symmetry, format!("{factor:.1}")]
    };
    let row = |name, cell, factor| sourced("quoted", name, cell, factor);
    let rows = [
        sourced(
            "assumed",
            "Speed (s), operations/µs",
            |it| interval(it.operations_per_us, 0),
            factors.speed,
        ),
        row(
            "Private cache (c), KiB",
            |it| (it.cache_bytes >> 10).to_string(),
            factors.cache,
        ),
        row("Miss, ns", |it| interval(it.miss_ns, 0), factors.miss),
        row(
            "Reallocation path, µs",
            |it| interval(it.path_us, 1),
            factors.path,
        ),
    ];
    table(["", "Host, measured", "Symmetry", "Factor"], rows, 1)
        + &paragraph(
            "The paper gives only the Symmetry's clock, 16 MHz. Its speed assumes two cycles an \
         operation, and so does s wherever it appears.",
        )
        + &notes(&host.notes)
}

/// Table 1, with up to three rows for each quantum and application.
pub fn penalties(report: &penalties::Report, host: Option<&Profile>) -> String {
    let rescaled = host
        .map(|host| symmetry::rescale_penalties(report, host).cells)
        .unwrap_or_default();
    let cell = |it: Estimate, decimals| {
        format!(
            "{}{}",
            if it.differs_from_zero() { "" } else { "~ " },
            interval(it, decimals)
        )
    };
    let mut rows = Vec::new();
    for row in &report.rows {
        let mut add = |source: &str, [flush, a, b, c]: [String; 4], moved: String| {
            let is_first = source == "measured";
            let label = if is_first {
                format!("{} ms {}", row.quantum_ms, row.app)
            } else {
                String::new()
            };
            rows.push([label, source.into(), flush, moved, a, b, c]);
        };
        let [a, b, c] = &row.affinity;
        let moved = row
            .moved
            .as_ref()
            .map_or(UNAVAILABLE.into(), |it| cell(it.us, 1));
        add(
            "measured",
            [&row.no_affinity, a, b, c].map(|it| cell(it.us, 1)),
            moved,
        );
        let key = (row.quantum_ms, row.app);
        let Some(quoted) = paper::TABLE_1
            .iter()
            .find(|it| (it.quantum_ms, it.app) == key)
        else {
            continue;
        };
        if host.is_some() {
            let [a, b, c] = paper::TABLE_1_APPS.map(Some);
            let cells = [None, a, b, c].map(|after| {
                let found = rescaled
                    .iter()
                    .find(|it| (it.quantum_ms, it.app) == key && it.after == after);
                found.map_or(UNAVAILABLE.into(), |it| cell(it.rescaled_us, 0))
            });
            add("rescaled", cells, String::new());
        }
        let [a, b, c] = quoted.affinity_us;
        add(
            "quoted",
            [quoted.no_affinity_us, a, b, c].map(|it| it.to_string()),
            String::new(),
        );
    }
    let header = [
        "Q, program",
        "Source",
        "P_NA",
        "Moved",
        "After matrix",
        "After mva",
        "After gravity",
    ];
    let legend = format!(
        "Microseconds per switch. P_NA follows a cache flush, Moved a true move to another core, and the rest are P_A. \
         ~ is not distinguishable from zero. Rescaled figures are this host's, converted to the Symmetry. \
         The path cost is {} µs (measured) against {} µs (quoted).",
        interval(report.path_us, 1),
        paper::PATH_US
    );
    let all = table(header, rows, 2) + &notes(&report.notes);
    folded(
        "Table 1, measured and rescaled, beside the paper's",
        &(paragraph(&legend) + &all),
    )
}

/// Tables 3 and 4.
pub fn comparisons(symmetry: Option<&mix::Report>) -> String {
    let all = symmetry.map(simulate::compare).unwrap_or_default();
    let part = |number, title, targets| {
        let cells = Vec::from_iter(all.iter().filter(|it| it.table == number));
        let mut causes = Vec::from_iter(cells.iter().filter_map(|it| it.likely_cause.clone()));
        causes.sort();
        causes.dedup();
        let header = ["Figure", "Quoted", "Simulated", "Target"];
        let count = |is_fitted: bool| {
            let all = || cells.iter().filter(|it| it.fitted == is_fitted);
            (all().filter(|it| it.met).count(), all().count())
        };
        let tallies = [
            ("figures that were not fitted", count(false)),
            ("fitted figures", count(true)),
        ];
        let tallies = (tallies.into_iter().filter(|(_, (_, all))| *all > 0))
            .map(|(kind, (met, all))| format!("{met} in {all} of the {kind}"));
        let tally = format!(
            "The simulation meets {}.",
            Vec::from_iter(tallies).join(", and ")
        );
        let body = match cells.is_empty() {
            true => missing("minos simulate all --symmetry"),
            false => {
                let all = table(header, cells.into_iter().map(comparison), 1) + &notes(&causes);
                paragraph(&format!("{tally} {targets}")) + &folded("Every figure", &all)
            }
        };
        heading(title, &["simulated", "quoted"]) + &body
    };
    part(
        3,
        "Table 3: the influence of affinity",
        "The targets are 10% for response times, 25% for counts and intervals, and 15 points for affinity.",
    ) + &part(
        4,
        "Table 4: with and without priorities",
        "The target is 10%.",
    )
}

fn comparison(cell: &Comparison) -> [String; 4] {
    let (name, decimals) = match cell.quantity {
        Quantity::ResponseS => ("response, s", 2),
        Quantity::Reallocations => ("reallocations", 0),
        Quantity::IntervalMs => ("interval, ms", 0),
        Quantity::AffinityPercent => ("affinity, %", 0),
    };
    [
        format!("mix {} {}, {}: {name}", cell.mix, cell.app, cell.policy),
        format!("{:.decimals$}", cell.published),
        format!("{:.decimals$}", cell.simulated),
        format!(
            "{}, {}",
            if cell.fitted { "fitted" } else { "predicted" },
            if cell.met { "met" } else { "MISSED" }
        ),
    ]
}

/// The runs that Tables 3 and 4 have, as they went on this host.
pub fn host_runs(report: &mix::Report) -> String {
    let table_3 = crate::model::POLICIES.map(|policy| (5, policy));
    let table_4 = paper::TABLE_4.map(|(mix, policy, _)| (mix, policy));
    let runs = table_3
        .into_iter()
        .chain(table_4)
        .filter_map(|(mix, policy)| report.run(mix, policy));
    let figure = |value: Option<f64>| value.map_or(UNAVAILABLE.into(), |it| format!("{it:.0}"));
    let rows = runs.flat_map(|run| {
        run.jobs.iter().map(move |job| {
            let response = Estimate {
                mean: job.response_s,
                ci95: job.response_ci95_s,
                samples: run.replications,
            };
            [
                format!("{} {}", run.mix, job.workload.app),
                run.policy.to_string(),
                figure(job.account.affinity_percent),
                figure(job.account.reallocations.map(|it| it as f64)),
                if report.virtual_cpus {
                    UNAVAILABLE.into()
                } else {
                    interval(response, 3)
                },
            ]
        })
    });
    table(
        [
            "Mix, job",
            "Policy",
            "Affinity, %",
            "Reallocations",
            "Response, s",
        ],
        rows,
        2,
    ) + &notes(&report.notes)
}
