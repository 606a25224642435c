//! The three sentences that open the page. Each is true whatever was measured, or was not.

use super::Results;
use super::markup::prose_name;
use crate::grain::{Answers, Units};
use crate::{Estimate, Origin, penalties};

/// What a lost cache costs, what that makes affinity worth, and where Equipartition wins.
pub fn answer(results: &Results) -> [String; 3] {
    let cost = results.penalties.as_ref().and_then(lost_cache);
    let answers = results.grain.as_ref().map(|it| it.answers());
    let lacking = |what: &str| match &results.grain {
        None => format!("{what} is unavailable until minos grain has been run."),
        Some(grain) if grain.cpus.len() == 1 => format!("{what} cannot be measured on one CPU."),
        Some(_) => format!("{what} is unavailable: the saved result lacks those trials."),
    };
    [
        cost.unwrap_or_else(|| {
            "What a lost cache costs here is unavailable until minos penalties has been run.".into()
        }),
        (answers.as_ref().and_then(worth)).unwrap_or_else(|| lacking("What affinity is worth")),
        (answers.as_ref().and_then(crossover))
            .unwrap_or_else(|| lacking("The grain of work below which Equipartition wins")),
    ]
}

/// From the longest Q, as in the model.
fn lost_cache(report: &penalties::Report) -> Option<String> {
    let longest = (report.rows.iter().map(|it| it.quantum_ms)).reduce(f64::max)?;
    let rows = || report.rows.iter().filter(|it| it.quantum_ms == longest);
    let moves: Option<Vec<Estimate>> = rows().map(|it| Some(it.moved.as_ref()?.us)).collect();
    let (event, costs) = match moves {
        Some(moves) => ("by moving to another core", moves),
        None => ("to a flush", rows().map(|it| it.no_affinity.us).collect()),
    };
    let far = (report.far_moves.iter().map(|it| it.moved.us)).collect::<Vec<_>>();
    let far = bound(&far).map(|it| format!(", or {it} when the cores are far apart"));
    let cost = match bound(&costs) {
        Some(bound) => format!("costs the paper's programs {bound}"),
        None => "has no cost that the saved penalties can show".into(),
    };
    Some(format!(
        "On this host, losing the cache {event} {cost}{}.",
        far.unwrap_or_default()
    ))
}

/// The largest of `costs`, or the most that any could be if that one may be nothing.
fn bound(costs: &[Estimate]) -> Option<String> {
    let time = |us: f64| Units::Prose.time(if us < 10.0 { us } else { us.round() });
    let largest = costs.iter().max_by(|a, b| a.mean.total_cmp(&b.mean))?;
    let ci95 = largest.ci95?;
    if largest.mean > ci95 {
        return Some(format!("up to {} (±{})", time(largest.mean), time(ci95)));
    }
    let ceilings: Option<Vec<_>> = costs.iter().map(|it| Some(it.mean + it.ci95?)).collect();
    let ceiling = ceilings?.into_iter().fold(0.0, f64::max);
    (ceiling > 0.0).then(|| format!("between nothing and {}", time(ceiling)))
}

fn worth(answers: &Answers) -> Option<String> {
    let affinity = answers.affinity.as_ref()?;
    let best = affinity.largest_gain().map(|cell| {
        let (gain, grain) = (cell.ratio.size(), Units::Prose.time(cell.grain_us));
        format!("; at best it saves {gain}, at a grain of {grain}")
    });
    Some(format!(
        "For jobs that wait often, sending threads back to their last core when it is free {} on average{}.",
        affinity.overall.in_words(),
        best.unwrap_or_default()
    ))
}

fn crossover(answers: &Answers) -> Option<String> {
    let clause = |subject, policy| {
        let crossover = answers.crossover(policy)?;
        Some(crossover.in_words(subject, &prose_name(policy), Units::Prose))
    };
    let careful = clause("it", "dyn-aff-delay").map(|it| format!("; {it}"));
    Some(format!(
        "{}{}.",
        clause("Equipartition", "dynamic")?,
        careful.unwrap_or_default()
    ))
}

/// The CPU, kernel, date and version: of the measurement if it names them, or else of the page.
pub(super) fn provenance(results: &Results, page: &Origin) -> String {
    let describe = |origin: &Origin| {
        format!(
            "{}, Linux {}, on {}, with Minos {}",
            origin.cpu.as_deref().unwrap_or("an unnamed CPU"),
            origin.kernel.as_deref().unwrap_or("of unknown version"),
            origin.date,
            origin.minos
        )
    };
    match &results.grain {
        Some(grain) => {
            let cores = match grain.cpus.len() {
                1 => "1 core".into(),
                cores => format!("{cores} cores"),
            };
            format!(
                "The policies were timed on {cores} of {}. Other saved results name no machine \
                 or date, and are taken to be from the same host.",
                describe(&grain.origin)
            )
        }
        None => format!(
            "This page was made on {}. No saved result names the machine or date of its own.",
            describe(page)
        ),
    }
}
