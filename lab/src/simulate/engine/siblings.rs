//! Hardware threads that share a physical core slow each other down.

use minos_policies::CoreId;

use super::{Engine, State};
use crate::simulate::layout::SHARED_CORE_PERCENT;

impl Engine<'_> {
    fn is_busy(&self, core: CoreId) -> bool {
        (self.cores[core.0 as usize].holding).is_some_and(|it| it.state == State::Busy)
    }

    /// Has a busy core do work that would take `work_ns` on a physical core of its own.
    pub(super) fn work_for(&mut self, core: CoreId, work_ns: u64) {
        let is_slowed = self.topology.siblings(core).any(|it| self.is_busy(it));
        self.core(core).is_slowed = is_slowed;
        let percent = if is_slowed { SHARED_CORE_PERCENT } else { 100 };
        self.schedule(core, work_ns * percent / 100);
    }

    /// What is left of that work.
    pub(super) fn work_left(&self, core: CoreId) -> Option<u64> {
        let core = &self.cores[core.0 as usize];
        let left_ns = core.due?.0 - self.now.0;
        Some(match core.is_slowed {
            true => (left_ns * 100).div_ceil(SHARED_CORE_PERCENT),
            false => left_ns,
        })
    }

    /// Changes the pace of the sibling of `core`, which may have turned busy or idle.
    pub(super) fn pace_sibling(&mut self, core: CoreId) {
        let sibling = self.topology.siblings(core).find(|&it| self.is_busy(it));
        if let Some(sibling) = sibling
            && self.core(sibling).is_slowed != self.is_busy(core)
            && let Some(work_ns) = self.work_left(sibling)
        {
            self.work_for(sibling, work_ns);
        }
    }
}
