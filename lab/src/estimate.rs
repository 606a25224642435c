//! Means with confidence intervals.

use distrs::StudentsT;
use serde::{Deserialize, Serialize};

/// The mean of independent samples.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Estimate {
    /// The point estimate.
    pub mean: f64,
    /// Half the width of the 95% confidence interval (Student's t). None from one sample.
    pub ci95: Option<f64>,
    /// How many samples there were.
    pub samples: usize,
}

impl Estimate {
    /// None if there are no samples.
    pub fn of(samples: &[f64]) -> Option<Self> {
        let count = samples.len() as f64;
        let mean = samples.iter().sum::<f64>() / count;
        let ci95 = (samples.len() > 1).then(|| {
            let squares: f64 = samples.iter().map(|sample| (sample - mean).powi(2)).sum();
            StudentsT::ppf(0.975, count - 1.0) * (squares / (count - 1.0) / count).sqrt()
        });
        (!samples.is_empty()).then_some(Self {
            mean,
            ci95,
            samples: samples.len(),
        })
    }

    /// The same quantity in another unit.
    pub(crate) fn times(self, factor: f64) -> Self {
        Self {
            mean: self.mean * factor,
            ci95: self.ci95.map(|it| it * factor.abs()),
            ..self
        }
    }

    /// Whether the interval leaves out zero.
    pub fn differs_from_zero(self) -> bool {
        self.ci95.is_some_and(|ci95| self.mean.abs() > ci95)
    }
}

/// The mean without the lowest and highest fifths, and its Tukey-McLaughlin interval.
///
/// There must be a sample.
pub(crate) fn trimmed(samples: &[f64]) -> Estimate {
    let mut sorted = samples.to_vec();
    sorted.sort_by(f64::total_cmp);
    let (count, cut) = (sorted.len(), sorted.len() / 5);
    let kept = &sorted[cut..count - cut];
    let size = kept.len() as f64;
    // The spread comes from the winsorized sample: that of the kept values alone is too small.
    let winsorized = sorted
        .iter()
        .map(|it| it.clamp(kept[0], kept[kept.len() - 1]));
    let centre = winsorized.clone().sum::<f64>() / count as f64;
    let squares: f64 = winsorized.map(|it| (it - centre).powi(2)).sum();
    let t = || StudentsT::ppf(0.975, size - 1.0);
    Estimate {
        mean: kept.iter().sum::<f64>() / size,
        ci95: (kept.len() > 1).then(|| t() * (squares / (size * (size - 1.0))).sqrt()),
        samples: count,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn interval_follows_students_t() {
        // The standard error is 0.7071, and t is 2.776 at four degrees of freedom.
        let estimate = Estimate::of(&[1.0, 2.0, 3.0, 4.0, 5.0]).unwrap();
        assert_eq!(estimate.mean, 3.0);
        assert!(
            (estimate.ci95.unwrap() - 1.963).abs() < 0.001,
            "{estimate:?}"
        );
        assert!(estimate.differs_from_zero());
        assert!(!Estimate::of(&[-1.0, 2.0]).unwrap().differs_from_zero());
    }

    #[test]
    fn one_sample_has_no_interval_and_none_has_no_mean() {
        assert_eq!(Estimate::of(&[7.0]).unwrap().ci95, None);
        assert_eq!(Estimate::of(&[]), None);
    }

    #[test]
    fn trimmed_mean_ignores_a_stall_but_not_the_spread() {
        // Winsorized, this is 2 2 3 4 4: the standard error is 0.8165, and t is 4.303.
        let estimate = trimmed(&[4.0, 1.0, 9000.0, 2.0, 3.0]);
        assert_eq!((estimate.mean, estimate.samples), (3.0, 5));
        assert!(
            (estimate.ci95.unwrap() - 3.513).abs() < 0.001,
            "{estimate:?}"
        );
        assert_eq!(Some(trimmed(&[1.0, 2.0])), Estimate::of(&[1.0, 2.0]));
    }

    #[test]
    fn interval_covers_the_truth_95_times_in_100_despite_outliers() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut turn = || random.f64() + if random.u8(..20) == 0 { 1e3 } else { 0.0 };
        let mut trial = || trimmed(&Vec::from_iter((0..30).map(|_| turn() - turn())));
        let false_alarms = (0..2000).filter(|_| trial().differs_from_zero()).count();
        assert!((60..140).contains(&false_alarms), "{false_alarms}");
    }
}
