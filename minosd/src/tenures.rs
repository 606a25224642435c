//! Telling an observer which job held which core.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use minos_policies::Rule;

/// One job's finished time on one core. Times are those of [`minos_host::clock::now`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Tenure {
    /// The core's position among the daemon's, from 0.
    pub core: usize,
    /// The job's process.
    pub pid: i32,
    /// When it got the core.
    pub start: u64,
    /// When it lost it.
    pub end: u64,
    /// Why it got it. None if the last holder passed it on unasked, to a successor named ahead.
    pub rule: Option<Rule>,
}

/// A bounded queue of finished tenures, from a daemon to an observer. Clones share the queue.
///
/// Room is set aside when a tenure begins. So a full log misses the latest tenures, and never a
/// long one that began early. The daemon does not wait for room, and wakes nobody.
#[derive(Clone, Debug)]
pub struct TenureLog(Arc<Mutex<State>>);

#[derive(Debug)]
struct State {
    room: usize,
    batch: Tenures,
}

/// What a [`TenureLog`] gathered.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Tenures {
    /// In the order in which the daemon saw them end.
    pub finished: Vec<Tenure>,
    /// The earliest start of a tenure for which there was no room.
    pub first_missed: Option<u64>,
}

impl TenureLog {
    /// A log with room for `capacity` tenures, finished or not.
    pub fn new(capacity: usize) -> Self {
        Self(Arc::new(Mutex::new(State {
            room: capacity,
            batch: Tenures::default(),
        })))
    }

    /// What has gathered since the last call. This makes room for as many again.
    pub fn take(&self) -> Tenures {
        let mut state = self.lock();
        state.room += state.batch.finished.len();
        std::mem::take(&mut state.batch)
    }

    /// Whether there is room for a tenure that begins at `start`.
    pub(crate) fn reserve(&self, start: u64) -> bool {
        let mut state = self.lock();
        if state.room == 0 {
            let missed = state.batch.first_missed.get_or_insert(start);
            *missed = start.min(*missed);
            return false;
        }
        state.room -= 1;
        true
    }

    /// Adds a tenure that has had room reserved.
    pub(crate) fn push(&self, tenure: Tenure) {
        self.lock().batch.finished.push(tenure);
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn full_log_keeps_the_earliest_and_has_room_again_once_read() {
        let log = TenureLog::new(1);
        assert!(log.reserve(10));
        assert!(!log.reserve(30) && !log.reserve(20));
        let long = Tenure {
            core: 0,
            pid: 7,
            start: 10,
            end: 99,
            rule: Some(Rule::D1),
        };
        log.push(long);
        let batch = log.take();
        assert_eq!((batch.finished, batch.first_missed), (vec![long], Some(20)));
        assert!(log.reserve(100) && !log.reserve(101));
    }
}
