//! An executor that runs threads one at a time, and notes their graph and CPU times.

use std::io;
use std::path::Path;
use std::sync::Mutex;
use std::time::{Duration, Instant};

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
    /// How much of each thread's time is spent, on average, holding a lock that they all take.
    #[serde(default)]
    pub critical_ns: u64,
}

impl Trace {
    /// Runs `app` on the calling thread. Fails if `size` is out of range or too large for memory.
    pub fn record(app: App, size: usize, seed: u64) -> io::Result<Self> {
        let problem = Problem::new(app, size, seed, available_bytes(Path::new("/")))
            .map_err(|error| io::Error::other(format!("{app}'s size {size} {error}")))?;
        let recorder = Recorder {
            notes: Mutex::new(Notes {
                last_barrier: CLOCK.now()?.into(),
                phases: Vec::new(),
            }),
            sections_ns: Mutex::default(),
        };
        problem.run(&recorder);
        recorder.phase(None, Vec::new);
        let phases = recorder.notes.into_inner().expect(UNPOISONED).phases;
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

struct Recorder {
    notes: Mutex<Notes>,
    /// The critical sections since the last phase began.
    sections_ns: Mutex<Vec<u64>>,
}

struct Notes {
    last_barrier: Duration,
    phases: Vec<Phase>,
}

impl Recorder {
    fn phase(&self, columns: Option<usize>, threads: impl FnOnce() -> Vec<u64>) {
        let mut notes = self.notes.lock().expect(UNPOISONED);
        let serial_ns = nanos_since(notes.last_barrier);
        self.sections_ns.lock().expect(UNPOISONED).clear();
        let threads_ns = threads();
        let mut sections_ns = self.sections_ns.lock().expect(UNPOISONED);
        // The median, because these are timed by a clock that also runs for other processes.
        sections_ns.sort_unstable();
        let usual_ns = sections_ns.get(sections_ns.len() / 2).unwrap_or(&0);
        notes.phases.push(Phase {
            serial_ns,
            critical_ns: usual_ns * sections_ns.len() as u64 / threads_ns.len().max(1) as u64,
            threads_ns,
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
        // A section is shorter than a reading of the CPU clock.
        let start = Instant::now();
        let result = section(&mut lock.lock().expect(UNPOISONED));
        let took_ns = start.elapsed().as_nanos() as u64;
        self.sections_ns.lock().expect(UNPOISONED).push(took_ns);
        result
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
    fn only_gravity_has_critical_sections() {
        for (app, size) in [(App::Mva, 200), (App::Gravity, 500)] {
            let phases = Trace::record(app, size, 1).unwrap().phases;
            let has_sections = phases.iter().any(|it| it.critical_ns > 0);
            assert_eq!(has_sections, app == App::Gravity);
        }
    }

    #[test]
    fn size_out_of_range_is_an_error() {
        let error = Trace::record(App::Matrix, 0, 1).unwrap_err();
        assert!(error.to_string().contains("out of range"), "{error}");
    }
}
