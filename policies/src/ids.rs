//! Names for users, jobs, cores, workers and instants.

use std::time::Duration;

/// Ids index tables, so larger ones are ignored instead of being given room.
pub(crate) const ID_LIMIT: usize = 1 << 16;

/// A job. The driver picks small dense ids (below 65,536) and may reuse one after its job has left.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct JobId(pub u32);

/// A user, such as a Unix user id. Any value will do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct UserId(pub u32);

/// A core: a dense index below the allocator's core count, not a CPU number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct CoreId(pub u32);

/// A kernel thread of a job (the paper's task), numbered densely within it (below 65,536).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct WorkerId(pub u32);

/// Nanoseconds on the driver's clock. A step backwards counts as no time passing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Time(pub u64);

impl JobId {
    pub(crate) fn index(self) -> usize {
        self.0 as usize
    }
}

impl CoreId {
    pub(crate) fn index(self) -> usize {
        self.0 as usize
    }
}

impl Time {
    /// How long after `earlier` this is; zero if it is not later.
    pub fn since(self, earlier: Time) -> Duration {
        Duration::from_nanos(self.0.saturating_sub(earlier.0))
    }

    /// The instant `delay` later, unless the clock ends first.
    pub fn after(self, delay: Duration) -> Option<Time> {
        let nanos = u64::try_from(delay.as_nanos()).ok()?;
        self.0.checked_add(nanos).map(Time)
    }
}
