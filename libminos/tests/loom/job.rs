//! A job under test: its scheduler, the monitor's steps, and a record of who runs where.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::Arc;

use loom::thread::JoinHandle;

use crate::cores::{Cause, Link, Scheduler, Settings, Status};
use crate::kernel::{Kernel, Wait};
use crate::runner::{Runner, Thread};
use crate::{Core, Phase};

pub struct Cores(pub usize);
pub struct Workers(pub usize);
pub struct Preemptions(pub usize);

/// Checks `scenario` with up to `preemptions`, on a job that begins with idle cores and workers.
/// Interleavings are tried from its call of [`loom::explore`], and it must leave nothing running.
pub fn check(
    Cores(cores): Cores,
    Workers(workers): Workers,
    Preemptions(preemptions): Preemptions,
    scenario: impl Fn(&Rc<Job>) + Send + Sync + 'static,
) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound.get_or_insert(preemptions);
    builder.expect_explicit_explore = true;
    builder.max_branches = 5_000;
    builder.check(move || {
        let job = Rc::new(Job::new(cores));
        job.scheduler.change(|state| state.hire_up_to(workers));
        job.hire_if_rung();
        scenario(&job);
        job.end();
    });
}

pub struct Job {
    pub scheduler: Scheduler<Thread>,
    pub link: Arc<Link>,
    pub kernel: Rc<Kernel>,
    cores: Vec<Occupancy>,
    started: RefCell<Vec<&'static str>>,
}

#[derive(Default)]
struct Occupancy {
    occupant: Cell<Option<&'static str>>,
    /// Loom fails the model if one use of the core is not ordered before the next.
    uses: loom::cell::Cell<()>,
}

impl Job {
    fn new(cores: usize) -> Self {
        let kernel = Rc::new(Kernel::default());
        let link = Link::new(kernel.clone(), cores);
        let scheduler = Scheduler::new(Settings::default(), link).unwrap();
        let link = scheduler.state().link().clone();
        Self {
            scheduler,
            link,
            kernel,
            cores: Vec::from_iter((0..cores).map(|_| Occupancy::default())),
            started: RefCell::default(),
        }
    }

    /// Runs `body` on a kernel thread that is no worker.
    pub fn spawn<T: 'static>(
        self: &Rc<Self>,
        body: impl FnOnce(&Rc<Self>) -> T + 'static,
    ) -> JoinHandle<T> {
        let job = self.clone();
        self.kernel.spawn(move || body(&job))
    }

    pub fn make_ready(&self, name: &'static str, body: impl FnOnce(&Runner) + 'static) {
        let body = Box::new(body);
        (self.scheduler).make_ready(Thread { name, body }, Cause::Woken);
    }

    /// Queues a task, which is called "task" and computes.
    pub fn submit(&self) {
        let queued = self.scheduler.tasks.submit();
        self.scheduler.announce(queued, true);
    }

    /// Runs a thread until it computes or parks.
    pub fn start(&self, name: &'static str, body: impl FnOnce(&Runner) + 'static) {
        self.make_ready(name, body);
        self.settle();
    }

    /// Ends [`Runner::compute`] for a thread that has to be in it.
    pub fn proceed(&self, name: &'static str) {
        let is_computing = self.kernel.wake(Wait::Computing(name));
        assert!(is_computing, "{name} is not running");
    }

    /// Lets these threads proceed one after the other, with no more interleavings tried.
    pub fn wind_up(&self, names: &[&'static str]) {
        loom::stop_exploring();
        for name in names {
            self.proceed(name);
            self.settle();
        }
    }

    /// Waits until nothing moves, and checks that the state and the cores' words agree.
    pub fn settle(&self) {
        self.kernel.wait_for_quiet();
        let state = self.scheduler.state();
        let mut seated = Vec::from_iter(state.members().filter_map(|it| match it {
            (worker, Status::Running(core), _) => Some((core, Some(worker))),
            _ => None,
        }));
        seated.sort();
        let words = self.link.region.cores();
        let busy = words.filter_map(|(core, slot)| {
            let word = slot.word().load();
            (word.phase() == Phase::Busy).then_some((core, word.worker()))
        });
        assert_eq!(seated, Vec::from_iter(busy));
    }

    /// Monitor: starts the workers that it has been rung for.
    pub fn hire_if_rung(self: &Rc<Self>) {
        if self.scheduler.alarm.take() {
            while let Some(worker) = { self.scheduler.state().begin_hiring() } {
                self.spawn(move |job| Runner::work(job, worker));
            }
        }
        self.settle();
    }

    /// Monitor: has seen nothing waiting, and sleeps until it is told otherwise.
    pub fn slow_monitor(&self) {
        self.scheduler.set_monitor_slow(true);
        self.scheduler.alarm.take();
    }

    /// Monitor: ends turns, if it has been told that something waits.
    pub fn start_quantum_if_hurried(&self) {
        let scheduler = &self.scheduler;
        if scheduler.alarm.take() {
            // Its look at the workers comes first.
            scheduler.rebalance();
            scheduler.change(|state| state.start_quantum(scheduler.searching()));
        }
    }

    fn end(&self) {
        assert!(self.scheduler.state().is_at_rest(), "a thread is stranded");
        assert!(self.scheduler.tasks.is_empty(), "a task is stranded");
        while self.scheduler.change(|state| state.dismiss_idle_worker()) {
            self.settle();
        }
    }

    pub fn occupy(&self, core: Core, name: &'static str) {
        let Occupancy { occupant, uses } = &self.cores[core.index()];
        let other = occupant.replace(Some(name));
        assert_eq!(other, None, "{name} runs on a core that is in use");
        uses.set(());
    }

    pub fn vacate(&self, core: Core) {
        self.cores[core.index()].uses.set(());
        self.step_aside(core);
    }

    /// For a thread that goes on running, and so is not ordered before the core's next user.
    pub fn step_aside(&self, core: Core) {
        self.cores[core.index()].occupant.set(None);
    }

    /// Who is on a core now, in alphabetical order.
    pub fn running(&self) -> Vec<&'static str> {
        let mut names = Vec::from_iter(self.cores.iter().filter_map(|it| it.occupant.get()));
        names.sort_unstable();
        names
    }

    pub fn note_start(&self, name: &'static str) {
        self.started.borrow_mut().push(name);
    }

    /// Every thread that has been taken from a queue, in that order.
    pub fn started(&self) -> Vec<&'static str> {
        self.started.borrow().clone()
    }
}
