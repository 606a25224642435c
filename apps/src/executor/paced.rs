//! Running an application on the calling thread, at the pace of a hook.

use std::ops::ControlFlow;
use std::panic::{self, AssertUnwindSafe};
use std::path::Path;
use std::sync::Mutex;

use super::Executor;
use super::peers::Serial;
use crate::problem::Problem;
use crate::{App, memory};

/// Runs `app` at its default size over and over, calling `hook` at each checkpoint until it breaks.
///
/// Every call does the same work between the same two checkpoints. Fails if memory is short.
pub fn run_paced(app: App, hook: impl FnMut() -> ControlFlow<()> + Send) -> Result<(), String> {
    let available = memory::available_bytes(Path::new("/"));
    let problem = Problem::new(app, app.default_size(), 1, available);
    let problem = problem.map_err(|error| format!("{app} {error}"))?;
    let executor = Paced(Mutex::new(hook));
    loop {
        match panic::catch_unwind(AssertUnwindSafe(|| problem.run(&executor))) {
            Ok(checksum) => _ = std::hint::black_box(checksum),
            Err(payload) if payload.is::<Stopped>() => return Ok(()),
            Err(payload) => panic::resume_unwind(payload),
        }
    }
}

/// Unwinds out of an application, which has no other way to end early.
struct Stopped;

struct Paced<H>(Mutex<H>);

impl<H: FnMut() -> ControlFlow<()> + Send> Executor for Paced<H> {
    type Lock<T: Send> = Mutex<T>;

    fn for_each<T: Send>(&self, items: &mut [T], thread: impl Fn(&mut T) + Sync) {
        Serial.for_each(items, thread);
    }

    fn wavefront<T: Send>(
        &self,
        rows: &mut [T],
        columns: &mut [T],
        thread: impl Fn(&mut T, &mut T) + Sync,
    ) {
        Serial.wavefront(rows, columns, thread);
    }

    fn lock<T: Send>(&self, value: T) -> Mutex<T> {
        Mutex::new(value)
    }

    fn critical<T: Send, R>(&self, lock: &Mutex<T>, section: impl FnOnce(&mut T) -> R) -> R {
        section(&mut lock.lock().expect("a panic ends the only thread"))
    }

    fn checkpoint(&self) {
        if self.critical(&self.0, |hook| hook()).is_break() {
            panic::resume_unwind(Box::new(Stopped));
        }
    }
}
