//! How far one job has come through its thread graph.

use std::collections::VecDeque;

use minos_apps::Phase;
use minos_policies::CoreId;

/// A piece of work that has started.
#[derive(Clone, Copy, Debug)]
pub(super) struct Thread {
    /// Its place in the phase, or `None` for the main thread's sequential work.
    index: Option<usize>,
    /// Until its critical section, or from there until its end.
    pub left_ns: u64,
    /// The critical section that is still to come.
    section_ns: u64,
    holds_lock: bool,
    /// Where it was when it was interrupted.
    pub last_core: Option<CoreId>,
}

/// What follows when a thread has no time left.
pub(super) enum Next {
    /// It has the lock, and goes on with its critical section.
    Section(Thread),
    /// It has ended, or waits for the lock. Another may have been given the lock.
    Threads {
        woken: Option<Thread>,
    },
    /// That was the barrier, and the main thread resumes.
    Main(Thread),
    End,
}

/// How one job's times differ from those that were recorded.
#[derive(Clone, Copy)]
pub(super) struct Variation {
    pub seed: u64,
    /// The most by which a time is longer or shorter, as a share of it.
    pub spread: f64,
}

pub(super) struct Graph<'a> {
    phases: &'a [Phase],
    variation: Variation,
    /// Counts on through the repeats.
    phase: usize,
    phases_to_run: usize,
    queued: VecDeque<usize>,
    unfinished: usize,
    /// For a wavefront, how many threads of each row have ended.
    row_progress: Vec<usize>,
    is_locked: bool,
    lock_queue: VecDeque<Thread>,
}

impl<'a> Graph<'a> {
    /// A job that runs `phases`, of which there must be some, `repeat` times.
    pub fn new(phases: &'a [Phase], repeat: usize, variation: Variation) -> Self {
        Self {
            phases,
            variation,
            phase: 0,
            phases_to_run: phases.len() * repeat,
            queued: VecDeque::new(),
            unfinished: 0,
            row_progress: Vec::new(),
            is_locked: false,
            lock_queue: VecDeque::new(),
        }
    }

    fn phase(&self) -> &'a Phase {
        &self.phases[self.phase % self.phases.len()]
    }

    /// Its length depends on the seed and its place alone, so every policy gets the same job.
    fn thread(&self, index: Option<usize>, recorded_ns: u64, section_ns: u64) -> Thread {
        let place = (self.phase as u64) << 32 | index.map_or(0, |it| it as u64 + 1);
        let chance = fastrand::Rng::with_seed(self.variation.seed.wrapping_add(place)).f64();
        let factor = 1.0 + self.variation.spread * (2.0 * chance - 1.0);
        let length_ns = (recorded_ns as f64 * factor) as u64;
        let section_ns = section_ns.min(length_ns);
        Thread {
            index,
            left_ns: length_ns - section_ns,
            section_ns,
            holds_lock: false,
            last_core: None,
        }
    }

    /// The sequential work that opens the current phase.
    pub fn main_thread(&self) -> Thread {
        self.thread(None, self.phase().serial_ns, 0)
    }

    /// How many tasks could start now.
    pub fn queued(&self) -> usize {
        self.queued.len()
    }

    pub fn start_thread(&mut self) -> Option<Thread> {
        let (index, phase) = (self.queued.pop_front()?, self.phase());
        Some(self.thread(Some(index), phase.threads_ns[index], phase.critical_ns))
    }

    pub fn advance(&mut self, mut thread: Thread) -> Next {
        if thread.section_ns > 0 {
            thread.left_ns = std::mem::take(&mut thread.section_ns);
            (thread.holds_lock, thread.last_core) = (true, None);
            if !std::mem::replace(&mut self.is_locked, true) {
                return Next::Section(thread);
            }
            self.lock_queue.push_back(thread);
            return Next::Threads { woken: None };
        }
        let mut woken = None;
        if thread.holds_lock {
            woken = self.lock_queue.pop_front();
            self.is_locked = woken.is_some();
        }
        match thread.index {
            None => self.fork(),
            Some(index) => {
                self.unfinished -= 1;
                if let Some(columns) = self.phase().columns {
                    self.release_neighbours(index, columns);
                }
            }
        }
        if self.unfinished > 0 {
            return Next::Threads { woken };
        }
        self.phase += 1;
        match self.phase < self.phases_to_run {
            true => Next::Main(self.main_thread()),
            false => Next::End,
        }
    }

    fn fork(&mut self) {
        let phase = self.phase();
        self.unfinished = phase.threads_ns.len();
        match phase.columns {
            None => self.queued.extend(0..self.unfinished),
            Some(columns) => {
                self.row_progress = vec![0; self.unfinished / columns];
                self.queued.extend(0..self.unfinished.min(1));
            }
        }
    }

    fn release_neighbours(&mut self, index: usize, columns: usize) {
        let (row, column) = (index / columns, index % columns);
        self.row_progress[row] = column + 1;
        if column + 1 < columns && (row == 0 || self.row_progress[row - 1] > column + 1) {
            self.queued.push_back(index + 1);
        }
        if self.row_progress.get(row + 1) == Some(&column) {
            self.queued.push_back(index + columns);
        }
    }
}
