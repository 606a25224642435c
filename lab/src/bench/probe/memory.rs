//! Resident memory per thread, page tables included.

use std::hint::black_box;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::{fs, io};

fn resident_bytes() -> io::Result<f64> {
    let status = fs::read_to_string("/proc/self/status")?;
    let kilobytes = |name: &str| -> Option<f64> {
        status.lines().find_map(|line| {
            line.strip_prefix(name)?
                .split_whitespace()
                .next()?
                .parse()
                .ok()
        })
    };
    let total = kilobytes("VmRSS:")
        .zip(kilobytes("VmPTE:"))
        .map(|(pages, tables)| pages + tables);
    Ok(1024.0 * total.ok_or(io::ErrorKind::InvalidData)?)
}

/// On one core, so that nothing runs until `body` waits.
fn on_one_core(body: impl FnOnce() -> io::Result<f64> + Send + 'static) -> io::Result<f64> {
    let runtime = minos::Builder::new()
        .standalone()
        .max_cores(1)
        .build()
        .map_err(io::Error::other)?;
    runtime
        .run(|| minos::spawn(body).join())
        .map_err(|_| io::Error::other("the probe panicked"))?
}

pub(super) fn per_queued_thread() -> io::Result<f64> {
    const THREADS: usize = 1_000_000;
    on_one_core(|| {
        let before = resident_bytes()?;
        (0..THREADS).for_each(|i| drop(minos::spawn(move || black_box(i))));
        Ok((resident_bytes()? - before) / THREADS as f64)
    })
}

pub(super) fn per_waiting_thread() -> io::Result<f64> {
    const THREADS: usize = 100_000;
    on_one_core(|| {
        let before = resident_bytes()?;
        let (barrier, arrived) = (minos::sync::Barrier::new(THREADS), AtomicUsize::new(0));
        let mut at_peak = minos::sync::Mutex::new(Ok(before));
        minos::scope(|s| {
            for _ in 0..THREADS {
                s.spawn(|_| {
                    if arrived.fetch_add(1, Ordering::Relaxed) == THREADS - 1 {
                        *at_peak.lock() = resident_bytes();
                    }
                    barrier.wait();
                });
            }
        });
        let at_peak = std::mem::replace(at_peak.get_mut(), Ok(before))?;
        Ok((at_peak - before) / THREADS as f64)
    })
}
