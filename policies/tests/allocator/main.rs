//! The allocator as a driver sees it, on virtual cores and virtual time.

mod adaptive;
mod affinity;
mod commands;
mod dynamic;
mod equipartition;
mod fairness;
mod histories;
mod invariants;
mod lifecycle;
mod machine;
mod switching;
mod turns;
mod users;
mod values;
