//! An executor that runs threads one at a time, and notes their graph and CPU times.

use std::io;
use std::path::Path;
use std::sync::Mutex;
use std::time::Duration;

use nix::time::ClockId;
use serde::{Deserialize, Serialize};

use super::Executor;
use crate::App;
use crate::memory::available_bytes;
use crate::problem::Problem;

/// One run of an application, as a simulator needs it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Trace {
    /// What ran.
    pub app: App,
    /// Its `--size`.
    pub size: usize,
    /// Each begins when the one before it has ended.
    pub phases: Vec<Phase>,
}

/// Sequential work by the main thread, then threads that end in a barrier.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Phase {
    /// The CPU time of the sequential work.
    pub serial_ns: u64,
    /// The CPU time of each thread. The work after the last barrier has none.
    pub threads_ns: Vec<u64>,
    /// Set for a wavefront, whose threads are listed row by row. Each of them waits for the one
    /// above it and the one to its left.
    pub columns: Option<usize>,
}

impl Trace {
    /// Runs `app` on the calling thread. Fails if `size` is out of range or too large for memory.
    pub fn record(app: App, size: usize, seed: u64) -> io::Result<Self> {
        let problem = Problem::new(app, size, seed, available_bytes(Path::new("/")))
            .map_err(|error| io::Error::other(format!("{app}'s size {size} {error}")))?;
        let recorder = Recorder(Mutex::new(Notes {
            last_barrier: CLOCK.now()?.into(),
            phases: Vec::new(),
        }));
        problem.run(&recorder);
        recorder.phase(None, Vec::new);
        let phases = recorder.0.into_inner().expect(UNPOISONED).phases;
        Ok(Self { app, size, phases })
    }
}

/// Stands still while another process has the CPU.
const CLOCK: ClockId = ClockId::CLOCK_THREAD_CPUTIME_ID;
const UNPOISONED: &str = "a panic ends the recording";

fn cpu_time() -> Duration {
    CLOCK.now().expect("the clock has been read before").into()
}

fn nanos_since(start: Duration) -> u64 {
    cpu_time().saturating_sub(start).as_nanos() as u64
}

fn timed(thread: impl FnOnce()) -> u64 {
    let start = cpu_time();
    thread();
    nanos_since(start)
}

struct Recorder(Mutex<Notes>);

struct Notes {
    last_barrier: Duration,
    phases: Vec<Phase>,
}

impl Recorder {
    fn phase(&self, columns: Option<usize>, threads: impl FnOnce() -> Vec<u64>) {
        let mut notes = self.0.lock().expect(UNPOISONED);
        let serial_ns = nanos_since(notes.last_barrier);
        notes.phases.push(Phase {
            serial_ns,
            threads_ns: threads(),
            columns,
        });
        notes.last_barrier = cpu_time();
    }
}

impl Executor for Recorder {
    type Lock<T: Send> = Mutex<T>;

    fn for_each<T: Send>(&self, items: &mut [T], thread: impl Fn(&mut T) + Sync) {
        let times = items.iter_mut().map(|item| timed(|| thread(item)));
        self.phase(None, || times.collect());
    }

    fn wavefront<T: Send>(
        &self,
        rows: &mut [T],
        columns: &mut [T],
        thread: impl Fn(&mut T, &mut T) + Sync,
    ) {
        self.phase(Some(columns.len()), || {
            let mut times = Vec::new();
            for row in rows {
                times.extend((columns.iter_mut()).map(|column| timed(|| thread(row, column))));
            }
            times
        });
    }

    fn lock<T: Send>(&self, value: T) -> Mutex<T> {
        Mutex::new(value)
    }

    fn critical<T: Send, R>(&self, lock: &Mutex<T>, section: impl FnOnce(&mut T) -> R) -> R {
        section(&mut lock.lock().expect(UNPOISONED))
    }

    fn checkpoint(&self) {}
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn mva_is_recorded_as_one_wavefront() {
        let phases = Trace::record(App::Mva, 200, 1).unwrap().phases;
        let shape = Vec::from_iter(phases.iter().map(|it| (it.threads_ns.len(), it.columns)));
        assert_eq!(shape, [(256, Some(16)), (0, None)]);
        assert!(phases[0].threads_ns.iter().sum::<u64>() > 0);
    }

    #[test]
    fn size_out_of_range_is_an_error() {
        let error = Trace::record(App::Matrix, 0, 1).unwrap_err();
        assert!(error.to_string().contains("out of range"), "{error}");
    }
}
