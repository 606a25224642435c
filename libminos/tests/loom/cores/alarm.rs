//! An alarm that only remembers having been set.

use std::cell::Cell;
use std::io;

#[derive(Default)]
pub(crate) struct Alarm(Cell<bool>);

impl Alarm {
    pub fn new() -> io::Result<Self> {
        Ok(Self::default())
    }

    pub fn ring_by(&self, _deadline: u64) {
        self.ring();
    }

    pub fn ring(&self) {
        self.0.set(true);
    }

    /// Whether it has been set since the last call.
    pub fn take(&self) -> bool {
        self.0.take()
    }
}
