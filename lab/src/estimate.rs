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
    pub fn times(self, factor: f64) -> Self {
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
}
