//! The closing sentence.

use super::figures::{FEWEST_ROUNDS, Figures, Series};
use super::mode::Mode;
use super::outputs::{Agreement, Outputs};
use crate::layout::count;

/// A mode that ran.
pub struct Entrant {
    pub mode: Mode,
    response: Series,
    all_ended: Series,
    rounds: usize,
}

fn entrants(modes: &[Figures]) -> impl Iterator<Item = Entrant> {
    modes.iter().filter_map(|it| {
        Some(Entrant {
            mode: it.mode,
            response: it.mean_response()?,
            all_ended: it.all_ended()?,
            rounds: it.runs.len(),
        })
    })
}

/// The mode other than Minos with the least mean response time. That may be a lower bound.
pub fn best_alternative(modes: &[Figures]) -> Option<Entrant> {
    let others = entrants(modes).filter(|it| it.mode != Mode::Minos);
    others.min_by(|a, b| {
        let (a, b) = (&a.response, &b.response);
        (a.median().total_cmp(&b.median())).then(a.is_lower_bound().cmp(&b.is_lower_bound()))
    })
}

pub fn conclusion(modes: &[Figures], commands: &[Outputs]) -> String {
    let entrant = |mode| entrants(modes).find(|it| it.mode == mode);
    let (Some(minos), Some(best)) = (entrant(Mode::Minos), best_alternative(modes)) else {
        return "To say whether Minos helps takes the mode minos and one other.".into();
    };
    if is_open(&minos, &best) {
        let rival = best.mode.phrase();
        return format!(
            "Runs were cut off, so raise --timeout to learn whether Minos beats {rival}."
        );
    }
    let linux = entrant(Mode::Linux).filter(|it| best.mode != Mode::Linux && !is_open(&minos, it));
    let mut clauses = Vec::from_iter(linux.iter().map(|it| against(&minos, it)));
    let mut clause = against(&minos, &best);
    if entrants(modes).count() > 2 {
        clause += ", the best simple alternative";
    }
    clauses.push(clause);

    let baseline = linux.as_ref().unwrap_or(&best);
    let helps = minos.response.beats(&baseline.response);
    let opening = if minos.rounds < FEWEST_ROUNDS {
        let rounds = count(minos.rounds, "round");
        format!("In {rounds}, too few to tell a gain from noise, Minos")
    } else if baseline.mode != Mode::Linux {
        "Minos".into()
    } else if helps {
        "Minos helps here: it".into()
    } else if baseline.response.beats(&minos.response) {
        "Minos does not help here: it".into()
    } else {
        "Minos makes no clear difference here: it".into()
    };

    let is_changed =
        |it: &Outputs| it.output == Agreement::Changed && it.differs_under.contains(&Mode::Minos);
    let caveat = if commands.iter().any(is_changed) {
        ", but it changed a command's output"
    } else if best.response.beats(&minos.response) && minos.all_ended.beats(&best.all_ended) {
        ", though the last command ends sooner under Minos"
    } else if minos.response.beats(&best.response) && best.all_ended.beats(&minos.all_ended) {
        ", though the last command ends later under Minos"
    } else {
        ""
    };
    let joint = match helps && best.response.beats(&minos.response) {
        true => ", but ",
        false => ", and ",
    };
    format!("{opening} {}{caveat}.", clauses.join(joint))
}

/// Whether either could be the faster, had it not been cut off.
fn is_open(one: &Entrant, other: &Entrant) -> bool {
    let may_lose = |a: &Series, b: &Series| a.is_lower_bound() && a.median() <= b.median();
    may_lose(&one.response, &other.response) || may_lose(&other.response, &one.response)
}

fn against(minos: &Entrant, rival: &Entrant) -> String {
    let (own, other, name) = (&minos.response, &rival.response, rival.mode.phrase());
    let ratio = own.median() / other.median();
    // A bound is rounded outwards, so that it stays true.
    let figure = match (own.is_lower_bound(), other.is_lower_bound()) {
        (true, _) => format!("over {:.2}", (ratio * 100.0).floor() / 100.0),
        (false, true) => format!("under {:.2}", (ratio * 100.0).ceil() / 100.0),
        (false, false) if minos.rounds < FEWEST_ROUNDS || own.beats(other) || other.beats(own) => {
            format!("{ratio:.2}")
        }
        (false, false) => return format!("is within the noise ({ratio:.2}) of {name}"),
    };
    format!("takes {figure} of the time of {name}")
}
