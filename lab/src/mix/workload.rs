//! Which jobs run, and how much each computes.

use std::fmt;
use std::str::FromStr;

use minos_apps::App::{self, Gravity, Matrix, Mva};
use serde::{Deserialize, Serialize};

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

/// Applications that run side by side. Parse one from its number in the paper, or from a list
/// such as `mva,mva,gravity`. It displays the same way.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(into = "Name", try_from = "Name")]
pub struct Mix {
    apps: Vec<App>,
}

impl Mix {
    const MOST_JOBS: usize = 1000;

    /// The paper's six.
    pub fn all() -> impl Iterator<Item = Self> {
        MIXES.into_iter().map(|apps| Self { apps: apps.into() })
    }

    /// The mixes that a user means by `text`: one, or `all`.
    pub fn choose(text: &str) -> Result<Vec<Self>, ParseMixError> {
        match text.trim().eq_ignore_ascii_case("all") {
            true => Ok(Self::all().collect()),
            false => Ok(vec![text.parse()?]),
        }
    }

    /// Its number in the paper, if it has one.
    pub fn number(&self) -> Option<usize> {
        let position = MIXES.iter().position(|&apps| apps == self.apps);
        position.map(|it| it + 1)
    }

    /// One application per job.
    pub fn apps(&self) -> &[App] {
        &self.apps
    }

    pub(crate) fn workloads(&self, scale: Scale, seed: u64) -> Vec<Workload> {
        let apps = self.apps().iter();
        apps.map(|&app| scale.workload(app, seed)).collect()
    }
}

impl fmt::Display for Mix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.number() {
            Some(number) => number.fmt(f),
            None => f.pad(&Vec::from_iter(self.apps.iter().map(|app| app.name())).join(",")),
        }
    }
}

/// The text does not name a mix.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "a mix is a number from 1 to {}, all, or a list of up to {} of mva, matrix and gravity, such \
     as mva,mva,gravity",
    MIXES.len(),
    Mix::MOST_JOBS
)]
pub struct ParseMixError;

impl FromStr for Mix {
    type Err = ParseMixError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        if let Ok(number) = text.parse() {
            let mut numbered = Self::all();
            return (numbered.find(|mix| mix.number() == Some(number))).ok_or(ParseMixError);
        }
        let apps = text.split(',').map(|name| name.trim().parse());
        match apps.collect::<Result<Vec<App>, _>>() {
            Ok(apps) if apps.len() <= Self::MOST_JOBS => Ok(Self { apps }),
            _ => Err(ParseMixError),
        }
    }
}

/// A mix in JSON.
#[derive(Serialize, Deserialize)]
#[serde(untagged, expecting = "a mix is a number or a list in quotes")]
enum Name {
    Number(usize),
    List(String),
}

impl From<Mix> for Name {
    fn from(mix: Mix) -> Self {
        (mix.number()).map_or_else(|| Self::List(mix.to_string()), Self::Number)
    }
}

impl TryFrom<Name> for Mix {
    type Error = ParseMixError;

    fn try_from(name: Name) -> Result<Self, Self::Error> {
        match name {
            Name::Number(number) => number.to_string().parse(),
            Name::List(list) => list.parse(),
        }
    }
}

/// Each job's work, as a multiple of its default.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "f64")]
pub struct Scale(f64);

impl Default for Scale {
    fn default() -> Self {
        Self(1.0)
    }
}

impl Scale {
    const LEAST: f64 = 0.001;
    const MOST: f64 = 1000.0;

    /// More work than the default is done by repeating, so that memory does not grow with it.
    pub(crate) fn workload(self, app: App, seed: u64) -> Workload {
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
        Self::try_from(text.parse::<f64>().map_err(|_| ParseScaleError)?)
    }
}

impl TryFrom<f64> for Scale {
    type Error = ParseScaleError;

    fn try_from(factor: f64) -> Result<Self, Self::Error> {
        let is_in_range = (Self::LEAST..=Self::MOST).contains(&factor);
        is_in_range.then_some(Self(factor)).ok_or(ParseScaleError)
    }
}
