//! The record of what each of a job's workers is doing.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use crossbeam::deque::Stealer;
use minos_host::{CpuSet, Tid, clock};
use minos_protocol::{Core, Phase, Wish, Worker};

use super::Link;
use super::balance::Errands;
use super::gaps::OpenGaps;
use crate::pool::Settings;
use crate::threads::{Mailbox, RawDeque, Task};

/// Past this many workers beyond its cores, a job's blocking calls stop taking one each.
const CROWD: usize = 256;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    /// Started by the pool, for this place in the roster.
    Hired(Worker),
    /// One of the application's own kernel threads.
    Guest,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Standing {
    /// On this core.
    Seated(Core),
    /// Asleep, with a thread to resume since this time.
    Ready(u64),
    /// Asleep, and able to start any thread.
    Idle,
    /// A guest that is asleep until one of its threads is woken.
    Waiting,
    /// Running without a core. It queues for one at its next scheduling point.
    Loose,
    /// Found waiting in the kernel, and relieved of its core.
    Blocked,
    /// In a blocking call that it announced.
    Lending,
    /// No kernel thread, or none yet.
    Vacant,
}

impl Standing {
    fn wish(self) -> Wish {
        match self {
            Self::Ready(since) => Wish::Resume(since),
            Self::Idle => Wish::Start,
            _ => Wish::Nothing,
        }
    }

    pub fn is_asleep(self) -> bool {
        matches!(self, Self::Ready(_) | Self::Idle | Self::Waiting)
    }
}

/// The kernel thread behind a worker.
pub(super) struct Member {
    pub tid: Tid,
    pub is_guest: bool,
    /// A guest's affinity, if that is not simply the job's.
    pub own_cpus: Option<CpuSet>,
    pub mailbox: Arc<Mailbox>,
    pub deque: Stealer<Task>,
}

struct Place {
    standing: Standing,
    member: Option<Member>,
    /// Left by the last member, because thieves know it already.
    deque: Option<RawDeque>,
    /// Seated to start a thread, and not yet looking for one.
    is_waking: bool,
}

/// The lists have room for every worker and core, so that giving a core up allocates nothing.
pub(crate) struct Roster {
    pub(super) link: Arc<Link>,
    places: Vec<Place>,
    vacant: Vec<Worker>,
    /// Longest waiting first.
    pub(super) ready: VecDeque<Worker>,
    /// Most recently used last.
    pub(super) idle: Vec<Worker>,
    pub(super) loose: Vec<Worker>,
    pub(super) seated: usize,
    pub(super) waking: usize,
    /// Cores that the job held with no worker on them. The daemon may have taken some since.
    pub(super) willing: Vec<Core>,
    /// Workers that the steward is to start, and those that it has started that have not enrolled.
    pub(super) to_hire: usize,
    pub(super) starting: usize,
    /// The roster's share of the queues' appetite.
    pub(super) appetite: usize,
    /// The job handed a core over without ringing, so the daemon's idea of its needs is stale.
    pub(super) owes_ring: bool,
    pub(super) is_steward_dozing: bool,
    pub(super) is_closing: bool,
    pub(super) errands: Errands,
    pub(super) gaps: OpenGaps,
    has_been_pinned: bool,
    critical: Option<Worker>,
    /// The last ready worker to be seated was the critical one, ahead of its turn.
    has_jumped_queue: bool,
}

impl Roster {
    pub fn new(link: Link) -> Self {
        let mut roster = Self {
            link: Arc::new(link),
            places: Vec::new(),
            vacant: Vec::new(),
            ready: VecDeque::new(),
            idle: Vec::new(),
            loose: Vec::new(),
            seated: 0,
            waking: 0,
            willing: Vec::new(),
            to_hire: 0,
            starting: 0,
            appetite: 0,
            owes_ring: false,
            is_steward_dozing: false,
            is_closing: false,
            errands: Errands::default(),
            gaps: OpenGaps::default(),
            has_been_pinned: false,
            critical: None,
            has_jumped_queue: false,
        };
        roster.find_willing_cores();
        roster
    }

    pub fn link(&self) -> &Arc<Link> {
        &self.link
    }

    pub fn close(&mut self) {
        self.is_closing = true;
    }

    pub fn is_crowded(&self) -> bool {
        self.places.len() - self.vacant.len() - self.idle.len() > self.link.max_cores + CROWD
    }

    pub fn set_critical(&mut self, worker: Worker) {
        self.critical = Some(worker);
        self.link.region.set_critical(self.critical);
    }

    /// The critical worker, if it is ready. It never goes first twice running, so nobody starves.
    pub(super) fn favourite(&self) -> Option<Worker> {
        let is_ready = |&worker: &Worker| matches!(self.standing(worker), Standing::Ready(_));
        self.critical
            .filter(|it| !self.has_jumped_queue && is_ready(it))
    }

    /// Has a sleeping worker queue for a core.
    pub fn rouse(&mut self, worker: Worker) {
        if matches!(self.standing(worker), Standing::Idle | Standing::Waiting) {
            self.set_standing(worker, Standing::Ready(clock::now()));
        }
    }

    pub(super) fn len(&self) -> usize {
        self.places.len()
    }

    pub(super) fn standing(&self, worker: Worker) -> Standing {
        self.places
            .get(worker.index())
            .map_or(Standing::Vacant, |place| place.standing)
    }

    pub(super) fn member(&self, worker: Worker) -> Option<&Member> {
        self.places.get(worker.index())?.member.as_ref()
    }

    pub(super) fn members(&self) -> impl Iterator<Item = (Worker, Standing, &Member)> {
        let places = (0..).map(Worker).zip(&self.places);
        places.filter_map(|(worker, place)| Some((worker, place.standing, place.member.as_ref()?)))
    }

    /// Keeps the lists, the counts and the region in step with the change.
    pub(super) fn set_standing(&mut self, worker: Worker, standing: Standing) {
        let place = &mut self.places[worker.index()];
        let before = std::mem::replace(&mut place.standing, standing);
        self.waking -= usize::from(std::mem::take(&mut place.is_waking));
        match before {
            Standing::Seated(_) => self.seated -= 1,
            Standing::Ready(_) => {
                self.has_jumped_queue =
                    self.critical == Some(worker) && self.ready.front() != Some(&worker);
                self.ready.retain(|&other| other != worker);
            }
            Standing::Idle => remove(&mut self.idle, worker),
            Standing::Loose => remove(&mut self.loose, worker),
            _ => {}
        }
        let slot = self.link.worker(worker);
        let falls_asleep = standing.is_asleep() && !before.is_asleep();
        if falls_asleep && let Some(bell) = self.link.bell(worker) {
            bell.listen();
        }
        slot.set_wish(standing.wish());
        match standing {
            Standing::Seated(core) => {
                self.seated += 1;
                slot.set_last_core(Some(core));
            }
            Standing::Ready(_) => self.ready.push_back(worker),
            Standing::Idle => self.idle.push(worker),
            Standing::Loose => self.loose.push(worker),
            _ => {}
        }
        if falls_asleep {
            slot.word().fall_asleep();
        }
    }

    pub(super) fn mark_waking(&mut self, worker: Worker) {
        self.places[worker.index()].is_waking = true;
        self.waking += 1;
    }

    /// A place for a new worker, unless the region is full.
    pub(super) fn reserve(&mut self) -> Option<Worker> {
        if let Some(worker) = self.vacant.pop() {
            return Some(worker);
        }
        let worker = Worker(self.places.len() as u16);
        self.link.region.worker(worker)?;
        let standing = Standing::Vacant;
        self.places.push(Place {
            standing,
            member: None,
            deque: None,
            is_waking: false,
        });
        let len = self.places.len();
        self.ready.reserve(len - self.ready.len());
        self.idle.reserve(len - self.idle.len());
        self.loose.reserve(len - self.loose.len());
        Some(worker)
    }

    /// Gives back a place that was reserved and is vacant.
    pub(super) fn release(&mut self, worker: Worker) {
        self.vacant.push(worker);
    }

    /// The deque that goes with a reserved place, if it has one.
    pub(super) fn take_deque(&mut self, worker: Worker) -> Option<RawDeque> {
        self.places[worker.index()].deque.take()
    }

    /// Fills a reserved place.
    pub(super) fn enrol(&mut self, worker: Worker, member: Member) {
        self.link
            .region
            .register(worker, member.tid, member.is_guest);
        self.places[worker.index()].member = Some(member);
    }

    pub(super) fn resign(&mut self, worker: Worker, deque: RawDeque) {
        let place = &mut self.places[worker.index()];
        (place.member, place.deque) = (None, Some(deque));
        self.release(worker);
    }

    /// Lists the cores that the job holds with no worker on them.
    pub(super) fn find_willing_cores(&mut self) {
        self.gaps.reset(self.link.region.shape().cores.into());
        self.willing.clear();
        self.willing.reserve(self.link.region.shape().cores.into());
        let cores = self.link.region.cores();
        let willing = cores.filter(|(_, slot)| slot.word().load().phase() == Phase::Willing);
        self.willing.extend(willing.map(|(core, _)| core));
    }

    /// Moves the job to `link`. Running workers find out at their next scheduling point, and
    /// sleeping ones go back to sleep in the new region.
    pub(super) fn relink(&mut self, link: Link, settings: &Settings) {
        let old = std::mem::replace(&mut self.link, Arc::new(link));
        self.has_been_pinned |= old.pins();
        self.link.region.set_critical(self.critical);
        for (_, slot) in old.region.cores() {
            slot.word().seize();
        }
        for worker in (0..self.places.len() as u16).map(Worker) {
            let Some(member) = self.member(worker) else {
                continue;
            };
            self.link
                .region
                .register(worker, member.tid, member.is_guest);
            old.worker(worker).word().recall();
            // A daemon that was stopped in the middle of a hand-off may pin a worker at any later time.
            // Between calls, a guest's affinity is the application's own.
            if self.has_been_pinned && !member.mailbox.is_outside.load(Ordering::Relaxed) {
                old.unpin(worker, member.tid, member.own_cpus.as_ref(), settings);
            }
            match self.standing(worker) {
                Standing::Seated(_) => self.set_standing(worker, Standing::Loose),
                standing if standing.is_asleep() => {
                    self.link.bell(worker).inspect(|bell| bell.listen());
                    self.link.worker(worker).set_wish(standing.wish());
                    self.link.worker(worker).word().fall_asleep();
                }
                _ => {}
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
