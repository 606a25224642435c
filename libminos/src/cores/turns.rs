//! Taking turns, when more threads want a core than the job has cores.

use minos_protocol::{Core, Worker, WorkerState};

use super::ready::{Cause, Entry};
use super::state::{State, Status};

/// What a worker of the pool that has no thread should do.
pub(crate) enum Next<T> {
    Resume(T),
    /// Start the task that has waited longest.
    OverdueTask,
    /// Start any task.
    AnyTask,
    /// Give the core up.
    Leave,
}

impl<T> State<T> {
    /// Takes the head of the ready queue for `worker`.
    pub(super) fn next_for(&mut self, worker: Worker) -> Next<T> {
        // The daemon may be giving a worker a core already.
        let is_asleep = |it| self.link.worker(it).word().load() == WorkerState::Asleep;
        let mut rank = 0;
        loop {
            match self.ready.get(rank) {
                None if self.loose[0].is_empty() => return Next::AnyTask,
                Some(&Entry::Worker(other)) if !is_asleep(other) => rank += 1,
                None | Some(Entry::Worker(_)) => return Next::Leave,
                Some(_) => break,
            }
        }
        self.start_turn(worker);
        match self.ready.remove(rank) {
            Some(Entry::Thread(thread)) => Next::Resume(thread),
            _ => {
                self.ready.continue_tasks_turn();
                Next::OverdueTask
            }
        }
    }

    /// Gives the core of `worker` to the head of the ready queue, if that can take it.
    pub(super) fn make_way(&mut self, worker: Worker, core: Core, status: Status) -> bool {
        let has_passed = self.pass_to_ready(worker, core);
        if has_passed {
            self.set_status(worker, status);
        }
        has_passed
    }

    /// Monitor: takes the core of a worker that reaches no scheduling point. It runs on without one.
    pub fn take_core(&mut self, worker: Worker) -> bool {
        let core = self.usable_core(worker);
        core.is_some_and(|core| self.make_way(worker, core, Status::Loose))
    }

    /// Monitor: `worker` runs, and has no core.
    pub fn set_loose(&mut self, worker: Worker) {
        self.set_status(worker, Status::Loose);
    }

    /// Monitor: the turn that `worker` has been asked to end, if any.
    pub fn overrun_turn(&self, worker: Worker) -> Option<u64> {
        let record = &self.records[worker.index()];
        record.is_turn_over.then_some(record.turn)
    }

    /// Monitor: how many threads per core are computing and have no core.
    pub fn surplus(&self) -> usize {
        (self.ready.preempted() + self.loose[0].len()).div_ceil(self.running.max(1))
    }

    pub fn give_tasks_a_turn(&mut self) {
        self.ready.push_tasks();
    }

    /// Monitor: ends the oldest turns, one for each entry that `searching` workers leave waiting.
    pub fn start_quantum(&mut self, searching: usize) {
        self.ready.start_quantum();
        let waiting = self.ready.len().saturating_sub(searching + self.waking);
        if waiting == 0 {
            return;
        }
        self.hire_up_to((waiting - waiting.min(self.ready_workers.len())).min(1));
        let mut turns = Vec::from_iter(self.active().filter_map(|worker| {
            let record = &self.records[worker.index()];
            let core = self.usable_core(worker).filter(|_| !record.is_waking)?;
            Some((record.turn, worker, core))
        }));
        turns.sort_unstable();
        for (_, worker, core) in turns.into_iter().take(waiting) {
            let is_outside = self.member(worker).is_some_and(|it| it.is_outside());
            if !(is_outside && self.take_core(worker)) {
                self.records[worker.index()].is_turn_over = true;
                self.link.core(core).word().flag(worker);
            }
        }
    }

    /// The application's thread at the head of the queue, unless it has just had a turn.
    pub(super) fn waiting_caller(&self) -> Option<Worker> {
        match self.ready.get(0) {
            Some(&Entry::Worker(worker))
                if self.status(worker) != Status::Ready(Cause::Preempted) =>
            {
                self.is_applications(worker).then_some(worker)
            }
            _ => None,
        }
    }

    /// Gives `to` the core of an application's thread that is between calls. The turn goes on, so
    /// that such threads cannot keep a core among themselves.
    pub(super) fn take_over_for(&mut self, to: Worker) -> bool {
        let is_outside = |&worker: &Worker| {
            !self.records[worker.index()].is_turn_over
                && self.member(worker).is_some_and(|it| it.is_outside())
        };
        let mut outside = self.running_applications.iter().copied().filter(is_outside);
        let Some((from, core)) = outside.find_map(|it| Some((it, self.usable_core(it)?))) else {
            return false;
        };
        let has_passed = self.pass(from, core, to);
        if has_passed {
            self.records[to.index()].turn = self.records[from.index()].turn;
            self.set_status(from, Status::Loose);
        }
        has_passed
    }
}
