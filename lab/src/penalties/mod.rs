//! Section 4.

mod report;

pub use report::*;
