//! The fast switch on x86-64 with glibc.
#![allow(unsafe_code)]

mod glibc;
mod hazards;
mod identity;
mod registers;
mod setuid;

pub(crate) use hazards::{is_advisable, is_possible};
pub(crate) use identity::{Ending, Identity, STACK_OVERHEAD, Suspender};
pub(crate) use setuid::forget_carrier_in_fork_child;
