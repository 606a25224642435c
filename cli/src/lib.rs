//! The minos command.
