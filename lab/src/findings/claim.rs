//! Three-valued logic over confidence intervals.

use std::fmt;

use serde::Serialize;

use super::statements::Statement;

/// What the results say of a finding.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub enum Verdict {
    /// An interval lies wholly on the wrong side.
    #[serde(rename = "does not hold")]
    DoesNotHold,
    /// An interval straddles a limit, or figures are missing.
    #[serde(rename = "inconclusive")]
    Inconclusive,
    /// Every interval lies wholly on the right side.
    #[serde(rename = "holds")]
    Holds,
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::DoesNotHold => "does not hold",
            Self::Inconclusive => "inconclusive",
            Self::Holds => "holds",
        })
    }
}

/// A verdict as a reader is told it. What could not have failed never holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Standing {
    /// The verdict says it all.
    Tested(Verdict),
    /// What was tested holds, but some of the finding was given.
    PartlyTested,
    /// All of it was given.
    NotTested,
}

impl fmt::Display for Standing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tested(verdict) => verdict.fmt(f),
            Self::PartlyTested => f.pad("partly tested"),
            Self::NotTested => f.pad("not tested"),
        }
    }
}

/// A verdict and the figures that decided it.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Outcome {
    /// The verdict.
    pub verdict: Verdict,
    /// Why.
    pub reason: String,
    /// What is left out of the verdict because it could not have failed, and why.
    pub not_tested: Option<&'static str>,
    /// The rule that was applied.
    pub rule: &'static str,
    /// Every figure that was held against a limit.
    #[serde(skip)]
    pub comparisons: Vec<(Verdict, String)>,
    /// What each part came to, in words.
    #[serde(skip)]
    clauses: Vec<String>,
    /// The parts whose intervals straddle a limit.
    #[serde(skip)]
    doubts: Vec<&'static str>,
    /// Where the clauses are true, if not of the paper's mixes.
    #[serde(skip)]
    setting: Option<String>,
    /// How far the figure is inside its limit. It picks the figure to show.
    #[serde(skip)]
    margin: f64,
}

impl Outcome {
    pub(super) fn unknown(reason: impl Into<String>) -> Self {
        Self {
            verdict: Verdict::Inconclusive,
            reason: reason.into(),
            not_tested: None,
            rule: "",
            comparisons: Vec::new(),
            clauses: Vec::new(),
            doubts: Vec::new(),
            setting: None,
            margin: f64::MIN,
        }
    }

    /// How to announce it.
    pub fn standing(&self) -> Standing {
        match (self.not_tested, self.verdict) {
            (Some(_), Verdict::Holds) => Standing::PartlyTested,
            (Some(_), _) if self.comparisons.is_empty() => Standing::NotTested,
            (_, verdict) => Standing::Tested(verdict),
        }
    }

    /// What was found, without the figures.
    pub fn sentence(&self) -> String {
        let mut clauses = self.clauses.clone();
        if !self.doubts.is_empty() {
            let doubts = self.doubts.join(", or whether ");
            clauses.push(format!("the results cannot tell whether {doubts}"));
        }
        let found = match &clauses[..] {
            [] => self.reason.clone(),
            [only] => only.clone(),
            [most @ .., last] => format!("{}, and {last}", most.join(", ")),
        };
        let setting = self.setting.as_ref().map(|it| format!("{it}, "));
        let mut sentence = setting.unwrap_or_default() + &found + ".";
        if let Some(first) = sentence.get_mut(..1) {
            first.make_ascii_uppercase();
        }
        sentence.extend(self.not_tested.map(|it| format!(" {it}")));
        sentence
    }

    /// Puts the verdict into words.
    pub(super) fn stating(mut self, [if_so, if_not]: Statement) -> Self {
        match self.verdict {
            Verdict::Holds => self.clauses.push(if_so.into()),
            Verdict::DoesNotHold => self.clauses.push(if_not.into()),
            Verdict::Inconclusive if self.margin == f64::MIN => {
                self.clauses.push(self.reason.clone())
            }
            Verdict::Inconclusive => self.doubts.push(if_so),
        }
        self
    }

    pub(super) fn set_in(mut self, setting: String) -> Self {
        self.setting = Some(setting);
        self
    }

    fn comparisons_of(parts: &[Self]) -> Vec<(Verdict, String)> {
        parts.iter().flat_map(|it| it.comparisons.clone()).collect()
    }

    pub(super) fn leaving_out(mut self, what: &'static str) -> Self {
        self.not_tested = Some(what);
        self
    }

    fn rank(&self, other: &Self) -> std::cmp::Ordering {
        (self.verdict.cmp(&other.verdict)).then(self.margin.total_cmp(&other.margin))
    }

    /// As strong as the weakest of `parts`.
    pub(super) fn every(parts: Vec<Self>) -> Self {
        let held = parts
            .iter()
            .filter(|it| it.verdict == Verdict::Holds)
            .count();
        let (count, comparisons) = (parts.len(), Self::comparisons_of(&parts));
        let mut weakest = parts
            .into_iter()
            .min_by(Self::rank)
            .unwrap_or_else(Self::nothing);
        if weakest.margin > f64::MIN {
            weakest.reason = format!(
                "{held} of {count} comparisons hold; the weakest is {}",
                weakest.reason
            );
        }
        Self {
            comparisons,
            ..weakest
        }
    }

    /// As strong as the strongest of `parts`.
    pub(super) fn some(parts: Vec<Self>) -> Self {
        let comparisons = Self::comparisons_of(&parts);
        let strongest = parts.into_iter().max_by(Self::rank);
        Self {
            comparisons,
            ..strongest.unwrap_or_else(Self::nothing)
        }
    }

    /// Both, with both reasons.
    pub(super) fn and(mut self, other: Self) -> Self {
        self.verdict = self.verdict.min(other.verdict);
        if !self.reason.contains(&other.reason) {
            self.reason = format!("{}; {}", self.reason, other.reason);
        }
        self.comparisons.extend(other.comparisons);
        self.clauses.extend(other.clauses);
        self.clauses.dedup();
        self.doubts.extend(other.doubts);
        self
    }

    fn nothing() -> Self {
        Self::unknown("there is nothing to compare")
    }
}

/// A value with half the width of its 95% interval.
#[derive(Clone, Copy, Debug)]
pub(super) struct Figure(pub f64, pub Option<f64>);

impl Figure {
    pub fn over(self, other: Self) -> Self {
        let ratio = self.0 / other.0;
        Self(
            ratio,
            self.1
                .zip(other.1)
                .map(|(a, b)| a.hypot(ratio * b) / other.0),
        )
    }

    pub fn minus(self, other: Self) -> Self {
        Self(
            self.0 - other.0,
            self.1.zip(other.1).map(|(a, b)| a.hypot(b)),
        )
    }

    pub fn mean(figures: &[Self]) -> Self {
        let count = figures.len() as f64;
        let squares: Option<f64> = figures.iter().map(|it| Some(it.1?.powi(2))).sum();
        Self(
            figures.iter().map(|it| it.0).sum::<f64>() / count,
            squares.map(|it| it.sqrt() / count),
        )
    }

    /// The claim that the true value lies strictly between two limits.
    pub fn between(self, (low, high): (f64, f64), what: &str) -> Outcome {
        let Self(value, ci95) = self;
        if !value.is_finite() {
            return Outcome::unknown(format!("{what} is undefined"));
        }
        let Some(ci95) = ci95 else {
            return Outcome::unknown(format!(
                "{what} is {value:.3} from one run, with no interval"
            ));
        };
        let margin = (value - low).min(high - value);
        let verdict = match margin {
            _ if margin > ci95 => Verdict::Holds,
            _ if margin <= -ci95 => Verdict::DoesNotHold,
            _ => Verdict::Inconclusive,
        };
        let decimals = if value.abs() < 10.0 { 3 } else { 1 };
        let interval = if ci95 > 0.0 {
            format!(" ±{ci95:.decimals$}")
        } else {
            String::new()
        };
        let reason = format!("{what} = {value:.decimals$}{interval}");
        let limit = match (low.is_finite(), high.is_finite()) {
            (true, true) => format!("from {low} to {high}"),
            (true, false) => format!("above {low}"),
            (false, _) => format!("below {high}"),
        };
        Outcome {
            verdict,
            comparisons: vec![(verdict, format!("{reason} (must be {limit})"))],
            margin,
            ..Outcome::unknown(reason)
        }
    }
}

pub(super) fn above(limit: f64) -> (f64, f64) {
    (limit, f64::INFINITY)
}

pub(super) fn below(limit: f64) -> (f64, f64) {
    (f64::NEG_INFINITY, limit)
}
