//! One measurement beside its baseline.

use serde::Serialize;

use crate::Error;

/// The middle of some runs, and how far apart they lie.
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
    /// There must be at least one sample.
    fn of(mut samples: Vec<f64>) -> Self {
        samples.sort_by(f64::total_cmp);
        let quantile = |share: f64| {
            let at = share * (samples.len() - 1) as f64;
            let (below, above) = (samples[at.floor() as usize], samples[at.ceil() as usize]);
            below + (above - below) * at.fract()
        };
        Self {
            median: quantile(0.5),
            low: quantile(0.25),
            high: quantile(0.75),
        }
    }
}

/// One line of the table.
#[derive(Clone, Debug, Serialize)]
pub struct Row {
    /// What was measured.
    pub name: String,
    /// The unit of `minos` and `baseline`.
    pub unit: &'static str,
    /// The figure for Minos.
    pub minos: Spread,
    /// What it is compared with.
    pub baseline_name: &'static str,
    /// The figure for that.
    pub baseline: Spread,
    /// Minos over the baseline, round by round.
    pub ratio: Spread,
}

impl Row {
    /// Calls `measure(is_minos)` for both sides in each round, taking turns to go first.
    pub(super) fn alternate(
        (name, unit, baseline_name): (String, &'static str, &'static str),
        rounds: usize,
        mut measure: impl FnMut(bool) -> Result<f64, Error>,
    ) -> Result<Self, Error> {
        let (mut minos, mut baseline) = (Vec::new(), Vec::new());
        for round in 0..rounds.max(1) {
            for is_minos in [round % 2 == 0, round % 2 == 1] {
                if is_minos { &mut minos } else { &mut baseline }.push(measure(is_minos)?);
            }
        }
        let ratio = Spread::of(minos.iter().zip(&baseline).map(|(a, b)| a / b).collect());
        Ok(Self {
            name,
            unit,
            minos: Spread::of(minos),
            baseline_name,
            baseline: Spread::of(baseline),
            ratio,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sides_take_turns_and_are_compared_round_by_round() {
        let (mut order, mut samples) = (Vec::new(), [2.0, 1.0, 10.0, 30.0, 8.0, 2.0].into_iter());
        let row = Row::alternate((String::new(), "s", ""), 3, |is_minos| {
            order.push(is_minos);
            Ok(samples.next().unwrap())
        })
        .unwrap();
        assert_eq!(order, [true, false, false, true, true, false]);
        assert_eq!((row.minos.median, row.baseline.median), (8.0, 2.0));
        assert_eq!(
            row.ratio,
            Spread {
                median: 3.0,
                low: 2.5,
                high: 3.5
            }
        );
    }
}
