//! Kernel threads and futexes. It knows when every thread sleeps, so that a lost wake-up fails an
//! assertion that says what is left waiting.
//!
//! Its own records are plain cells, which loom does not see. So they order nothing between threads.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use loom::thread::{self, JoinHandle, Thread, ThreadId};

use crate::Worker;
use crate::sync::Ordering::{Acquire, Relaxed, Release};
use crate::sync::{AtomicBool, AtomicU32};

#[derive(Clone, Copy, PartialEq)]
pub enum Wait {
    Futex(Worker),
    /// Stands for a thread of this name that computes until the model says otherwise.
    Computing(&'static str),
}

#[derive(Default)]
pub struct Kernel {
    /// Not counting the model's main thread.
    awake: Cell<usize>,
    sleepers: RefCell<Vec<(Wait, Thread)>>,
    observer: Cell<Option<Thread>>,
    marks: RefCell<Vec<(ThreadId, Rc<AtomicBool>)>>,
}

impl Kernel {
    pub fn spawn<T: 'static>(self: &Rc<Self>, body: impl FnOnce() -> T + 'static) -> JoinHandle<T> {
        self.awake.update(|awake| awake + 1);
        let (kernel, mark) = (self.clone(), Rc::new(AtomicBool::new(false)));
        thread::spawn(move || {
            let id = thread::current().id();
            kernel.marks.borrow_mut().push((id, mark));
            let result = body();
            kernel.leave_mark();
            kernel.stop();
            result
        })
    }

    /// Shows what the caller has done to the main thread alone, as the passing of time would.
    fn leave_mark(&self) {
        let (marks, id) = (self.marks.borrow().clone(), thread::current().id());
        let (_, mark) = marks.iter().find(|it| it.0 == id).unwrap();
        mark.store(true, Release);
    }

    fn stop(&self) {
        self.awake.update(|awake| awake - 1);
        if self.awake.get() == 0 {
            self.observer.take().inspect(|it| it.unpark());
        }
    }

    /// Main thread: waits until every other sleeps or has ended.
    pub fn wait_for_quiet(&self) {
        if self.awake.get() > 0 {
            self.observer.set(Some(thread::current()));
            thread::park();
        }
        let marks = self.marks.borrow().clone();
        for (_, mark) in marks {
            mark.fetch_or(false, Acquire);
        }
    }

    pub fn compute(&self, name: &'static str) {
        self.leave_mark();
        self.sleep(Wait::Computing(name));
    }

    fn sleep(&self, wait: Wait) {
        self.sleepers.borrow_mut().push((wait, thread::current()));
        self.stop();
        thread::park();
    }

    /// False if nobody sleeps there.
    pub fn wake(&self, wait: Wait) -> bool {
        let mut sleepers = self.sleepers.borrow_mut();
        let Some(index) = sleepers.iter().position(|it| it.0 == wait) else {
            return false;
        };
        self.awake.update(|awake| awake + 1);
        sleepers.remove(index).1.unpark();
        true
    }

    pub fn futex_wait(&self, worker: Worker, word: &AtomicU32, expected: u32) {
        self.leave_mark();
        // Unlike a load, this reads the latest value, as the kernel does.
        if word.fetch_add(0, Relaxed) == expected {
            self.sleep(Wait::Futex(worker));
        }
    }

    pub fn futex_wake(&self, worker: Worker, word: &AtomicU32) {
        // Lets loom put the wake-up off until the worker sleeps for another reason.
        word.load(Relaxed);
        self.wake(Wait::Futex(worker));
    }
}
