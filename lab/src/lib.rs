//! Scheduling experiments on Minos.
