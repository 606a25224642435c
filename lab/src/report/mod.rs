//! One self-contained page that sets saved results beside the paper's.

mod chart;
mod figures;
mod markup;
mod page;
mod results;
mod tables;
#[cfg(test)]
mod tests;

pub use self::page::{page, standalone_chart};
pub use self::results::Results;
