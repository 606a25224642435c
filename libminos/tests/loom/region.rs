//! The shared memory. The words that decide who runs are the real ones. Hints are plain cells, and
//! statistics are dropped.

use std::cell::Cell;
use std::time::Duration;

use crate::demand::Demand;
use crate::sync::{AtomicU32, AtomicU64};
use crate::worker_word::WorkerWord;
use crate::{Core, CoreWord, Worker};

/// Loom has room for four threads besides the main one.
pub const WORKERS: u16 = 4;

pub struct Shape {
    pub cores: u16,
}

pub struct Region {
    cores: Vec<CoreSlot>,
    workers: [WorkerSlot; WORKERS as usize],
    demand: AtomicU32,
    demand_seen: AtomicU32,
}

impl Region {
    /// The job holds every core, and is willing to yield it.
    pub fn new(cores: usize) -> Self {
        let cores = Vec::from_iter((0..cores).map(|_| CoreSlot::default()));
        cores.iter().for_each(|slot| slot.word().grant(None));
        Self {
            cores,
            workers: Default::default(),
            demand: AtomicU32::new(0),
            demand_seen: AtomicU32::new(0),
        }
    }

    pub fn shape(&self) -> Shape {
        let cores = self.cores.len() as u16;
        Shape { cores }
    }

    pub fn core(&self, core: Core) -> Option<&CoreSlot> {
        self.cores.get(core.index())
    }

    pub fn cores(&self) -> impl Iterator<Item = (Core, &CoreSlot)> {
        (0..).map(Core).zip(&self.cores)
    }

    pub fn worker(&self, worker: Worker) -> &WorkerSlot {
        &self.workers[worker.index()]
    }

    pub fn demand(&self) -> Demand<'_> {
        Demand {
            cores: &self.demand,
            seen: &self.demand_seen,
        }
    }

    pub fn yield_delay(&self) -> Duration {
        Duration::ZERO
    }

    pub fn gaps(&self) -> Option<Statistic> {
        None
    }

    pub fn set_critical(&self, _: Option<Worker>) {}
}

#[derive(Default)]
pub struct CoreSlot(AtomicU64);

impl CoreSlot {
    pub fn word(&self) -> CoreWord<'_> {
        CoreWord(&self.0)
    }

    pub fn idle(&self) -> Statistic {
        Statistic
    }

    pub fn note_start(&self, _: u64) {}

    pub fn set_released_at(&self, _: u64) {}

    pub fn report_contested(&self) {}
}

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Wish {
    Resume(u64),
    Start,
    #[default]
    Nothing,
}

#[derive(Default)]
pub struct WorkerSlot {
    word: AtomicU32,
    wish: Cell<Wish>,
    last_core: Cell<Option<Core>>,
}

impl WorkerSlot {
    pub fn word(&self) -> WorkerWord<'_> {
        WorkerWord(&self.word)
    }

    pub fn wish(&self) -> Wish {
        self.wish.get()
    }

    pub fn set_wish(&self, wish: Wish) {
        self.wish.set(wish);
    }

    pub fn last_core(&self) -> Option<Core> {
        self.last_core.get()
    }

    pub fn set_last_core(&self, core: Option<Core>) {
        self.last_core.set(core);
    }
}

pub struct Statistic;

impl Statistic {
    pub fn start(&self, _: u64) {}

    pub fn stop(&self, _: u64) {}

    pub fn add(&self, _: u64) {}
}
