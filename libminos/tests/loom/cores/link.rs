//! A link to a daemon that pins nothing, and names no successors.

use std::cell::Cell;
use std::rc::Rc;

use super::settings::Settings;
use crate::kernel::Kernel;
use crate::region::{self, CoreSlot, WorkerSlot};
use crate::{Bell, BellWord, Core, CpuSet, Region, Tid, Worker, WorkerState};

pub(super) const MAX_WORKERS: u16 = region::WORKERS;

pub(crate) struct Link {
    pub region: Region,
    pub max_cores: usize,
    pub has_rung_daemon: Cell<bool>,
    kernel: Rc<Kernel>,
}

impl Link {
    pub fn new(kernel: Rc<Kernel>, cores: usize) -> Self {
        Self {
            region: Region::new(cores),
            max_cores: cores,
            has_rung_daemon: Cell::new(false),
            kernel,
        }
    }

    pub fn core(&self, core: Core) -> &CoreSlot {
        self.region.core(core).unwrap()
    }

    pub fn worker(&self, worker: Worker) -> &WorkerSlot {
        self.region.worker(worker)
    }

    pub fn sleep(&self, worker: Worker, _listens: bool) {
        let word = self.worker(worker).word();
        if let state @ (WorkerState::Asleep | WorkerState::Claimed) = word.load() {
            self.kernel.futex_wait(worker, word.futex(), state.bits());
        }
    }

    pub fn wake(&self, worker: Worker) {
        let word = self.worker(worker).word();
        self.kernel.futex_wake(worker, word.futex());
    }

    pub fn ring_daemon(&self) {
        self.has_rung_daemon.set(true);
    }

    pub fn is_offer_wanted(&self) -> bool {
        false
    }

    pub fn is_anyone_asking(&self) -> bool {
        false
    }

    pub fn ring_successor(&self, _: Bell, _: Core) -> bool {
        false
    }

    pub fn bell(&self, _: Worker) -> Option<BellWord<'_>> {
        None
    }

    pub fn register(&self, _: Worker, _: Tid, _: bool) {}

    pub fn pins(&self) -> bool {
        false
    }

    pub fn is_caller_astray(&self, _: Core) -> bool {
        false
    }

    pub fn pin(&self, _: Worker, _: Core) {}

    pub fn unpin(&self, _: Worker, _: Tid, _: Option<&CpuSet>, _: &Settings) {}
}
