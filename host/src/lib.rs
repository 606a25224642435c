//! The Linux interfaces that Minos uses.
