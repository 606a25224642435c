//! Which jobs run, and how much each computes.

use std::str::FromStr;

use minos_apps::App::{self, Gravity, Matrix, Mva};
use serde::Serialize;

use crate::job::Workload;

/// The paper's Table 2.
const MIXES: [&[App]; 6] = [
    &[Mva, Mva],
    &[Mva, Matrix],
    &[Mva, Gravity],
    &[Gravity, Gravity],
    &[Matrix, Gravity],
    &[Mva, Matrix, Gravity],
];

/// Applications that run side by side. Parse one from its number in the paper.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Mix {
    number: usize,
}

impl Mix {
    /// Its number in the paper.
    pub fn number(&self) -> usize {
        self.number
    }

    /// One application per job.
    pub fn apps(&self) -> &[App] {
        MIXES[self.number - 1]
    }

    pub(super) fn workloads(&self, scale: Scale, seed: u64) -> Vec<Workload> {
        let apps = self.apps().iter();
        apps.map(|&app| scale.workload(app, seed)).collect()
    }
}

/// The text is not the number of a mix.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the mixes are numbered 1 to {}", MIXES.len())]
pub struct ParseMixError;

impl FromStr for Mix {
    type Err = ParseMixError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.parse() {
            Ok(number) if (1..=MIXES.len()).contains(&number) => Ok(Self { number }),
            _ => Err(ParseMixError),
        }
    }
}

/// Each job's work, as a multiple of its default.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Scale(f64);

impl Scale {
    const LEAST: f64 = 0.001;
    const MOST: f64 = 1000.0;

    /// More work than the default is done by repeating, so that memory does not grow with it.
    fn workload(self, app: App, seed: u64) -> Workload {
        let repeat = self.0.ceil();
        let share = self.0 / repeat;
        let side = match app {
            Mva => share.sqrt(),
            Matrix => share.cbrt(),
            // Barnes-Hut takes n log n, which is nearly linear.
            Gravity => share,
        };
        Workload {
            app,
            size: (app.default_size() as f64 * side).round() as usize,
            repeat: repeat as u64,
            seed,
        }
    }
}

/// The text is not a scale.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the scale is a number from {} to {}", Scale::LEAST, Scale::MOST)]
pub struct ParseScaleError;

impl FromStr for Scale {
    type Err = ParseScaleError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.parse() {
            Ok(factor) if (Self::LEAST..=Self::MOST).contains(&factor) => Ok(Self(factor)),
            _ => Err(ParseScaleError),
        }
    }
}
