//! What a job does with the cores that it holds.

use minos_policies::{CoreId, Distance, Event, JobId, WorkerId};

use super::{Engine, Holding, State};
use crate::simulate::graph::Next;
use crate::simulate::job::MAIN;

impl Engine<'_> {
    /// The thread or the yield delay on `core` has ended.
    pub(super) fn attend_to(&mut self, core: CoreId) {
        let now = self.now;
        let holding = *self.holding(core);
        if holding.state != State::Busy {
            self.enter(core, State::Willing);
            return self.settle(holding.job);
        }
        let job = self.job(holding.job);
        let thread = job.worker(holding.worker).thread.take();
        match job.graph.finish(thread.expect("a busy core has a thread")) {
            Next::End => return self.end_job(holding.job),
            Next::Threads => {}
            Next::Main(thread) => {
                let main = job.worker(MAIN);
                main.thread = Some(thread);
                match main.last_core.filter(|_| main.on_core) {
                    Some(own) if own != core => self.find_work(own),
                    Some(_) => {}
                    None => job.suspended.push_front((MAIN, now)),
                }
            }
        }
        self.find_work(core);
        self.settle(holding.job);
    }

    /// Puts the job's idle cores to any work that it has, and tells the allocator what it needs.
    pub(super) fn settle(&mut self, id: JobId) {
        while let job = self.job(id)
            && job.graph.queued() + job.suspended.len() > 0
            && let Some(&core) = job.idle.last()
        {
            self.find_work(core);
        }
        self.state_demand(id);
    }

    /// Runs the worker's own thread, gives a suspended worker its turn, starts a thread, or idles.
    pub(super) fn find_work(&mut self, core: CoreId) {
        let Holding {
            job: id, worker, ..
        } = *self.holding(core);
        let (now, turn) = (self.now, self.setup.turn());
        let job = self.job(id);
        if job.worker(worker).thread.is_none() {
            match job.suspended.front() {
                Some(&(next, since)) if job.graph.queued() == 0 || now.since(since) >= turn => {
                    self.unseat(core);
                    self.seat(core, next);
                }
                _ => job.worker(worker).thread = job.graph.start_thread(),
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
        job.suspended.retain(|&(it, _)| it != id);
        let worker = job.worker(id);
        worker.on_core = true;
        let returns = worker.last_core.replace(core) == Some(core);
        worker.owed_ns = match before.filter(|_| returns) {
            Some(user) if user == (owner, id, app) => costs.path_ns,
            Some((_, _, other)) => costs.with_affinity_ns(app, other),
            None => costs.without_affinity_ns(app, distance),
        };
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
        worker.on_core = false;
        if let (Some(thread), Some(left_ns)) = (&mut worker.thread, left_ns) {
            thread.left_ns = thread.left_ns.min(left_ns);
            job.suspended.push_back((id, now));
        }
    }
}
