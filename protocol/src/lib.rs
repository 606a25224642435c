//! The messages and shared memory between minosd and its jobs.
