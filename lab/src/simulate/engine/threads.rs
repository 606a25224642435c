//! What a job does with the cores that it holds, as `libminos` does it.

use std::ops::Range;

use minos_policies::{CoreId, Distance, Event, JobId, WorkerId};

use super::{Alarm, Engine, Holding, State};
use crate::simulate::graph::{Next, Thread};
use crate::simulate::job::{MAIN, Ready};

/// An assumption: the work between two scheduling points.
const PIECE_NS: Range<i64> = 100_000..300_000;

impl Engine<'_> {
    /// The thread or the yield delay on `core` has run out.
    pub(super) fn attend_to(&mut self, core: CoreId) {
        let holding = *self.holding(core);
        if holding.state != State::Busy {
            self.enter(core, State::Willing);
            return self.settle(holding.job);
        }
        if let Some(extra_ns) = self.core(core).refill_ns.take() {
            let job = holding.job;
            self.record(Event::Refilled { job, extra_ns });
        }
        let job = self.job(holding.job);
        let thread = job.worker(holding.worker).thread.take();
        match job.graph.advance(thread.expect("a busy core has a thread")) {
            Next::End => return self.end_job(holding.job),
            Next::Section(thread) => {
                job.worker(holding.worker).thread = Some(thread);
                return self.work_for(core, thread.left_ns);
            }
            Next::Threads { woken: None } => {}
            Next::Threads { woken: Some(it) } => job.ready.push_front(Ready::Thread(it)),
            Next::Main(thread) => {
                let main = job.worker(MAIN);
                main.thread = Some(thread);
                match main.last_core.filter(|_| main.on_core) {
                    Some(own) if own != core => self.find_work(own),
                    Some(_) => {}
                    None => job.ready.push_front(Ready::Worker(MAIN)),
                }
            }
        }
        self.find_work(core);
        self.settle(holding.job);
    }

    /// Puts the job's idle cores to any work that it has, and tells the allocator what it needs.
    pub(super) fn settle(&mut self, id: JobId) {
        while let job = self.job(id)
            && job.unserved() > 0
            && let Some(&core) = job.idle.last()
        {
            self.find_work(core);
        }
        let (now, turn) = (self.now, self.setup.model.turn);
        let job = self.job(id);
        if job.turns_end.is_none() && !job.ready.is_empty() && job.busy > 0 {
            job.turns_end = turn.and_then(|turn| now.after(turn));
            if let Some(due) = job.turns_end {
                self.set_alarm(due, Alarm::Turns(id));
            }
        }
        self.state_demand(id);
    }

    /// Ends the job's oldest turns, one for each thread that is ready.
    pub(super) fn end_turns(&mut self, id: JobId) {
        let mut turns = Vec::from_iter((0..).zip(&self.cores).filter_map(|(core, it)| {
            let (core, holding) = (CoreId(core), it.holding.filter(|it| it.job == id)?);
            let left_ns = self.work_left(core)?;
            // One that is still refilling its cache goes on, or dear switches would stop all work.
            let thread = self.jobs[id.0 as usize].thread_of(holding.worker)?;
            (left_ns < thread.left_ns).then_some((holding.since, core, left_ns))
        }));
        turns.sort_unstable();
        turns.truncate(self.job(id).ready.len());
        for (_, core, left_ns) in turns {
            let worker = self.holding(core).worker;
            let job = self.job(id);
            let thread = job.worker(worker).thread.take();
            let mut thread = thread.expect("a busy core has a thread");
            (thread.left_ns, thread.last_core) = (left_ns, Some(core));
            job.ready.push_back(Ready::Thread(thread));
            self.find_work(core);
        }
        self.settle(id);
    }

    /// Runs the worker's own thread, or the head of the ready queue, or a new task, or idles.
    pub(super) fn find_work(&mut self, core: CoreId) {
        let Holding {
            job: id, worker, ..
        } = *self.holding(core);
        let resumes_first = self.setup.model.resumes_before_tasks;
        let job = self.job(id);
        if job.worker(worker).thread.is_none() {
            let may_resume = resumes_first || job.graph.queued() == 0;
            match job.ready.pop_front_if(|_| may_resume) {
                Some(Ready::Worker(next)) => {
                    self.unseat(core);
                    self.seat(core, next);
                }
                Some(Ready::Thread(thread)) => self.resume(core, thread),
                None => job.worker(worker).thread = job.graph.start_thread(),
            }
        }
        let worker = self.holding(core).worker;
        let worker = self.job(id).worker(worker);
        if let Some(thread) = worker.thread {
            let owed_ns = std::mem::take(&mut worker.owed_ns);
            self.enter(core, State::Busy);
            self.work_for(core, owed_ns + thread.left_ns);
        } else if let delay = self.allocator.yield_delay(id)
            && !delay.is_zero()
        {
            self.enter(core, State::Idle);
            self.schedule(core, delay.as_nanos().try_into().unwrap_or(u64::MAX));
        } else {
            self.enter(core, State::Willing);
        }
    }

    /// The fast switch costs no path. A thread that lost its turn has its data to fetch.
    fn resume(&mut self, core: CoreId, mut thread: Thread) {
        let Holding { job, worker, .. } = *self.holding(core);
        let (app, costs) = (self.job(job).app, &self.setup.costs);
        let has_moved = thread.last_core.is_some_and(|last| last != core);
        let penalty_ns =
            thread
                .last_core
                .take()
                .map_or(0, |last| match self.topology.distance(last, core) {
                    Distance::Same => costs.with_affinity_ns(app, app),
                    distance => costs.without_affinity_ns(app, distance),
                });
        let worker = self.job(job).worker(worker);
        worker.owed_ns = worker.owed_ns.max(penalty_ns);
        worker.thread = Some(thread);
        self.time_refill(core, has_moved.then_some(penalty_ns));
    }

    /// A job times a thread that was interrupted and has moved, against its next piece of work.
    fn time_refill(&mut self, core: CoreId, penalty_ns: Option<u64>) {
        let error_ns = self.noise.i64(PIECE_NS) - self.noise.i64(PIECE_NS);
        self.core(core).refill_ns = penalty_ns.map(|it| it.cast_signed() + error_ns);
    }

    fn enter(&mut self, core: CoreId, state: State) {
        self.book(core);
        let holding = self.holding(core);
        let (id, before) = (holding.job, std::mem::replace(&mut holding.state, state));
        let job = self.job(id);
        if state == State::Busy {
            job.busy += 1;
            self.busy += 1;
        } else {
            job.idle.push(core);
            job.willing += usize::from(state == State::Willing);
        }
        self.pace_sibling(core);
        // Later actions of the same decision may already have given the core to another job.
        if self.allocator.owner(core) == Some(id) {
            match (before, state) {
                (_, State::Willing) => self.record(Event::WillingToYield { core }),
                (State::Willing, _) => self.record(Event::Reclaimed { core }),
                _ => {}
            }
        }
    }

    /// Switches `core` to a worker of its job, which pays the path and its cache penalty.
    pub(super) fn seat(&mut self, core: CoreId, id: WorkerId) {
        let costs = &self.setup.costs;
        let holding = self.holding(core);
        holding.worker = id;
        let owner = holding.job;
        let app = self.job(owner).app;
        let before = self.core(core).last_user.replace((owner, id, app));
        let job = &mut self.jobs[owner.0 as usize];
        // A new worker's data is where the main thread left it.
        let data = job.worker(id).last_core.or(job.worker(MAIN).last_core);
        let distance = data.map_or(Distance::Cache, |it| self.topology.distance(it, core));
        (job.ready).retain(|it| !matches!(*it, Ready::Worker(it) if it == id));
        let worker = job.worker(id);
        worker.on_core = true;
        let returns = worker.last_core.replace(core) == Some(core);
        let penalty_ns = match before.filter(|_| returns) {
            Some(user) if user == (owner, id, app) => 0,
            Some((_, _, other)) => costs.with_affinity_ns(app, other),
            None => costs.without_affinity_ns(app, distance),
        };
        worker.owed_ns = costs.path_ns + penalty_ns;
        let was_interrupted = worker.thread.is_some_and(|it| it.last_core.is_some());
        self.time_refill(core, (was_interrupted && !returns).then_some(penalty_ns));
        if self.allocator.owner(core) == Some(owner) {
            self.record(Event::Running { core, worker: id });
        }
    }

    /// Takes the worker off `core`, with whatever is left of its thread.
    pub(super) fn unseat(&mut self, core: CoreId) {
        let Holding {
            job, worker: id, ..
        } = *self.holding(core);
        let (now, left_ns) = (self.now, self.work_left(core));
        let job = self.job(job);
        let worker = job.worker(id);
        (worker.on_core, worker.left_core) = (false, now);
        if let (Some(thread), Some(left_ns)) = (&mut worker.thread, left_ns) {
            (thread.left_ns, thread.last_core) = (thread.left_ns.min(left_ns), Some(core));
            job.ready.push_back(Ready::Worker(id));
        }
    }
}
