//! The small programs behind the rows. Each runs in a process of its own and prints its samples.

mod fork_join;
mod latency;
mod memory;
mod threads;

use std::io::{self, Write};
use std::process::ExitCode;

use minos_host::clock;
use serde::{Deserialize, Serialize};

/// Whose threads a probe uses.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Package {
    Minos,
    Rayon,
    Chili,
    Std,
}

/// Parallel loops of 64 iterations, back to back.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Loops {
    pub batches: usize,
    /// In each batch.
    pub regions: usize,
    /// In each iteration.
    pub steps: usize,
}

impl Loops {
    /// By name: about 1 µs of work each, which is less than sharing it costs, and about 15 µs.
    pub const SHORT: [(&str, Self); 2] = [
        (
            "regions of 1us",
            Self {
                batches: 7,
                regions: 5000,
                steps: 32,
            },
        ),
        (
            "regions of 15us",
            Self {
                batches: 7,
                regions: 1000,
                steps: 256,
            },
        ),
    ];
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) enum Probe {
    Fibonacci(Package),
    LongHalves(Package),
    UnbalancedTree(Package),
    ScopedSpawn(Package),
    Regions(Package, Loops),
    SpawnJoin(Package),
    MutexPingPong(Package),
    ChannelPingPong(Package),
    BarrierPingPong(Package),
    SmallCalls(Package),
    QueuedThreads,
    WaitingThreads,
    /// One of two jobs that take turns on the daemon's one core. `spare` is another CPU.
    Bursts {
        spare: u32,
    },
    /// One of two processes that take turns on `cpu` through the futex on standard input.
    FutexTurns {
        side: u32,
        cpu: u32,
    },
    IdleWake {
        from: u32,
        to: u32,
    },
    NewDemand {
        is_core_lost: bool,
    },
    /// Keeps one kernel thread busy, without libminos, until it is killed.
    Foreign,
    /// Keeps every core busy until it is killed.
    Hog {
        has_scheduling_points: bool,
    },
    Newcomer {
        counts_joining: bool,
    },
}

/// Runs the probe that `request` describes, and prints a JSON array of numbers.
pub fn main(request: &str) -> ExitCode {
    let run = || -> io::Result<()> {
        let samples = serde_json::from_str::<Probe>(request)?.run()?;
        io::stdout().write_all(&serde_json::to_vec(&samples)?)
    };
    match crate::job::die_with_parent().and_then(|()| run()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            let _ = writeln!(io::stderr(), "{error}");
            ExitCode::FAILURE
        }
    }
}

impl Probe {
    fn run(self) -> io::Result<Vec<f64>> {
        Ok(match self {
            Self::Fibonacci(package) => fork_join::fibonacci(package),
            Self::LongHalves(package) => fork_join::long_halves(package),
            Self::UnbalancedTree(package) => fork_join::unbalanced_tree(package),
            Self::ScopedSpawn(package) => fork_join::scoped_spawn(package),
            Self::Regions(package, loops) => fork_join::regions(package, loops),
            Self::SpawnJoin(package) => threads::spawn_join(package),
            Self::MutexPingPong(package) => threads::mutex_ping_pong(package),
            Self::ChannelPingPong(package) => threads::channel_ping_pong(package),
            Self::BarrierPingPong(package) => threads::barrier_ping_pong(package),
            Self::SmallCalls(package) => threads::small_calls(package),
            Self::Foreign => loop {
                spin(1_000_000_000);
            },
            Self::QueuedThreads => vec![memory::per_queued_thread()?],
            Self::WaitingThreads => vec![memory::per_waiting_thread()?],
            Self::Bursts { spare } => latency::bursts(spare),
            Self::FutexTurns { side, cpu } => latency::futex_turns(side, cpu)?,
            Self::IdleWake { from, to } => latency::idle_wake(from, to)?,
            Self::NewDemand { is_core_lost } => latency::new_demand(is_core_lost)?,
            Self::Hog {
                has_scheduling_points,
            } => latency::hog(has_scheduling_points),
            Self::Newcomer { counts_joining } => latency::newcomer(counts_joining)?,
        })
    }
}

/// Nanoseconds per operation in each of a few batches of `operations`, after one to warm up.
fn time_batches(operations: usize, mut batch: impl FnMut()) -> Vec<f64> {
    batch();
    (0..5).map(|_| time(operations, &mut batch)).collect()
}

fn time(operations: usize, batch: impl FnOnce()) -> f64 {
    let start = clock::now();
    batch();
    (clock::now() - start) as f64 / operations as f64
}

/// Busy for `nanos` of wall time, with no scheduling point.
fn spin(nanos: u64) {
    let end = clock::now() + nanos;
    while clock::now() < end {}
}
