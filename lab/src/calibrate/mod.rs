//! Measuring what sets this host apart from the paper's machine.

pub(crate) mod chase;
pub(crate) mod handoff;
mod profile;
pub(crate) mod rig;
#[cfg(test)]
mod tests;

use std::fs;
use std::hint::black_box;
use std::os::fd::BorrowedFd;
use std::time::Instant;

use minos_host::Cpu;

pub use self::profile::{Factors, Profile};
use self::rig::Rig;
use crate::Error;
use crate::estimate::trimmed;
use crate::store::Record;

/// Assumed where the host does not describe its caches.
const FALLBACK_CACHE_BYTES: usize = 256 << 10;
const FALLBACK_LINE_BYTES: usize = 64;
const ROUNDS: usize = 30;

/// Measures the host on `cpu`, or on the last CPU allowed, in about a second.
///
/// It stops when `stop` becomes readable. `progress` gets the share that is done.
pub fn measure(
    cpu: Option<Cpu>,
    stop: BorrowedFd<'_>,
    mut progress: impl FnMut(f64) + Send,
) -> Result<Profile, Error> {
    Rig::run(cpu, stop, |rig| {
        let mut memory = rig.memory()?;
        let [mut speeds, mut misses, mut paths] = [const { Vec::new() }; 3];
        for round in 1..=ROUNDS {
            rig.check_stop()?;
            speeds.push(operations_per_us());
            misses.push(memory.miss_ns());
            paths.push(handoff::path_us(rig.cpu)?);
            progress(round as f64 / ROUNDS as f64);
        }
        let mut notes = rig.notes();
        let mut known = |size: Option<usize>, what, fallback| {
            size.filter(|&bytes| bytes > 0).unwrap_or_else(|| {
                notes.push(format!(
                    "The host does not give its {what}: {fallback} bytes is assumed."
                ));
                fallback
            })
        };
        Ok(Profile {
            version: Profile::VERSION,
            method: "measured".into(),
            operations_per_us: trimmed(&speeds),
            cache_bytes: known(
                rig.topology.private_cache_bytes(),
                "cache size",
                FALLBACK_CACHE_BYTES,
            ),
            last_level_bytes: rig.topology.last_level_cache_bytes(),
            line_bytes: known(line_bytes(rig.cpu), "line size", FALLBACK_LINE_BYTES),
            miss_ns: trimmed(&misses),
            path_us: trimmed(&paths),
            notes,
        })
    })
}

fn line_bytes(Cpu(cpu): Cpu) -> Option<usize> {
    let path = format!("/sys/devices/system/cpu/cpu{cpu}/cache/index0/coherency_line_size");
    fs::read_to_string(path).ok()?.trim().parse().ok()
}

/// Times a chain of adds and xors that neither the compiler nor the processor can shorten.
fn operations_per_us() -> f64 {
    const TURNS: u32 = 1 << 20;
    let (mut value, mask, step) = black_box((1_u64, 0x9e37_79b9, 0x7f4a_7c15));
    let pair = |value: u64| (value ^ mask).wrapping_add(step);
    let start = Instant::now();
    for _ in 0..black_box(TURNS) {
        value = pair(pair(pair(pair(value))));
    }
    black_box(value);
    f64::from(8 * TURNS) / (start.elapsed().as_secs_f64() * 1e6)
}
