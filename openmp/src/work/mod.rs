//! Sharing the iterations of a loop, or sections, among a team.

mod doacross;
mod pace;
mod schedule;
mod share;

pub(crate) use schedule::{Schedule, Space};
pub(crate) use share::{Order, Place, Plan, Share};
