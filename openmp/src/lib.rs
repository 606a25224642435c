//! An OpenMP runtime with libgomp's ABI, whose teams are Minos threads. `docs/run.md` says what
//! a user sees.
//!
//! A team of N is N threads on however many cores the job holds. A member that has to wait spins
//! while its core has nothing else to run, and otherwise leaves it to the next.

// Each module uses only those above it.
mod errno;
mod report;

mod block;
mod settings;
mod sleepers;
mod supervisor;

mod record;

mod allocator;
mod barrier;
mod reductions;
mod scheduler;

mod lock;

mod bell;
mod tasks;

mod work;

mod team;

mod frame;

mod affinity_format;
mod tasking;

mod crew;

mod region;

mod abi;
