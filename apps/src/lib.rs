//! MVA, MATRIX and GRAVITY, the applications of the Minos experiments.

#![forbid(unsafe_code)]

mod app;

pub use app::{App, ParseAppError};
