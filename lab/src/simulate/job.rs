//! One job's workers, as the thread package keeps them.

use std::collections::VecDeque;

use minos_apps::{App, Phase};
use minos_policies::{Account, CoreId, Gaps, Time, Waiting, WorkerId};

use super::graph::{Graph, Thread};
use super::model::Model;

/// The worker of the application's own thread, which does all sequential work.
pub(super) const MAIN: WorkerId = WorkerId(0);

/// What one job of a mix computes.
#[derive(Clone, Copy)]
pub(crate) struct Program<'a> {
    /// There must be some.
    pub phases: &'a [Phase],
    pub repeat: usize,
    /// Whose cache penalties it pays. With none, it pays their mean.
    pub app: Option<App>,
}

impl Program<'_> {
    pub(super) fn work_ns(&self) -> f64 {
        let times = (self.phases.iter()).flat_map(|it| it.threads_ns.iter().chain([&it.serial_ns]));
        times.map(|&it| it as f64).sum::<f64>() * self.repeat as f64
    }
}

/// An entry of the ready queue.
#[derive(Clone, Copy)]
pub(super) enum Ready {
    /// A thread that is asleep on its worker. The core has to go to that worker.
    Worker(WorkerId),
    /// A suspended thread, which any worker can run.
    Thread(Thread),
}

#[derive(Clone, Copy, Default)]
pub(super) struct Worker {
    pub last_core: Option<CoreId>,
    /// Whether it is still there, busy or not.
    pub on_core: bool,
    /// When it last was.
    pub left_core: Time,
    pub thread: Option<Thread>,
    /// The cost of its last switch, which delays its next work.
    pub owed_ns: u64,
}

pub(super) struct Job<'a> {
    pub app: Option<App>,
    /// Whether its figures count. In a constant mix, one that starts before the others does not.
    pub is_counted: bool,
    pub graph: Graph<'a>,
    pub account: Account,
    workers: Vec<Worker>,
    pub ready: VecDeque<Ready>,
    /// When the oldest turns end, if threads are still ready then.
    pub turns_end: Option<Time>,
    /// Its cores that have no work, the last to run out on top.
    pub idle: Vec<CoreId>,
    /// How many of those it is willing to yield.
    pub willing: usize,
    pub busy: usize,
    /// When each idle gap that has not ended began, the latest on top.
    open_gaps: Vec<Time>,
    /// How many cores it last had work for.
    had_work_for: usize,
}

impl<'a> Job<'a> {
    pub fn new(app: Option<App>, graph: Graph<'a>, now: Time) -> Self {
        let main = Worker {
            thread: Some(graph.main_thread()),
            ..Worker::default()
        };
        Self {
            app,
            is_counted: true,
            graph,
            account: Account::new(now),
            workers: vec![main],
            ready: [Ready::Worker(MAIN)].into(),
            turns_end: None,
            idle: Vec::new(),
            willing: 0,
            busy: 0,
            open_gaps: Vec::new(),
            had_work_for: 0,
        }
    }

    /// Workers come into being when they are first named.
    pub fn worker(&mut self, id: WorkerId) -> &mut Worker {
        let index = id.0 as usize;
        if index >= self.workers.len() {
            self.workers.resize(index + 1, Worker::default());
        }
        &mut self.workers[index]
    }

    pub fn thread_of(&self, id: WorkerId) -> Option<Thread> {
        self.workers.get(id.0 as usize)?.thread
    }

    /// The idle gaps that end now, on a machine of `cores`. One begins when the job has work for a
    /// core less, and ends when it has work for one more.
    pub fn ended_gaps(&mut self, now: Time, cores: usize) -> Option<Gaps> {
        let work = (self.busy + self.unserved()).min(cores);
        let before = std::mem::replace(&mut self.had_work_for, work);
        let open = (self.open_gaps.len() + before).saturating_sub(work);
        let mut gaps = None::<Gaps>;
        for &start in self.open_gaps.iter().skip(open) {
            gaps.get_or_insert_default().add(now.since(start));
        }
        self.open_gaps.resize(open, now);
        gaps
    }

    /// The ready threads and queued tasks.
    pub fn unserved(&self) -> usize {
        self.ready.len() + self.graph.queued()
    }

    /// A core counts until the job is willing to yield it.
    pub fn demand(&self) -> usize {
        self.busy + self.idle.len() - self.willing + self.unserved()
    }

    /// Workers with no core, as the daemon ranks them: those with a thread, the longest waiting
    /// first, and then the others by index, without end.
    pub fn off_core(&self, model: Model) -> impl Iterator<Item = Waiting> {
        let worker = |id: WorkerId| self.workers.get(id.0 as usize).copied().unwrap_or_default();
        let ready = self.ready.iter().filter_map(|it| match *it {
            Ready::Worker(id) => Some(id),
            Ready::Thread(_) => None,
        });
        // Empty unless the model asks for it.
        let mut by_age = Vec::new();
        if model.wakes_longest_asleep {
            by_age.extend((0..self.workers.len() as u32).map(WorkerId));
            by_age.sort_by_key(|&id| worker(id).left_core);
        }
        let by_index = (by_age.len() as u32..).map(WorkerId);
        let asleep = by_age.into_iter().chain(by_index).filter(move |&id| {
            let worker = worker(id);
            !worker.on_core && worker.thread.is_none()
        });
        ready.chain(asleep).map(move |id| Waiting {
            worker: id,
            last_core: worker(id).last_core,
            has_thread: worker(id).thread.is_some() || model.sleepers_have_work,
        })
    }

    /// Those of them that could use a core, on a machine of `cores`.
    pub fn waiting(&self, cores: usize, model: Model) -> impl Iterator<Item = Waiting> {
        let held = self.busy + self.idle.len();
        let count = match self.unserved() {
            0 => 0,
            _ => self.workers.len().max(self.demand().min(cores)) - held,
        };
        self.off_core(model).take(count)
    }
}
