//! Whether other programs also crowd the cores that stay in use while some are withheld.
//!
//! Reports cannot be relied on for that: a job that is folded onto few cores changes workers too
//! often to time any one. So this compares the CPUs' busy time with their holders' CPU time.

use minos_host::Pid;
use nix::time::ClockId;

/// Long enough for the steps of idle time not to matter, in nanoseconds.
const PERIOD: u64 = 100_000_000;
/// Cores are crowded if others get one part in this. One busy rival on each would get half.
const CROWDED_SHARE: u64 = 3;

/// Readings for the cores in use, in nanoseconds.
pub(super) struct Audit {
    pub at: u64,
    pub cores: u64,
    /// The sum over their CPUs.
    pub idle: u64,
    /// The processes that hold them, each with its CPU time.
    pub holders: Vec<(Pid, u64)>,
}

impl Audit {
    pub fn is_due(&self, now: u64) -> bool {
        now >= self.at + PERIOD
    }

    /// False also if the holders have changed, which leaves some of their time unknown.
    pub fn shows_crowding(&self, later: &Self) -> bool {
        let pids = [self, later].map(|it| it.holders.iter().map(|holder| holder.0));
        let [before, after] =
            [self, later].map(|it| it.idle + it.holders.iter().map(|holder| holder.1).sum::<u64>());
        let whole = later.at.saturating_sub(self.at) * self.cores;
        let others = whole.saturating_sub(after.saturating_sub(before));
        let [pids, later_pids] = pids;
        pids.eq(later_pids) && others > whole / CROWDED_SHARE
    }
}

/// The CPU time of all the threads of `process`, in nanoseconds.
pub(super) fn cpu_time(process: Pid) -> Option<u64> {
    let clock = ClockId::pid_cpu_clock_id(nix::unistd::Pid::from_raw(process.0)).ok()?;
    let time = std::time::Duration::from(clock.now().ok()?);
    time.as_nanos().try_into().ok()
}
