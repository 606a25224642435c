//! One job's workers, as the thread package keeps them.

use std::collections::VecDeque;

use minos_apps::App;
use minos_policies::{Account, CoreId, Gaps, Time, Waiting, WorkerId};

use super::graph::{Graph, Thread};

/// The worker of the application's own thread, which does all sequential work.
pub(super) const MAIN: WorkerId = WorkerId(0);

#[derive(Clone, Copy, Default)]
pub(super) struct Worker {
    pub last_core: Option<CoreId>,
    /// Whether it is still there, busy or not.
    pub on_core: bool,
    /// A started thread never changes worker.
    pub thread: Option<Thread>,
    /// The cost of its last switch, which delays its next work.
    pub owed_ns: u64,
}

pub(super) struct Job<'a> {
    pub app: App,
    pub graph: Graph<'a>,
    pub account: Account,
    workers: Vec<Worker>,
    /// Workers that have a started thread and no core, most critical first, and since when.
    pub suspended: VecDeque<(WorkerId, Time)>,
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
    pub fn new(app: App, graph: Graph<'a>, now: Time) -> Self {
        let main = Worker {
            thread: Some(graph.main_thread()),
            ..Worker::default()
        };
        Self {
            app,
            graph,
            account: Account::new(now),
            workers: vec![main],
            suspended: [(MAIN, now)].into(),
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

    /// The idle gaps that end now, on a machine of `cores`. One begins when the job has work for a
    /// core less, and ends when it has work for one more.
    pub fn ended_gaps(&mut self, now: Time, cores: usize) -> Option<Gaps> {
        let work = (self.busy + self.suspended.len() + self.graph.queued()).min(cores);
        let before = std::mem::replace(&mut self.had_work_for, work);
        let open = (self.open_gaps.len() + before).saturating_sub(work);
        let mut gaps = None::<Gaps>;
        for &start in self.open_gaps.iter().skip(open) {
            gaps.get_or_insert_default().add(now.since(start));
        }
        self.open_gaps.resize(open, now);
        gaps
    }

    /// A core counts until the job is willing to yield it.
    pub fn demand(&self) -> usize {
        self.busy + self.idle.len() - self.willing + self.suspended.len() + self.graph.queued()
    }

    /// Workers with no core: those with a started thread, then the others by index, without end.
    pub fn off_core(&self) -> impl Iterator<Item = Waiting> {
        let worker = |id: WorkerId| self.workers.get(id.0 as usize).copied().unwrap_or_default();
        let asleep = (0..).map(WorkerId).filter(move |&id| {
            let worker = worker(id);
            !worker.on_core && worker.thread.is_none()
        });
        let ids = self.suspended.iter().map(|&(id, _)| id).chain(asleep);
        ids.map(move |id| Waiting {
            worker: id,
            last_core: worker(id).last_core,
        })
    }

    /// Those of them that have useful work, on a machine of `cores`.
    pub fn waiting(&self, cores: usize) -> impl Iterator<Item = Waiting> {
        let held = self.busy + self.idle.len();
        let count = match self.graph.queued() {
            0 => self.suspended.len(),
            // Any sleeping worker could take a queued thread.
            _ => self.workers.len().max(self.demand()).min(cores) - held,
        };
        self.off_core().take(count)
    }
}
