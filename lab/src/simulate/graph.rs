//! How far one job has come through its thread graph.

use std::collections::VecDeque;

use minos_apps::Phase;

/// A piece of work that one worker must finish once it has begun it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Thread {
    /// Its place in the phase, or `None` for the main thread's sequential work.
    index: Option<usize>,
    pub left_ns: u64,
}

/// What the end of a thread leads to.
pub(super) enum Next {
    /// The phase goes on.
    Threads,
    /// That was the barrier, and the main thread resumes.
    Main(Thread),
    End,
}

pub(super) struct Graph<'a> {
    phases: &'a [Phase],
    /// Counts on through the repeats.
    phase: usize,
    phases_to_run: usize,
    queued: VecDeque<usize>,
    unfinished: usize,
    /// For a wavefront, how many threads of each row have ended.
    row_progress: Vec<usize>,
}

impl<'a> Graph<'a> {
    /// A job that runs `phases`, of which there must be some, `repeat` times.
    pub fn new(phases: &'a [Phase], repeat: usize) -> Self {
        Self {
            phases,
            phase: 0,
            phases_to_run: phases.len() * repeat,
            queued: VecDeque::new(),
            unfinished: 0,
            row_progress: Vec::new(),
        }
    }

    fn phase(&self) -> &'a Phase {
        &self.phases[self.phase % self.phases.len()]
    }

    /// The sequential work that opens the current phase.
    pub fn main_thread(&self) -> Thread {
        Thread {
            index: None,
            left_ns: self.phase().serial_ns,
        }
    }

    /// How many threads could start now.
    pub fn queued(&self) -> usize {
        self.queued.len()
    }

    pub fn start_thread(&mut self) -> Option<Thread> {
        let index = self.queued.pop_front()?;
        Some(Thread {
            index: Some(index),
            left_ns: self.phase().threads_ns[index],
        })
    }

    pub fn finish(&mut self, thread: Thread) -> Next {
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
            return Next::Threads;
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
