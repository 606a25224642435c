//! The thread package with no daemon, on one core and on many.
#![forbid(unsafe_code)]

mod fork_join;
mod graph;
mod loops;
mod runtimes;
mod spawn;
mod sync;
mod turns;
mod waiting;

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use minos::{Builder, Runtime};

/// Only a test that hangs waits this long.
const PATIENCE: Duration = Duration::from_secs(60);

const SIZES: [usize; 3] = [1, 2, 16];

fn runtime(cores: usize) -> Runtime {
    Builder::new()
        .standalone()
        .max_cores(cores)
        .build()
        .unwrap()
}

/// Runs `test` on a kernel thread of its own, so that a deadlock fails the test.
fn within_deadline(place: String, test: impl FnOnce() + Send + 'static) {
    let (alive, ended) = mpsc::channel::<()>();
    let thread = thread::Builder::new().name(place.clone()).spawn(move || {
        let _alive = alive;
        test();
    });
    let outcome = ended.recv_timeout(PATIENCE);
    assert_ne!(outcome, Err(RecvTimeoutError::Timeout), "hangs {place}");
    thread
        .unwrap()
        .join()
        .unwrap_or_else(|panic| resume_unwind(panic));
}

/// Gives `test` each number of cores in turn.
fn for_each_size(test: fn(usize)) {
    for cores in SIZES {
        within_deadline(format!("on {cores} cores"), move || test(cores));
    }
}

/// Runs `test` on the application's own thread.
fn on_cores(cores: usize, test: fn()) {
    let place = format!("on the caller's thread, on {cores} cores");
    within_deadline(place, move || runtime(cores).run(test));
}

fn on_any_cores(test: fn()) {
    SIZES.into_iter().for_each(|cores| on_cores(cores, test));
}

/// Runs `test` on each number of cores: on the application's own thread, and on a spawned one,
/// since the one stays on its kernel thread and the other need not.
fn everywhere(test: fn()) {
    on_any_cores(test);
    for cores in SIZES {
        let place = format!("on a spawned thread, on {cores} cores");
        within_deadline(place, move || {
            let outcome = runtime(cores).run(|| minos::spawn(test).join());
            outcome.unwrap_or_else(|panic| resume_unwind(panic));
        });
    }
}

/// Runs `body` on `count` threads, giving each its number.
fn threads(count: usize, body: impl Fn(usize) + Sync) {
    let body = &body;
    minos::scope(|s| (0..count).for_each(|number| s.spawn(move |_| body(number))));
}

fn yield_until(condition: impl Fn() -> bool) {
    while !condition() {
        minos::yield_now();
    }
}

/// Panics without printing anything.
fn fail(cause: &'static str) {
    resume_unwind(Box::new(cause))
}

/// What `body` gave to [`fail`].
fn cause_of_panic<T>(body: impl FnOnce() -> T) -> &'static str {
    let panic = catch_unwind(AssertUnwindSafe(body)).err();
    *panic.expect("it panics").downcast().unwrap()
}
