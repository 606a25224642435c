//! One self-contained page that sets saved results beside the paper's.

mod answer;
mod chart;
mod figures;
mod live;
mod markup;
mod page;
mod results;
mod sweep;
mod tables;
#[cfg(test)]
mod tests;
mod verdicts;

pub use self::answer::answer;
pub use self::page::{page, standalone_chart};
pub use self::results::Results;
