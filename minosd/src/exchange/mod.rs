//! Where cores change hands: the allocator's decisions, carried out on the jobs' regions.
//!
//! The allocator says who should have each core, at once. A core's [`Desk`] says who does have it.
//! Each [`Exchange::step`] tells the allocator what the jobs have done, lets it decide, and moves
//! the desks towards its decisions.

mod adapt;
mod admit;
mod audit;
mod busy;
mod commands;
mod foreign;
mod journal;
mod losses;
mod meter;
mod observe;
mod reconfigure;
mod report;
mod transfer;
mod waits;
#[cfg(test)]
mod waits_tests;

use std::io;
use std::os::fd::OwnedFd;

use minos_host::{Cpu, futex};
use minos_policies::{Action, Allocator, CoreId, Event, JobId, Rule, Successor, Time, Waiting};
use minos_protocol::{Belfry, Board, Core, Shape, Wish, Worker};

use crate::config::Plan;
use crate::job::Job;
use crate::limits;
use commands::Commands;
use foreign::Foreign;
use journal::Journal;
use losses::Loss;
pub(crate) use waits::Waits;

/// Between looks for stopped jobs while some job is short of cores, in nanoseconds.
const VITALS_PERIOD: u64 = 20_000_000;

/// How often one step starts over because the jobs have moved on, before clients get a turn.
const PASSES: usize = 3;

/// A job's place in the table, which a later job may reuse.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Slot(pub u16);

impl Slot {
    fn id(self) -> JobId {
        JobId(self.0.into())
    }

    fn of(job: JobId) -> Self {
        Self(job.0 as u16)
    }
}

fn core_id(core: Core) -> CoreId {
    CoreId(core.0.into())
}

/// What is true of one core.
#[derive(Clone, Copy, Default)]
struct Desk {
    tenure: Option<Tenure>,
    promise: Option<Promise>,
    /// Set while the core is being taken from its holder: when the holder's grace ends.
    deadline: Option<u64>,
    /// The worker that the allocator chose for its next tenure.
    incoming: Option<Worker>,
    /// Why the allocator last assigned it, or named the successor who has it.
    rule: Option<Rule>,
}

/// One job's time on a core.
#[derive(Clone, Copy)]
struct Tenure {
    job: Slot,
    since: u64,
    rule: Option<Rule>,
    passage: Passage,
    /// Its first worker had last run on this core.
    has_affinity: bool,
    /// The observer has room for it.
    is_logged: bool,
    loss: Loss,
    // As the allocator was last told.
    worker: Option<Worker>,
    is_willing: bool,
}

/// How a core came to its holder.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Passage {
    /// Through the daemon.
    Granted,
    /// Straight from a worker that was asked to leave.
    Revoked,
    /// Straight from a worker that left unasked.
    Yielded,
}

/// A sleeping worker that the core's holder may wake directly.
#[derive(Clone, Copy)]
struct Promise {
    job: Slot,
    worker: Worker,
    has_affinity: bool,
    /// Why it was made.
    rule: Option<Rule>,
}

pub(crate) struct Exchange {
    plan: Plan,
    allocator: Allocator,
    shape: Shape,
    board: Board,
    pub board_fd: OwnedFd,
    pub belfry_fd: OwnedFd,
    can_name_successors: bool,
    desks: Vec<Desk>,
    jobs: Vec<Option<Job>>,
    free_slots: Vec<Slot>,
    commands: Commands,
    foreign: Foreign,
    admitted: u64,
    log: limits::Bucket,
    /// Jobs whose demand the next step must read.
    to_read: Vec<Slot>,
    published_asking: u32,
    /// The jobs whose teams spin.
    spinners: Vec<Slot>,
    /// The last step ran out of passes, so another is due at once.
    is_behind: bool,
    next_vitals: Option<u64>,
    /// Kept only while somebody traces.
    journal: Option<Journal>,
    pub meter: meter::Meter,
    scratch: Scratch,
}

/// Kept between steps, so that a step allocates nothing.
#[derive(Default)]
struct Scratch {
    actions: Vec<Action>,
    successors: Vec<Successor>,
    wanted: Vec<Option<(Slot, Worker, Rule)>>,
    ranked: Vec<(bool, Wish, Worker)>,
    waiting: Vec<Waiting>,
    reserved: Vec<(Slot, Worker)>,
    contested: Vec<Core>,
}

impl Exchange {
    pub fn new(plan: Plan) -> io::Result<Self> {
        let shape = Shape::for_cores(plan.cpus.len());
        let (board, board_fd) = Board::create()?;
        let mut exchange = Self {
            allocator: Allocator::with_topology(plan.policy, plan.topology.clone(), plan.settings),
            desks: vec![Desk::default(); plan.cpus.len()],
            foreign: Foreign::new(plan.cpus.len()),
            plan,
            shape,
            board,
            board_fd,
            belfry_fd: Belfry::create(Belfry::bells_for(limits::JOBS, shape))?,
            can_name_successors: futex::can_wait_either(),
            jobs: Vec::new(),
            free_slots: Vec::new(),
            commands: Commands::default(),
            admitted: 0,
            log: Default::default(),
            to_read: Vec::new(),
            published_asking: 0,
            spinners: Vec::new(),
            is_behind: false,
            next_vitals: None,
            journal: None,
            meter: Default::default(),
            scratch: Scratch::default(),
        };
        exchange.weigh_users(std::iter::empty(), 0);
        Ok(exchange)
    }

    /// An exchange with no jobs, to take over from this one.
    pub fn successor(&self, plan: Plan) -> io::Result<Self> {
        Ok(Self {
            admitted: self.admitted,
            journal: self.journal.as_ref().map(|_| Journal::default()),
            ..Self::new(plan)?
        })
    }

    pub fn plan(&self) -> &Plan {
        &self.plan
    }

    /// By core.
    pub fn cpus(&self) -> &[Cpu] {
        &self.plan.cpus
    }

    pub fn job_count(&self) -> usize {
        self.jobs.len() - self.free_slots.len()
    }

    /// Every slot that may hold a job.
    pub fn slots(&self) -> impl Iterator<Item = Slot> + use<> {
        (0..self.jobs.len() as u16).map(Slot)
    }

    pub fn unpin(&mut self, slot: Slot) {
        if !self.plan.is_virtual {
            self.job_mut(slot).map(Job::unpin_all);
        }
    }

    pub fn job(&self, slot: Slot) -> Option<&Job> {
        self.jobs.get(usize::from(slot.0))?.as_ref()
    }

    fn job_mut(&mut self, slot: Slot) -> Option<&mut Job> {
        self.jobs.get_mut(usize::from(slot.0))?.as_mut()
    }

    fn cores(&self) -> impl Iterator<Item = Core> + use<> {
        (0..self.shape.cores).map(Core)
    }

    /// The CPU to pin a worker on `core` to, if workers are pinned.
    fn cpu(&self, core: Core) -> Option<Cpu> {
        (!self.plan.is_virtual).then(|| self.plan.cpus[core.index()])
    }

    fn record(&mut self, now: u64, event: Event<'_>) {
        self.allocator.record(Time(now), event);
    }

    /// The job in `slot` has rung. False if it rings too often.
    pub fn answer(&mut self, slot: Slot, now: u64) -> bool {
        let Some(job) = self.job_mut(slot) else {
            return true;
        };
        let is_welcome = job.rings.take(limits::RINGS, 1, now);
        job.region.doorbell().answer();
        job.has_rung = true;
        job.vitals.missed_beats = 0;
        if std::mem::take(&mut job.vitals.is_suspended) {
            self.introduce(slot, now);
        }
        self.to_read.push(slot);
        is_welcome
    }

    /// Brings the cores into line with the jobs' needs.
    pub fn step(&mut self, now: u64) {
        self.board.beat();
        if self.next_vitals.take_if(|due| *due <= now).is_some() {
            self.suspend_stopped_jobs(now);
        }
        self.is_behind = true;
        for _ in 0..PASSES {
            self.observe(now);
            self.withhold_busy_cores(now);
            self.move_trapped_workers(now);
            self.decide(now);
            let is_current = self.name_successors(now);
            let asking = if self.plan.policy.follows_demand() {
                self.allocator.asking() as u32
            } else {
                0
            };
            let before = std::mem::replace(&mut self.published_asking, asking);
            if before != asking {
                self.board.set_asking(asking);
            }
            // Cores offered while the board said zero came with no ring.
            if is_current && (before > 0 || asking == 0) {
                self.is_behind = false;
                break;
            }
        }
        self.note_missed_cores(now);
        self.spinners.retain(|slot| {
            let job = self.jobs[usize::from(slot.0)].as_ref();
            job.is_some_and(|it| it.region.is_spinning() && it.need > 1 && !it.vitals.is_suspended)
        });
        self.board.set_spinning(!self.spinners.is_empty());
        if self.allocator.asking() > 0 {
            self.next_vitals.get_or_insert(now + VITALS_PERIOD);
        }
    }

    /// When to step again if nobody rings.
    pub fn deadline(&self) -> Option<u64> {
        let graces = self.desks.iter().filter_map(|desk| desk.deadline);
        graces
            .chain(self.is_behind.then_some(0))
            .chain(self.next_vitals)
            .chain(self.foreign.deadline)
            .chain(self.allocator.next_deadline().map(|time| time.0))
            .min()
    }
}
