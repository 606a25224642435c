//! Stealing less when it does not pay.
//!
//! A steal moves several cache lines between cores, at the victim's expense too. So a worker whose
//! loot keeps being over in an instant leaves the deques alone for longer and longer, though never
//! for as long as it takes to wake a sleeping one.

use std::cell::Cell;

use minos_host::clock;

// All in nanoseconds.
/// A stolen task that runs for this long was worth stealing.
const WORTHWHILE: u64 = 2_000;
const SHORTEST_PAUSE: u64 = 500;
const LONGEST_PAUSE: u64 = 16_000;

#[derive(Default)]
pub(crate) struct Restraint {
    pause: Cell<u64>,
    until: Cell<Option<u64>>,
}

impl Restraint {
    pub fn allows_stealing(&self) -> bool {
        self.until
            .update(|until| until.filter(|&until| clock::now() < until));
        self.until.get().is_none()
    }

    /// A stolen task has run since `start`. Unless it `has_ended`, there is no telling its worth.
    pub fn judge(&self, start: u64, has_ended: bool) {
        let end = clock::now();
        if !has_ended || end - start >= WORTHWHILE {
            self.pause.set(0);
        } else {
            self.pause
                .update(|pause| (2 * pause).clamp(SHORTEST_PAUSE, LONGEST_PAUSE));
            self.until.set(Some(end + self.pause.get()));
        }
    }
}
