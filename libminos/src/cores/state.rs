//! The record of what each of a job's workers is doing.

use std::collections::VecDeque;
use std::sync::Arc;

use minos_host::{CpuSet, Tid, clock};
use minos_protocol::{Bell, Core, Phase, Wish, Worker};
use smallvec::SmallVec;

use super::gaps::OpenGaps;
use super::link::{Link, MAX_WORKERS};
use super::presence::Presence;
use super::ready::{Cause, Entry, ReadyQueue};
use super::settings::Settings;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Owner {
    /// Started by the monitor, under this number.
    Pool(Worker),
    /// One of the application's own kernel threads.
    Application,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Status {
    /// On this core.
    Running(Core),
    /// Running without a core. It queues for one at its next scheduling point.
    Loose,
    /// Without a core, and taken to be waiting in the kernel until it is seen to run.
    Blocked,
    /// Without a core, inside `blocking`.
    Lending,
    /// Asleep, and in the ready queue.
    Ready(Cause),
    /// Asleep until its thread is woken.
    Parked,
    /// Asleep, with no thread.
    Idle,
    /// No kernel thread, or none yet, or one that is ending.
    Vacant,
}

impl Status {
    pub(super) fn is_asleep(self) -> bool {
        matches!(self, Self::Ready(_) | Self::Parked | Self::Idle)
    }
}

/// The kernel thread that a worker is.
pub(crate) struct Member {
    pub tid: Tid,
    pub is_applications: bool,
    /// The affinity that the application gave it, if that is not simply the job's.
    pub own_cpus: Option<CpuSet>,
    pub presence: Arc<Presence>,
}

impl Member {
    pub fn is_outside(&self) -> bool {
        self.presence.is_outside()
    }
}

pub(super) struct Record {
    pub status: Status,
    pub member: Option<Member>,
    /// While it runs: which of the job's cores that is, counting from zero.
    pub core_number: usize,
    /// When its thread got the core, as a count of the job's turns.
    pub turn: u64,
    /// It has been asked to make way at its next scheduling point.
    pub is_turn_over: bool,
    /// Given a core in order to look for work, and not yet looking.
    pub is_waking: bool,
}

/// The system calls that a change calls for. They are made once the state is unlocked, because
/// whoever they wake will want it.
#[derive(Default)]
pub(super) struct Deferred {
    pub wake: SmallVec<[Worker; 16]>,
    pub successor: Option<(Bell, Core)>,
    pub has_offered: bool,
    pub ring_daemon: bool,
    pub ring_monitor: bool,
}

/// The lists have room for every worker and core, so that giving a core up allocates nothing.
pub(crate) struct State<T> {
    pub(super) link: Arc<Link>,
    pub(super) records: Vec<Record>,
    vacant: Vec<Worker>,
    pub(super) ready: ReadyQueue<T>,
    /// The workers in the ready queue, longest waiting first.
    pub(super) ready_workers: VecDeque<Worker>,
    /// Most recently used last.
    pub(super) idle: Vec<Worker>,
    /// The pool's loose workers, and the application's.
    pub(super) loose: [Vec<Worker>; 2],
    pub(super) running_applications: Vec<Worker>,
    pub(super) running: usize,
    pub(super) waking: usize,
    /// The most cores that the job chooses to use.
    pub(super) limit: usize,
    /// By core number.
    seated: Vec<Option<Worker>>,
    /// Numbers of cores that are below some number in use, and are not in use.
    unused_numbers: Vec<usize>,
    pub(super) turns: u64,
    /// Cores that the job held with no worker on them. The daemon may have taken some since.
    pub(super) willing: Vec<Core>,
    /// Workers that the monitor is to start, and those that it has started that have not enrolled.
    pub(super) to_hire: usize,
    starting: usize,
    /// The state's share of the tasks' appetite.
    pub(super) appetite: usize,
    /// The job handed a core over without ringing, so the daemon's idea of its needs is stale.
    pub(super) owes_ring: bool,
    pub is_monitor_dozing: bool,
    pub(super) deferred: Deferred,
    pub(super) gaps: OpenGaps,
    has_been_pinned: bool,
    critical: Option<Worker>,
}

impl<T> State<T> {
    pub(super) fn new(link: Link) -> Self {
        let mut state = Self {
            link: Arc::new(link),
            records: Vec::new(),
            vacant: Vec::new(),
            ready: ReadyQueue::new(),
            ready_workers: VecDeque::new(),
            idle: Vec::new(),
            loose: Default::default(),
            running_applications: Vec::new(),
            running: 0,
            waking: 0,
            limit: usize::MAX,
            seated: Vec::new(),
            unused_numbers: Vec::new(),
            turns: 0,
            willing: Vec::new(),
            to_hire: 0,
            starting: 0,
            appetite: 0,
            owes_ring: false,
            is_monitor_dozing: false,
            deferred: Deferred::default(),
            gaps: OpenGaps::default(),
            has_been_pinned: false,
            critical: None,
        };
        state.find_willing_cores();
        state
    }

    pub fn link(&self) -> &Arc<Link> {
        &self.link
    }

    pub fn status(&self, worker: Worker) -> Status {
        self.records[worker.index()].status
    }

    pub fn member(&self, worker: Worker) -> Option<&Member> {
        self.records.get(worker.index())?.member.as_ref()
    }

    pub fn members(&self) -> impl Iterator<Item = (Worker, Status, &Member)> {
        let records = (0..).map(Worker).zip(&self.records);
        records.filter_map(|(worker, it)| Some((worker, it.status, it.member.as_ref()?)))
    }

    /// The workers that run, with a core or without.
    pub fn active(&self) -> impl Iterator<Item = Worker> {
        let seated = self.seated.iter().flatten();
        seated.chain(self.loose.iter().flatten()).copied()
    }

    pub(super) fn is_applications(&self, worker: Worker) -> bool {
        self.member(worker).is_some_and(|it| it.is_applications)
    }

    /// Whether any worker runs, with a core or without.
    pub fn is_active(&self) -> bool {
        self.running + self.loose[0].len() + self.loose[1].len() > 0
    }

    pub fn has_cores(&self) -> bool {
        self.running > 0
    }

    pub fn has_loose_threads(&self) -> bool {
        self.loose.iter().any(|it| !it.is_empty())
    }

    pub fn cores(&self) -> usize {
        self.running
    }

    /// Whether threads that could use a core have none, and none is on its way.
    pub fn is_short(&self) -> bool {
        self.ready.threads() + self.loose[0].len() > self.waking
    }

    pub fn has_ready(&self) -> bool {
        self.ready.len() > 0
    }

    pub fn idle_workers(&self) -> usize {
        self.idle.len()
    }

    /// Whether no thread has a worker or wants one.
    pub fn is_at_rest(&self) -> bool {
        self.records.len() == self.vacant.len() + self.idle.len() && !self.has_ready()
    }

    /// Tells the daemon whose last core the job would like back (the paper's rule A.2).
    pub fn set_critical(&mut self, worker: Worker) {
        self.critical = Some(worker);
        self.link.region.set_critical(self.critical);
    }

    /// Tells the daemon that another program is using the CPU of `core`.
    pub fn report_contested(&mut self, core: Core) {
        self.link.core(core).report_contested();
        self.deferred.ring_daemon = true;
    }

    /// Keeps the lists, the counts and the region in step with the change.
    pub(super) fn set_status(&mut self, worker: Worker, status: Status) {
        let side = usize::from(self.is_applications(worker));
        let record = &mut self.records[worker.index()];
        let before = std::mem::replace(&mut record.status, status);
        self.waking -= usize::from(std::mem::take(&mut record.is_waking));
        match before {
            Status::Running(_) => {
                self.running -= 1;
                self.seated[record.core_number] = None;
                self.unused_numbers.push(record.core_number);
                if side == 1 {
                    remove(&mut self.running_applications, worker);
                }
            }
            Status::Ready(_) => {
                self.ready.remove_worker(worker);
                let rank = self.ready_workers.iter().position(|&it| it == worker);
                rank.and_then(|rank| self.ready_workers.remove(rank));
            }
            Status::Idle => remove(&mut self.idle, worker),
            Status::Loose => remove(&mut self.loose[side], worker),
            _ => {}
        }
        match status {
            Status::Running(core) => {
                record.core_number = self.unused_numbers.pop().unwrap_or(self.running);
                match self.seated.get_mut(record.core_number) {
                    Some(place) => *place = Some(worker),
                    None => self.seated.push(Some(worker)),
                }
                self.running += 1;
                if side == 1 {
                    self.running_applications.push(worker);
                }
                self.link.worker(worker).set_last_core(Some(core));
                self.start_turn(worker);
            }
            Status::Ready(cause) => {
                self.ready.push(Entry::Worker(worker), cause);
                self.ready_workers.push_back(worker);
            }
            Status::Idle => self.idle.push(worker),
            Status::Loose => self.loose[side].push(worker),
            _ => {}
        }
        self.show_status(worker, status.is_asleep() && !before.is_asleep());
    }

    /// Tells the daemon what `worker` would do with a core.
    fn show_status(&self, worker: Worker, falls_asleep: bool) {
        let slot = self.link.worker(worker);
        if falls_asleep && let Some(bell) = self.link.bell(worker) {
            bell.listen();
        }
        slot.set_wish(match self.status(worker) {
            Status::Ready(_) => Wish::Resume(clock::now()),
            Status::Idle => Wish::Start,
            _ => Wish::Nothing,
        });
        if falls_asleep {
            slot.word().fall_asleep();
        }
    }

    pub(super) fn start_turn(&mut self, worker: Worker) {
        self.turns += 1;
        let record = &mut self.records[worker.index()];
        (record.turn, record.is_turn_over) = (self.turns, false);
    }

    /// Has the monitor start workers until `idle` are to be had.
    pub fn hire_up_to(&mut self, idle: usize) {
        let missing = idle.saturating_sub(self.idle.len() + self.starting + self.to_hire);
        self.to_hire += missing;
        self.deferred.ring_monitor |= missing > 0;
    }

    /// Monitor: the number of a worker to start, if one is wanted and there is room.
    pub fn begin_hiring(&mut self) -> Option<Worker> {
        let worker = (self.to_hire > 0).then(|| self.reserve()).flatten()?;
        self.to_hire -= 1;
        self.starting += 1;
        Some(worker)
    }

    /// Monitor: that worker could not be started. The next rebalancing asks again, if need be.
    pub fn cancel_hiring(&mut self, worker: Worker) {
        (self.to_hire, self.starting) = (0, self.starting - 1);
        self.vacant.push(worker);
    }

    /// Monitor: ends the worker that has been idle longest. False if there is none to be had.
    pub fn dismiss_idle_worker(&mut self) -> bool {
        let link = self.link.clone();
        let mut idle = self.idle.iter();
        let claimed = idle.find_map(|&it| Some((it, link.worker(it).word().claim()?)));
        let Some((worker, claim)) = claimed else {
            return false;
        };
        self.set_status(worker, Status::Vacant);
        claim.dismiss();
        link.wake(worker);
        true
    }

    pub(super) fn reserve(&mut self) -> Option<Worker> {
        if let Some(worker) = self.vacant.pop() {
            return Some(worker);
        }
        let worker = Worker(self.records.len() as u16);
        if worker.0 == MAX_WORKERS {
            return None;
        }
        self.records.push(Record {
            status: Status::Vacant,
            member: None,
            core_number: 0,
            turn: 0,
            is_turn_over: false,
            is_waking: false,
        });
        let len = self.records.len();
        self.ready.reserve(len);
        self.ready_workers.reserve(len);
        self.seated.reserve(len);
        self.unused_numbers.reserve(len);
        let [pool, application] = &mut self.loose;
        for list in [
            &mut self.idle,
            &mut self.running_applications,
            pool,
            application,
        ] {
            list.reserve(len);
        }
        Some(worker)
    }

    /// Fills a reserved place.
    pub(super) fn enrol(&mut self, worker: Worker, member: Member) {
        self.starting -= usize::from(!member.is_applications);
        self.link
            .register(worker, member.tid, member.is_applications);
        self.records[worker.index()].member = Some(member);
        self.set_status(worker, Status::Blocked);
    }

    pub(super) fn resign(&mut self, worker: Worker) {
        self.records[worker.index()].member = None;
        self.vacant.push(worker);
    }

    /// Lists the cores that the job holds with no worker on them.
    pub fn find_willing_cores(&mut self) {
        self.gaps.reset(self.link.region.shape().cores.into());
        self.willing.clear();
        self.willing.reserve(self.link.region.shape().cores.into());
        let cores = self.link.region.cores();
        let willing = cores.filter(|(_, slot)| slot.word().load().phase() == Phase::Willing);
        self.willing.extend(willing.map(|(core, _)| core));
    }

    /// Moves the job to `link`. Running workers find out at their next scheduling point, and
    /// sleeping ones go back to sleep in the new region.
    pub fn relink(&mut self, link: Link, settings: &Settings) {
        let old = std::mem::replace(&mut self.link, Arc::new(link));
        self.has_been_pinned |= old.pins();
        self.limit = usize::MAX;
        self.link.region.set_critical(self.critical);
        for (_, slot) in old.region.cores() {
            slot.word().seize();
        }
        for worker in (0..self.records.len() as u16).map(Worker) {
            let Some(member) = self.member(worker) else {
                continue;
            };
            self.link
                .register(worker, member.tid, member.is_applications);
            old.worker(worker).word().recall();
            // A daemon that was stopped in the middle of a hand-off may pin a worker at any later time.
            // Between calls, the affinity of an application's thread is its own.
            if self.has_been_pinned && !member.is_outside() {
                old.unpin(worker, member.tid, member.own_cpus.as_ref(), settings);
            }
            match self.status(worker) {
                Status::Running(_) => self.set_status(worker, Status::Loose),
                status => self.show_status(worker, status.is_asleep()),
            }
            old.wake(worker);
        }
        self.find_willing_cores();
    }
}

/// Searches from the end, where the most recent are.
pub(super) fn remove<T: PartialEq>(list: &mut Vec<T>, item: T) {
    if let Some(index) = list.iter().rposition(|other| *other == item) {
        list.remove(index);
    }
}
