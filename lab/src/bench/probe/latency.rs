//! How long a core takes to reach a job. The jobs use nothing but libminos's public calls.

use std::io;
use std::os::fd::AsFd;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64};
use std::thread;
use std::time::Duration;

use minos_host::memory::SharedMemory;
use minos_host::{Cpu, Tid, affinity, clock, futex};

use super::spin;

const BURST_NS: u64 = 300_000;
const BURSTS: usize = 400;
const WAKES: usize = 60;
/// Long enough for a worker with nothing to do to go to sleep, and its CPU idle.
const SETTLE_NS: u64 = 1_000_000;

/// For each burst: when the job asked for the core, its first instruction, and its last.
pub(super) fn bursts(spare: u32) -> Vec<f64> {
    let (sender, receiver) = minos::sync::channel();
    let (has_begun, beginnings) = std::sync::mpsc::channel();
    let mut log = Vec::with_capacity(3 * BURSTS);
    thread::scope(|s| {
        // The job's next piece of work arrives in the middle of the other job's burst.
        s.spawn(move || {
            let _ = affinity::pin(Tid::current(), Cpu(spare));
            let _ = sender.send(clock::now());
            for () in beginnings {
                thread::sleep(Duration::from_nanos(BURST_NS));
                let _ = sender.send(clock::now());
            }
        });
        minos::run(|| {
            for asked in receiver.iter().take(BURSTS) {
                let first = clock::now();
                log.extend([asked as f64, first as f64]);
                let _ = has_begun.send(());
                spin(BURST_NS);
                log.push(clock::now() as f64);
            }
        });
        drop(has_begun);
    });
    log
}

/// The same log, from a process that is always ready for its turn.
pub(super) fn futex_turns(side: u32, cpu: u32) -> io::Result<Vec<f64>> {
    affinity::pin(Tid::current(), Cpu(cpu))?;
    let memory = SharedMemory::map(io::stdin().as_fd(), size_of::<u32>())?;
    let (turn, other) = (memory.u32_at(0), 1 - side);
    let mut log = Vec::with_capacity(3 * BURSTS);
    for _ in 0..BURSTS {
        let asked = clock::now();
        while turn.load(Acquire) != side {
            futex::wait(turn, other, None);
        }
        let first = clock::now();
        spin(BURST_NS);
        log.extend([asked as f64, first as f64, clock::now() as f64]);
        turn.store(other, Release);
        futex::wake(turn);
    }
    Ok(log)
}

/// From just before a futex wake on CPU `from` to the sleeper's first instruction on CPU `to`.
pub(super) fn idle_wake(from: u32, to: u32) -> io::Result<Vec<f64>> {
    let (round, woken_at) = (AtomicU32::new(0), AtomicU64::new(0));
    affinity::pin(Tid::current(), Cpu(to))?;
    thread::scope(|s| {
        s.spawn(|| {
            for seen in 0..WAKES as u32 {
                while round.load(Acquire) == seen {
                    futex::wait(&round, seen, None);
                }
                woken_at.store(clock::now(), Release);
            }
        });
        let pinned = affinity::pin(Tid::current(), Cpu(from));
        let wake = |_| {
            spin(SETTLE_NS);
            let start = clock::now();
            round.fetch_add(1, Release);
            futex::wake(&round);
            (await_time(&woken_at) - start) as f64
        };
        let samples = (0..WAKES).map(wake).collect();
        pinned.map(|()| samples)
    })
}

fn await_time(time: &AtomicU64) -> u64 {
    while time.load(Acquire) == 0 {}
    time.swap(0, Relaxed)
}

/// From just before a `join` to the first instruction of its second half, on an idle core.
///
/// With `is_core_lost`, another job has had that core and left, so the daemon has to grant it.
pub(super) fn new_demand(is_core_lost: bool) -> io::Result<Vec<f64>> {
    let cpus = affinity::allowed()?;
    let lose_core = || {
        let has_left = AtomicBool::new(false);
        thread::scope(|s| {
            s.spawn(|| {
                let _ = affinity::set(Tid::current(), &cpus);
                let _ = minos::Builder::new()
                    .max_cores(1)
                    .build()
                    .map(|job| job.run(|| ()));
                has_left.store(true, Release);
            });
            while !has_left.load(Acquire) {
                minos::checkpoint();
                thread::yield_now();
            }
        });
    };
    let started_at = AtomicU64::new(0);
    let sample = |_| {
        if is_core_lost {
            lose_core();
        }
        spin(SETTLE_NS);
        let is_as_meant = (minos::grant().cores == 1) == is_core_lost;
        let start = clock::now();
        let (end, ()) = minos::join(
            || await_time(&started_at),
            || started_at.store(clock::now(), Release),
        );
        is_as_meant.then_some((end - start) as f64)
    };
    Ok(minos::run(|| (0..WAKES).filter_map(sample).collect()))
}

pub(super) fn hog(has_scheduling_points: bool) -> ! {
    let grain = if has_scheduling_points {
        5_000
    } else {
        u64::MAX / 2
    };
    loop {
        minos::parallel_for(0..usize::MAX, |_| spin(grain));
    }
}

/// From a new job's first Minos call, or from before it joins, to its first instruction on a core.
pub(super) fn newcomer(counts_joining: bool) -> io::Result<Vec<f64>> {
    let socket = minos_protocol::socket::default_path();
    // Long enough for the hog to be back on every core.
    let pause = || thread::sleep(Duration::from_millis(15));
    let arrive = |_| {
        let is_busy = |core: &minos_protocol::status::CoreStatus| core.worker.is_some();
        while !minos_protocol::socket::status(&socket)
            .map_err(io::Error::other)?
            .cores
            .iter()
            .all(is_busy)
        {
            pause();
        }
        pause();
        let mut start = clock::now();
        let job = minos::Builder::new()
            .max_cores(1)
            .build()
            .map_err(io::Error::other)?;
        if !counts_joining {
            pause();
            start = clock::now();
        }
        Ok((job.run(clock::now) - start) as f64)
    };
    (0..11).map(arrive).collect()
}
