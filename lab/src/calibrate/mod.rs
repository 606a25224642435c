//! Host profile.

mod profile;

pub use profile::*;
