//! The Minos allocator as a pure state machine.
//!
//! A driver (the daemon or a simulator) tells an [`Allocator`] what happened as [`Event`]s, asks
//! it to decide, and carries out the [`Action`]s. Nothing here reads a clock, does I/O or draws a
//! random number, so the same events always give the same actions. Rules carry their names from
//! section 5 of Vaswani and Zahorjan (SOSP 1991).
//!
//! An event or a grant costs O(log jobs), plus a pass over one job's waiting workers and over the
//! words of a core bitset; narrow allowed sets lengthen the search. All jobs are visited once a
//! quantum while they compete, and when limits or the online set change. Arrivals and departures
//! reprice 128 jobs each on average, at most. While there is a team, a decision also sorts all jobs.
//! Once the jobs have arrived, `record` and `decide` allocate nothing, up to 1,024 cores and as many
//! workers a job as it may have cores. The example `churn` measures the cost.
//!
//! ```
//! use minos_policies::{Allocator, CoreSet, Event, JobId, Policy, Settings, Time};
//!
//! let mut allocator = Allocator::new(Policy::default(), 4, Settings::default());
//! let allowed = &CoreSet::full(4);
//! let mut actions = Vec::new();
//! for job in [JobId(0), JobId(1)] {
//!     allocator.record(Time(0), Event::Arrived { job, max_parallelism: 4, allowed });
//!     allocator.record(Time(0), Event::Demand { job, cores: 4, waiting: &[] });
//!     allocator.decide(Time(0), &mut actions);
//! }
//! assert_eq!(allocator.held(JobId(0)), 2);
//! assert_eq!(allocator.held(JobId(1)), 2);
//! ```
#![forbid(unsafe_code)]

mod account;
mod allocator;
mod core_set;
mod credit;
mod event;
mod group;
mod ids;
mod job;
mod patience;
mod policy;
mod ranking;
mod service;
mod settings;
mod topology;

pub use account::{Account, Terms};
pub use allocator::Allocator;
pub use core_set::CoreSet;
pub use event::{Action, Command, Event, Nature, Rule, Successor, Waiting};
pub use ids::{CoreId, JobId, Time, UserId, WorkerId};
pub use patience::Gaps;
pub use policy::{Policy, UnknownPolicy};
pub use settings::Settings;
pub use topology::{Distance, Place, Topology};
