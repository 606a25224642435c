//! The Minos processor allocator daemon.
