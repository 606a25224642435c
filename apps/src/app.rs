//! The names of the applications.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// One of the three applications.
///
/// ```
/// use minos_apps::App;
///
/// assert_eq!("MVA".parse(), Ok(App::Mva));
/// assert_eq!(App::Mva.to_string(), "mva");
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum App {
    /// Mean value analysis: a wavefront whose parallelism grows slowly, then shrinks slowly.
    Mva,
    /// Blocked matrix multiplication: massive, constant parallelism.
    Matrix,
    /// Barnes-Hut simulation: one sequential phase and four parallel ones per time step.
    Gravity,
}

impl App {
    /// Every application, in the paper's order.
    pub const ALL: [App; 3] = [App::Mva, App::Matrix, App::Gravity];

    /// The lower-case name, which is also the name of the binary.
    pub const fn name(self) -> &'static str {
        match self {
            App::Mva => "mva",
            App::Matrix => "matrix",
            App::Gravity => "gravity",
        }
    }

    /// The value of `--size` when none is given: about a second of work for two cores.
    pub const fn default_size(self) -> usize {
        match self {
            App::Mva => 8000,
            App::Matrix => 3584,
            App::Gravity => 30_000,
        }
    }
}

impl fmt::Display for App {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for App {
    type Err = ParseAppError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        App::ALL
            .into_iter()
            .find(|app| app.name().eq_ignore_ascii_case(text))
            .ok_or_else(|| ParseAppError(text.to_owned()))
    }
}

/// The text is not the name of an application.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("unknown application {0:?}: choose mva, matrix or gravity")]
pub struct ParseAppError(String);
