//! A worker, making the calls that `src/threads` makes. Its threads are closures, with no stacks.

use std::cell::Cell;
use std::rc::Rc;

use crate::cores::{Cause, Look, Next, Owner, Seat, Sight};
use crate::job::Job;
use crate::signal::Signal;
use crate::{Core, Worker};

pub struct Thread {
    pub name: &'static str,
    pub body: Box<dyn FnOnce(&Runner)>,
}

/// What a resident thread parks on.
#[derive(Default)]
pub struct Parker {
    signal: Signal,
    worker: Cell<Option<Worker>>,
}

impl Parker {
    pub fn unpark(&self, job: &Job) {
        if self.signal.raise() {
            let worker = self.worker.get().unwrap();
            job.scheduler.wake_worker(worker, Cause::Woken);
        }
    }
}

pub struct Runner {
    job: Rc<Job>,
    seat: Seat,
    name: Cell<&'static str>,
    core: Cell<Option<Core>>,
}

impl Runner {
    fn enrol(job: &Rc<Job>, owner: Owner) -> Self {
        Self {
            job: job.clone(),
            seat: Seat::enrol(&job.scheduler, owner).unwrap(),
            name: Cell::new(""),
            core: Cell::new(None),
        }
    }

    /// The life of one of the pool's workers.
    pub fn work(job: &Rc<Job>, worker: Worker) {
        let runner = Self::enrol(job, Owner::Pool(worker));
        while let Some(Thread { name, body }) = runner.find_work() {
            job.note_start(name);
            runner.name.set(name);
            runner.take_core();
            body(&runner);
            runner.leave_core();
        }
        runner.seat.resign(&job.scheduler);
    }

    /// The life of an application's thread, which makes one call and then computes outside it.
    pub fn visit(job: &Rc<Job>, name: &'static str, call: impl FnOnce(&Self)) {
        let runner = Self::enrol(job, Owner::Application);
        runner.name.set(name);
        runner.seat.begin_call();
        runner.checkpoint();
        job.note_start(name);
        call(&runner);
        job.step_aside(runner.core.take().unwrap());
        runner.seat.end_call(&job.scheduler);
        runner.compute();
        runner.seat.resign(&job.scheduler);
    }

    fn find_work(&self) -> Option<Thread> {
        let at_once = Sight {
            now: None,
            sees_queue: true,
            is_fresh: false,
        };
        match self.look(at_once) {
            Look::Found(thread) => Some(thread),
            _ => self.seat.search(&self.job.scheduler, |it| self.look(it)),
        }
    }

    /// Finding nothing ends the spin. Only the last look of a longer one could matter.
    fn look(&self, sight: Sight) -> Look<Thread> {
        let scheduler = &self.job.scheduler;
        let next = match sight.sees_queue {
            true => self.seat.next(scheduler, sight.is_fresh),
            false => Next::AnyTask,
        };
        match next {
            Next::Resume(thread) => Look::Found(thread),
            Next::AnyTask | Next::OverdueTask if scheduler.tasks.take() => Look::Found(Thread {
                name: "task",
                body: Box::new(Self::compute),
            }),
            _ => Look::Leave,
        }
    }

    fn take_core(&self) {
        let (name, core) = (self.name.get(), self.seat.believed_core());
        let core = core.unwrap_or_else(|| panic!("{name} runs without a core"));
        self.job.occupy(core, name);
        self.core.set(Some(core));
    }

    /// The thread stops counting as the occupant of its core.
    pub fn leave_core(&self) {
        self.core.take().inspect(|&core| self.job.vacate(core));
    }

    /// Keeps the core, and reaches no scheduling point, until [`Job::proceed`].
    pub fn compute(&self) {
        self.job.kernel.compute(self.name.get());
    }

    /// A resident thread's scheduling point.
    pub fn checkpoint(&self) {
        if !self.seat.is_undisturbed() {
            self.leave_core();
            self.seat.check_in(&self.job.scheduler, false, false);
            self.take_core();
        }
    }

    /// A carried thread's scheduling point, which the `rest` of the thread follows.
    pub fn checkpoint_then(&self, rest: impl FnOnce(&Self) + 'static) {
        if !self.seat.is_undisturbed() {
            self.leave_core();
            if self.seat.check_in(&self.job.scheduler, false, true) {
                let (name, body) = (self.name.get(), Box::new(rest));
                return (self.seat).requeue(&self.job.scheduler, Thread { name, body });
            }
            self.take_core();
        }
        rest(self);
    }

    /// Parks a resident thread.
    pub fn park(&self, Parker { signal, worker }: &Parker) {
        worker.set(Some(self.seat.worker));
        self.leave_core();
        self.seat.park(&self.job.scheduler, || signal.sleep());
        self.take_core();
        assert!(signal.take(), "the thread runs, and nobody has woken it");
    }
}
