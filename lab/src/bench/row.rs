//! One measurement beside its baseline.

use serde::Serialize;

use crate::Error;

/// The value below which `share` of the samples lie. None if there are no samples.
pub(super) fn quantile(samples: &[f64], share: f64) -> Option<f64> {
    let mut sorted = samples.to_vec();
    sorted.sort_by(f64::total_cmp);
    let at = share * sorted.len().checked_sub(1)? as f64;
    let (below, above) = (sorted[at.floor() as usize], sorted[at.ceil() as usize]);
    Some(below + (above - below) * at.fract())
}

/// The middle of some rounds, and how far apart they lie.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Spread {
    /// The median.
    pub median: f64,
    /// The first quartile.
    pub low: f64,
    /// The third quartile.
    pub high: f64,
}

impl Spread {
    pub(super) fn of(samples: &[f64]) -> Option<Self> {
        Some(Self {
            median: quantile(samples, 0.5)?,
            low: quantile(samples, 0.25)?,
            high: quantile(samples, 0.75)?,
        })
    }
}

/// One line of the table. Less is better in every row.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Row {
    /// What was measured.
    pub name: String,
    /// The unit of `minos` and `baseline`.
    pub unit: &'static str,
    /// The figure for Minos. None if it is unavailable, and then `note` says why.
    pub minos: Option<Spread>,
    /// What it is compared with, if anything.
    pub baseline_name: Option<&'static str>,
    /// The figure for that.
    pub baseline: Option<Spread>,
    /// Minos over the baseline, round by round.
    pub ratio: Option<Spread>,
    /// The most that the ratio should be or, with no baseline, the figure.
    pub target: Option<f64>,
    /// Whether the median is within the target.
    pub met: Option<bool>,
    /// What else a reader should know.
    pub note: Option<String>,
}

impl Row {
    /// A row with one sample per round.
    pub(super) fn new(name: impl Into<String>, unit: &'static str, minos: &[f64]) -> Self {
        Self {
            name: name.into(),
            unit,
            minos: Spread::of(minos),
            ..Self::default()
        }
    }

    /// The same, beside the baseline's samples from the same rounds.
    pub(super) fn beside(
        name: impl Into<String>,
        unit: &'static str,
        minos: &[f64],
        (baseline_name, baseline): (&'static str, &[f64]),
    ) -> Self {
        Self {
            baseline_name: Some(baseline_name),
            baseline: Spread::of(baseline),
            ratio: Spread::of(&ratios(minos, baseline)),
            ..Self::new(name, unit, minos)
        }
    }

    pub(super) fn unavailable(name: &str, reason: impl Into<String>) -> Self {
        Self::new(name, "", &[]).noting(reason)
    }

    pub(super) fn aiming_at(self, target: f64) -> Self {
        let figure = if self.baseline_name.is_some() {
            self.ratio
        } else {
            self.minos
        };
        Self {
            target: Some(target),
            met: figure.map(|it| it.median <= target),
            ..self
        }
    }

    pub(super) fn noting(self, note: impl Into<String>) -> Self {
        Self {
            note: Some(note.into()),
            ..self
        }
    }
}

pub(super) fn ratios(minos: &[f64], baseline: &[f64]) -> Vec<f64> {
    minos
        .iter()
        .zip(baseline)
        .map(|(minos, baseline)| minos / baseline)
        .collect()
}

pub(super) fn alternate<S: Copy, T, const N: usize>(
    rounds: usize,
    sides: [S; N],
    mut measure: impl FnMut(S) -> Result<T, Error>,
) -> Result<[Vec<T>; N], Error> {
    let mut samples = sides.map(|_| Vec::new());
    for round in 0..rounds {
        for side in (0..N).map(|turn| (round + turn) % N) {
            samples[side].push(measure(sides[side])?);
        }
    }
    Ok(samples)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sides_take_turns_and_are_compared_round_by_round() {
        let (mut order, mut samples) = (Vec::new(), [2.0, 1.0, 10.0, 30.0, 8.0, 2.0].into_iter());
        let [minos, baseline] = alternate(3, ['m', 'b'], |side| {
            order.push(side);
            Ok(samples.next().unwrap())
        })
        .unwrap();
        assert_eq!(String::from_iter(order), "mbbmmb");

        let row = Row::beside("", "s", &minos, ("", &baseline));
        assert_eq!(
            row.ratio,
            Some(Spread {
                median: 3.0,
                low: 2.5,
                high: 3.5
            })
        );
        assert_eq!(row.clone().aiming_at(3.0).met, Some(true));
        assert_eq!(row.aiming_at(2.9).met, Some(false));
    }

    #[test]
    fn an_unavailable_row_neither_meets_nor_misses_its_target() {
        assert_eq!(Row::unavailable("", "no reason").aiming_at(1.0).met, None);
    }
}
