//! The deadlines of sleeping threads.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::os::lock::Mutex;

/// A deadline, and a number that tells it from others at the same time.
pub(super) type Key = (u64, usize);

pub(super) struct Timers<T> {
    sleepers: Mutex<BTreeMap<Key, T>>,
    earliest: AtomicU64,
}

impl<T> Timers<T> {
    pub fn new() -> Self {
        Self {
            sleepers: Mutex::default(),
            earliest: AtomicU64::new(u64::MAX),
        }
    }

    pub fn earliest(&self) -> u64 {
        self.earliest.load(Ordering::Relaxed)
    }

    /// True if it is now the earliest.
    pub fn insert(&self, key: Key, sleeper: T) -> bool {
        self.change(|sleepers| {
            sleepers.insert(key, sleeper);
            key.0 < self.earliest()
        })
    }

    pub fn remove(&self, key: Key) {
        self.change(|sleepers| sleepers.remove(&key));
    }

    pub fn take_expired(&self, now: u64) -> Option<T> {
        if now < self.earliest() {
            return None;
        }
        self.change(|sleepers| {
            Some(
                sleepers
                    .first_entry()
                    .filter(|it| it.key().0 <= now)?
                    .remove(),
            )
        })
    }

    fn change<R>(&self, change: impl FnOnce(&mut BTreeMap<Key, T>) -> R) -> R {
        let mut sleepers = self.sleepers.lock();
        let result = change(&mut sleepers);
        let earliest = sleepers
            .first_key_value()
            .map_or(u64::MAX, |(key, _)| key.0);
        self.earliest.store(earliest, Ordering::Relaxed);
        result
    }
}
