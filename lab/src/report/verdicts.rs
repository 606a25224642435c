//! The findings: a sentence for each machine, with its comparisons folded away.

use super::markup::{definitions, folded, paragraph, text};
use crate::findings::{Finding, Outcome, Standing, Verdict};
use crate::mix::Mix;

fn class(verdict: Verdict) -> &'static str {
    match verdict {
        Verdict::Holds => "holds",
        Verdict::DoesNotHold => "fails",
        Verdict::Inconclusive => "open",
    }
}

/// Such as `findings 1 and 2 hold; finding 5 is inconclusive`. Each finding is named once.
fn tally(findings: &[Finding], outcome: fn(&Finding) -> &Outcome) -> String {
    let standings = [
        (Standing::Tested(Verdict::Holds), "holds", "hold"),
        (
            Standing::Tested(Verdict::DoesNotHold),
            "does not hold",
            "do not hold",
        ),
        (
            Standing::Tested(Verdict::Inconclusive),
            "is inconclusive",
            "are inconclusive",
        ),
        (
            Standing::PartlyTested,
            "is only partly tested",
            "are only partly tested",
        ),
        (Standing::NotTested, "is not tested", "are not tested"),
    ];
    let clauses = standings.into_iter().filter_map(|(standing, one, many)| {
        let found = findings
            .iter()
            .filter(|it| outcome(it).standing() == standing);
        match &Vec::from_iter(found.map(|it| it.number.to_string()))[..] {
            [] => None,
            [only] => Some(format!("finding {only} {one}")),
            [most @ .., last] => Some(format!("findings {} and {last} {many}", most.join(", "))),
        }
    });
    Vec::from_iter(clauses).join("; ")
}

fn side(machine: &str, outcome: &Outcome) -> String {
    let comparisons = outcome.comparisons.iter().map(|(verdict, figure)| {
        let class = class(*verdict);
        format!(
            "<li><b class=\"{class}\">{verdict}</b>: {}</li>",
            text(figure)
        )
    });
    let comparisons = format!("<ul>{}</ul>", String::from_iter(comparisons));
    let met = (outcome.comparisons.iter()).filter(|it| it.0 == Verdict::Holds);
    let summary = match outcome.comparisons.len() {
        0 => "The rule".into(),
        count => format!(
            "The rule and its comparisons: {} of {count} met",
            met.count()
        ),
    };
    let class = match outcome.standing() {
        Standing::Tested(verdict) => class(verdict),
        Standing::PartlyTested | Standing::NotTested => "open",
    };
    format!(
        "<div><small>{machine}</small><p><b class=\"verdict {class}\">{}.</b> {}</p>{}</div>",
        outcome.standing(),
        text(&outcome.sentence()),
        folded(&summary, &(paragraph(outcome.rule) + &comparisons))
    )
}

pub fn section(findings: &[Finding]) -> String {
    let tallies = format!(
        "On the simulated Symmetry, {}. On this host, {}.",
        tally(findings, |it| &it.symmetry),
        tally(findings, |it| &it.host)
    );
    let cards = findings.iter().map(|it| {
        format!(
            "<div class=\"finding\"><h3>{}. {}</h3>{}{}</div>\n",
            it.number,
            text(it.claim),
            side("Symmetry, simulated", &it.symmetry),
            side("This host, measured", &it.host)
        )
    });
    [
        paragraph(&tallies),
        String::from_iter(cards),
        paragraph(
            "A comparison holds if its whole interval meets the rule, and does not hold if none of \
             it does. A finding is as strong as its weakest part, and what could not have failed \
             counts for nothing. The rules are Minos's: the paper gives its findings in words.",
        ),
    ]
    .concat()
}

/// The paper's policies, programs and mixes, which the rest of the page names.
pub fn terms() -> String {
    let policies = [
        (
            "Equipartition",
            "gives the jobs equal shares, which change only when one comes or goes",
        ),
        (
            "Dynamic",
            "moves a core as soon as one job is idle and another asks, whatever the caches hold",
        ),
        (
            "Dyn-Aff",
            "is Dynamic with affinity: a thread gets the core that it last ran on, if it can",
        ),
        (
            "Dyn-Aff-Delay",
            "adds the yield delay: a job keeps an idle core briefly, in case work comes",
        ),
        (
            "Dyn-Aff-NoPri",
            "is Dyn-Aff with affinity put above fairness",
        ),
        ("adaptive", "is Minos's own policy, and not the paper's"),
    ];
    let mixes = Mix::all().map(|mix| {
        let apps = mix.apps().iter().map(|it| it.name().to_uppercase());
        (format!("Mix {mix}"), Vec::from_iter(apps).join(" + "))
    });
    format!(
        "<div class=\"pair\"><div><h3>Policies</h3>{}</div><div><h3>Mixes</h3>{}{}</div></div>\n",
        definitions(policies.map(|(name, meaning)| (name.into(), meaning.into()))),
        paragraph(
            "A mix is programs that run side by side. MVA solves a queueing network, with \
             parallelism that swells and fades. MATRIX multiplies matrices, and always wants every \
             core. GRAVITY simulates stars, in serial and parallel phases.",
        ),
        definitions(mixes),
    )
}
