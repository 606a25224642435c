//! The layout of the memory that one job shares with the daemon.
//!
//! A header of three cache lines, then a slot per core, then a slot per worker. All zeroes is a job
//! that holds nothing and wants nothing. The job can write every byte, so each accessor gives a
//! value that is in range for any contents.

use std::io;
use std::os::fd::{BorrowedFd, OwnedFd};
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use minos_host::Tid;
use minos_host::memory::SharedMemory;
use serde::{Deserialize, Serialize};

use crate::{
    Core, CoreWord, Demand, Description, Doorbell, GapCounts, IdleClock, Worker, WorkerWord,
};

const LINE: usize = 64;
const HEADER: usize = 3 * LINE;

pub(crate) mod header {
    // The first line is mostly written by the job, the second by the daemon. The third is
    // the histogram of gaps.
    pub const DEMAND: usize = 0;
    pub const DOORBELL: usize = 4;
    pub const WORKERS: usize = 8;
    pub const CRITICAL: usize = 12;
    pub const PULSE: usize = 16;
    pub const NATURE: usize = 20;
    pub const IS_SPINNING: usize = 24;
    pub const IS_BUILD: usize = 28;
    pub const THREADS: usize = 32;
    pub const MOST_THREADS: usize = 36;
    pub const PROCESSES: usize = 40;
    pub const REFILL: usize = 48;
    pub const DEMAND_SEEN: usize = 64;
    pub const YIELD_DELAY: usize = 72;
    pub const WANTS_GAPS: usize = 80;
    pub const GAPS: usize = 128;
}

mod core_slot {
    pub const WORD: usize = 0;
    pub const IDLE: usize = 8;
    pub const RELEASED_AT: usize = 16;
    pub const STARTED_AT: usize = 24;
    pub const IS_CONTESTED: usize = 32;
}

mod worker_slot {
    pub const WORD: usize = 0;
    pub const TID: usize = 4;
    pub const WISH: usize = 8;
    pub const LAST_CORE: usize = 16;
    pub const PINNED_TO: usize = 20;
    pub const IS_APPLICATIONS: usize = 28;
}

/// How many slots a region has.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Shape {
    /// Core slots.
    pub cores: u16,
    /// Worker slots.
    pub workers: u16,
}

impl Shape {
    /// The most cores that one daemon manages.
    pub const MAX_CORES: usize = 8192;

    /// Room for a worker on each core, and for those that wait in the kernel besides.
    pub fn for_cores(cores: usize) -> Self {
        let cores = cores.min(Self::MAX_CORES) as u16;
        Self {
            cores,
            workers: 2 * cores + 4096,
        }
    }

    fn bytes(self) -> usize {
        HEADER + (usize::from(self.cores) + usize::from(self.workers)) * LINE
    }
}

/// How a job takes to having fewer cores than it asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Nature {
    /// It runs on as many as it has, and waits if it has none.
    Flexible,
    /// It waits unless it has them all.
    Rigid,
    /// It runs on as many as it has, and runs anyway if it has none.
    Unstoppable,
}

/// One job's shared memory.
pub struct Region {
    memory: SharedMemory,
    shape: Shape,
}

impl Region {
    /// Daemon: makes a region, and the descriptor to send to the job.
    pub fn create(shape: Shape) -> io::Result<(Self, OwnedFd)> {
        let (memory, fd) = SharedMemory::create("minos-job", shape.bytes())?;
        Ok((Self { memory, shape }, fd))
    }

    /// Job: maps the region that the daemon sent.
    pub fn map(fd: BorrowedFd<'_>, shape: Shape) -> io::Result<Self> {
        Ok(Self {
            memory: SharedMemory::map(fd, shape.bytes())?,
            shape,
        })
    }

    /// Job: a region that no daemon sees, for running on its own.
    pub fn private(shape: Shape) -> io::Result<Self> {
        Ok(Self {
            memory: SharedMemory::private(shape.bytes())?,
            shape,
        })
    }

    /// The numbers of slots.
    pub fn shape(&self) -> Shape {
        self.shape
    }

    /// The job's demand for cores, counting those that it is using.
    pub fn demand(&self) -> Demand<'_> {
        Demand {
            cores: self.memory.u32_at(header::DEMAND),
            seen: self.memory.u32_at(header::DEMAND_SEEN),
        }
    }

    /// How the job takes to having fewer cores than it asks for.
    pub fn nature(&self) -> Nature {
        match self.memory.u32_at(header::NATURE).load(Relaxed) {
            1 => Nature::Rigid,
            2 => Nature::Unstoppable,
            _ => Nature::Flexible,
        }
    }

    /// Job: sets [`Self::nature`]. It must ring after a change.
    pub fn set_nature(&self, nature: Nature) {
        self.memory
            .u32_at(header::NATURE)
            .store(nature as u32, Relaxed);
    }

    /// Whether the job is a rigid team whose threads spin for each other.
    pub fn is_spinning(&self) -> bool {
        self.memory.u32_at(header::IS_SPINNING).load(Relaxed) != 0
    }

    /// Job: sets [`Self::is_spinning`]. It must ring after a change.
    pub fn set_spinning(&self, is_spinning: bool) {
        (self.memory.u32_at(header::IS_SPINNING)).store(is_spinning.into(), Relaxed);
    }

    /// What the job says about itself for people to read.
    #[inline]
    pub fn description(&self) -> Description<'_> {
        // A supervisor marks its cores as the first worker's.
        let second_worker = HEADER + (usize::from(self.shape.cores) + 1) * LINE;
        Description::new(&self.memory, second_worker..self.shape.bytes())
    }

    /// Whether the job has rung.
    pub fn doorbell(&self) -> Doorbell<'_> {
        Doorbell(self.memory.u32_at(header::DOORBELL))
    }

    /// A number that changes every few milliseconds while the job holds a core and is not stopped.
    pub fn pulse(&self) -> u32 {
        self.memory.u32_at(header::PULSE).load(Relaxed)
    }

    /// Job: changes [`Self::pulse`].
    pub fn beat(&self) {
        self.memory.u32_at(header::PULSE).fetch_add(1, Relaxed);
    }

    /// How long a worker without work keeps its core from other jobs.
    pub fn yield_delay(&self) -> Duration {
        Duration::from_nanos(self.memory.u64_at(header::YIELD_DELAY).load(Relaxed))
    }

    /// Daemon: sets [`Self::yield_delay`].
    pub fn set_yield_delay(&self, delay: Duration) {
        let nanos = u64::try_from(delay.as_nanos()).unwrap_or(u64::MAX);
        self.memory
            .u64_at(header::YIELD_DELAY)
            .store(nanos, Relaxed);
    }

    /// Where the job counts its idle gaps, if the daemon has a use for them.
    pub fn gaps(&self) -> Option<GapCounts<'_>> {
        (self.memory.u32_at(header::WANTS_GAPS).load(Relaxed) != 0).then_some(GapCounts {
            memory: &self.memory,
            offset: header::GAPS,
        })
    }

    /// Daemon: turns [`Self::gaps`] on or off.
    pub fn ask_for_gaps(&self, are_wanted: bool) {
        self.memory
            .u32_at(header::WANTS_GAPS)
            .store(are_wanted.into(), Relaxed);
    }

    /// Job: says how much longer a thread's first piece of work after a move took than its second,
    /// in nanoseconds. It does so while the daemon asks for gaps.
    pub fn report_refill(&self, extra_ns: i64) {
        // Odd, since zero is no report.
        (self.memory.u64_at(header::REFILL)).store(extra_ns.cast_unsigned() | 1, Relaxed);
    }

    /// Daemon: the latest such report since the last call. It is the job's word only.
    pub fn take_refill(&self) -> Option<i64> {
        let word = self.memory.u64_at(header::REFILL).swap(0, Relaxed);
        (word != 0).then_some(word.cast_signed())
    }

    /// The worker that runs the thread most critical to the job's progress (rule A.2).
    pub fn critical(&self) -> Option<Worker> {
        load_index(self.memory.u32_at(header::CRITICAL), self.shape.workers).map(Worker)
    }

    /// Job: sets [`Self::critical`].
    pub fn set_critical(&self, worker: Option<Worker>) {
        store_index(
            self.memory.u32_at(header::CRITICAL),
            worker.map(|worker| worker.0),
        );
    }

    /// The slot of `core`, if there is one.
    #[inline]
    pub fn core(&self, core: Core) -> Option<CoreSlot<'_>> {
        let offset = HEADER + core.index() * LINE;
        (core.0 < self.shape.cores).then_some(CoreSlot {
            memory: &self.memory,
            offset,
        })
    }

    /// Every core slot.
    pub fn cores(&self) -> impl Iterator<Item = (Core, CoreSlot<'_>)> {
        (0..self.shape.cores)
            .map(Core)
            .filter_map(|core| Some((core, self.core(core)?)))
    }

    /// The slot of `worker`, if there is one.
    pub fn worker(&self, worker: Worker) -> Option<WorkerSlot<'_>> {
        let offset = HEADER + (usize::from(self.shape.cores) + worker.index()) * LINE;
        (worker.0 < self.shape.workers).then_some(WorkerSlot {
            region: self,
            offset,
        })
    }

    /// How many worker slots have ever been registered.
    pub fn worker_count(&self) -> usize {
        let used = self.memory.u32_at(header::WORKERS).load(Relaxed);
        used.min(self.shape.workers.into()) as usize
    }

    /// The worker slots that have ever been registered.
    pub fn workers(&self) -> impl Iterator<Item = (Worker, WorkerSlot<'_>)> {
        (0..self.worker_count() as u16)
            .map(Worker)
            .filter_map(|worker| Some((worker, self.worker(worker)?)))
    }

    /// Job: says which kernel thread `worker` is, and whether it is one of the application's own.
    pub fn register(&self, worker: Worker, tid: Tid, is_applications: bool) {
        let Some(slot) = self.worker(worker) else {
            return;
        };
        slot.u32(worker_slot::TID)
            .store(tid.0.cast_unsigned(), Relaxed);
        slot.u32(worker_slot::IS_APPLICATIONS)
            .store(is_applications.into(), Relaxed);
        slot.set_last_core(None);
        slot.set_pinned_to(None);
        self.memory
            .u32_at(header::WORKERS)
            .fetch_max(u32::from(worker.0) + 1, Relaxed);
    }
}

/// What a job and the daemon share about one core.
#[derive(Clone, Copy)]
pub struct CoreSlot<'a> {
    memory: &'a SharedMemory,
    offset: usize,
}

impl<'a> CoreSlot<'a> {
    /// Who has the core.
    #[inline]
    pub fn word(self) -> CoreWord<'a> {
        CoreWord(self.memory.u64_at(self.offset + core_slot::WORD))
    }

    /// Job: its worker here keeps waiting for the CPU, which another program must be using.
    pub fn report_contested(self) {
        self.memory
            .u32_at(self.offset + core_slot::IS_CONTESTED)
            .store(1, Relaxed);
    }

    /// Daemon: whether the job has reported that since the last call.
    pub fn take_contested(self) -> bool {
        let word = self.memory.u32_at(self.offset + core_slot::IS_CONTESTED);
        word.load(Relaxed) != 0 && word.swap(0, Relaxed) != 0
    }

    /// The waste of this tenure.
    pub fn idle(self) -> IdleClock<'a> {
        IdleClock(self.memory.u64_at(self.offset + core_slot::IDLE))
    }

    /// When the job says that a worker first ran in this tenure, or zero. Check its range.
    pub fn started_at(self) -> u64 {
        self.start_word().load(Relaxed)
    }

    /// Daemon: clears [`Self::started_at`], before a grant or a promise.
    pub fn expect_start(self) {
        self.start_word().store(0, Relaxed);
    }

    /// Job: sets [`Self::started_at`], unless it is set.
    pub fn note_start(self, now: u64) {
        if self.started_at() == 0 {
            self.start_word().store(now, Relaxed);
        }
    }

    fn start_word(self) -> &'a AtomicU64 {
        self.memory.u64_at(self.offset + core_slot::STARTED_AT)
    }

    /// When the job says that it let the core go, in monotonic nanoseconds. Clamp it.
    pub fn released_at(self) -> u64 {
        self.memory
            .u64_at(self.offset + core_slot::RELEASED_AT)
            .load(Relaxed)
    }

    /// Job: sets [`Self::released_at`], before each offer.
    pub fn set_released_at(self, now: u64) {
        self.memory
            .u64_at(self.offset + core_slot::RELEASED_AT)
            .store(now, Relaxed);
    }
}

/// What a worker would do with a core. The more urgent sorts first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Wish {
    /// Resume a thread that only it can run, and that has been runnable since this time.
    Resume(u64),
    /// Start any thread that is queued.
    Start,
    /// Nothing: it has a core, or runs without one, or has ended.
    Nothing,
}

/// What a job and the daemon share about one worker.
#[derive(Clone, Copy)]
pub struct WorkerSlot<'a> {
    region: &'a Region,
    offset: usize,
}

impl<'a> WorkerSlot<'a> {
    fn u32(self, field: usize) -> &'a AtomicU32 {
        self.region.memory.u32_at(self.offset + field)
    }

    fn wish_word(self) -> &'a AtomicU64 {
        self.region.memory.u64_at(self.offset + worker_slot::WISH)
    }

    fn core(self, field: usize) -> Option<Core> {
        load_index(self.u32(field), self.region.shape.cores).map(Core)
    }

    /// Whether the worker sleeps.
    pub fn word(self) -> WorkerWord<'a> {
        WorkerWord(self.u32(worker_slot::WORD))
    }

    /// The thread id that the job gave, in the job's PID namespace. Verify it.
    pub fn tid(self) -> Tid {
        Tid(self.u32(worker_slot::TID).load(Relaxed).cast_signed())
    }

    /// Whether this is one of the application's own threads. Such a thread may be pinned only
    /// under a claim, because it unpins itself when it returns to the application.
    pub fn is_applications(self) -> bool {
        self.u32(worker_slot::IS_APPLICATIONS).load(Relaxed) != 0
    }

    /// What the worker would do with a core.
    pub fn wish(self) -> Wish {
        match self.wish_word().load(Relaxed) {
            0 => Wish::Nothing,
            1 => Wish::Start,
            since => Wish::Resume(since),
        }
    }

    /// Job: sets [`Self::wish`].
    pub fn set_wish(self, wish: Wish) {
        let word = match wish {
            Wish::Nothing => 0,
            Wish::Start => 1,
            Wish::Resume(since) => since.max(2),
        };
        self.wish_word().store(word, Relaxed);
    }

    /// The core that the worker last ran on: the paper's task history.
    pub fn last_core(self) -> Option<Core> {
        self.core(worker_slot::LAST_CORE)
    }

    /// Job: sets [`Self::last_core`].
    pub fn set_last_core(self, core: Option<Core>) {
        store_index(self.u32(worker_slot::LAST_CORE), core.map(|core| core.0));
    }

    /// The one core that the worker is pinned to, so that neither side pins it there again.
    pub fn pinned_to(self) -> Option<Core> {
        self.core(worker_slot::PINNED_TO)
    }

    /// Either side, whenever it changes the worker's affinity: sets [`Self::pinned_to`].
    pub fn set_pinned_to(self, core: Option<Core>) {
        store_index(self.u32(worker_slot::PINNED_TO), core.map(|core| core.0));
    }
}

/// Indexes are stored plus one, so that zeroed memory means none.
fn load_index(word: &AtomicU32, limit: u16) -> Option<u16> {
    let index = u16::try_from(word.load(Relaxed).checked_sub(1)?).ok()?;
    (index < limit).then_some(index)
}

fn store_index(word: &AtomicU32, index: Option<u16>) {
    word.store(index.map_or(0, |index| u32::from(index) + 1), Relaxed);
}
