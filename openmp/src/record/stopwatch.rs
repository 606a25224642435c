//! One thread's CPU time, at little more than the cost of the wall clock.
//!
//! The CPU clock is a system call, and takes longer than many a loop's chunk. But a stretch that is
//! over within [`SHORT`] has hardly been preempted, so its wall time will do.

use std::sync::LazyLock;

use minos_host::clock;
use nix::time::ClockId;

/// In nanoseconds, like all here.
const SHORT: u64 = 50_000;

/// What a lap of nothing takes.
static READING: LazyLock<u64> = LazyLock::new(|| {
    let empty_lap = |_| {
        let start = clock::now();
        clock::now() - start
    };
    (0..100).map(empty_lap).min().unwrap_or(0)
});

pub(super) fn cpu_time(clock: ClockId) -> u64 {
    (clock.now()).map_or(0, |it| std::time::Duration::from(it).as_nanos() as u64)
}

pub(super) struct Stopwatch {
    /// The wall clock, when it last started or stopped.
    wall: u64,
    /// The kernel thread's CPU clock at that time, unless this may be another kernel thread by now.
    cpu: Option<u64>,
    is_running: bool,
}

impl Stopwatch {
    /// One that has run since the kernel thread began.
    pub const fn new() -> Self {
        Self {
            wall: 0,
            cpu: Some(0),
            is_running: true,
        }
    }

    /// Gives the CPU time since the start, or zero if it was not running.
    pub fn stop(&mut self) -> u64 {
        if !std::mem::take(&mut self.is_running) {
            return 0;
        }
        let (wall, cpu) = (self.wall, self.cpu.unwrap_or(0));
        let elapsed = self.catch_up().saturating_sub(wall);
        let used = self.cpu.unwrap_or(0).saturating_sub(cpu);
        elapsed.min(used).saturating_sub(*READING)
    }

    pub fn start(&mut self) {
        self.catch_up();
        self.is_running = true;
    }

    /// The stopped thread may go on elsewhere, or lend its kernel thread to others.
    pub fn lose_track(&mut self) {
        self.cpu = None;
    }

    /// Brings both clocks up to date, and gives the wall clock as it was before that.
    fn catch_up(&mut self) -> u64 {
        let now = clock::now();
        let elapsed = now.saturating_sub(self.wall);
        (self.cpu, self.wall) = match self.cpu {
            Some(cpu) if elapsed < SHORT => (Some(cpu + elapsed), now),
            _ => (
                Some(cpu_time(ClockId::CLOCK_THREAD_CPUTIME_ID)),
                clock::now(),
            ),
        };
        now
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn sleep_is_left_out_and_work_is_not() {
        let cpu = || cpu_time(ClockId::CLOCK_THREAD_CPUTIME_ID);
        let (mut watch, before) = (Stopwatch::new(), cpu());
        watch.start();
        let start = cpu();
        std::thread::sleep(Duration::from_millis(20));
        while cpu() < start + 1_000_000 {}
        let lap = watch.stop();
        assert!((900_000..=cpu() - before).contains(&lap), "{lap}");
        assert_eq!(watch.stop(), 0);
    }
}
