//! What is remembered of each job from one refresh to the next: its letter and its history.

use std::collections::{HashMap, VecDeque};

use minos_protocol::status::{JobStatus, Usage};
use ratatui::style::Color;

const LETTERS: u8 = 26;

/// More refreshes than a wide terminal has room for.
const HISTORY: usize = 200;

/// Every terminal has these, in shades that suit its background.
const COLOURS: [Color; 6] = [
    Color::Cyan,
    Color::Yellow,
    Color::Magenta,
    Color::Green,
    Color::Blue,
    Color::Red,
];

pub struct Job {
    pub status: JobStatus,
    /// From 0. None if they are all taken.
    letter: Option<u8>,
    /// The mean number of cores that it held between refreshes, oldest first.
    pub history: VecDeque<f64>,
    /// The share of the last that it kept from another job, with no work. None if it held no core.
    pub waste_percent: Option<f64>,
}

impl Job {
    pub fn symbol(&self) -> char {
        self.letter.map_or('#', |letter| char::from(b'A' + letter))
    }

    pub fn colour(&self) -> Color {
        let colour = |letter| COLOURS[usize::from(letter) % COLOURS.len()];
        self.letter.map_or(Color::Reset, colour)
    }

    fn new(status: JobStatus, earlier: Option<Self>) -> Self {
        let (before, letter, mut history) = match earlier {
            Some(job) => (job.status.usage, job.letter, job.history),
            None => (Usage::default(), None, VecDeque::new()),
        };
        let now = &status.usage;
        let waste = (now.waste_s - before.waste_s).max(0.0);
        let held = waste + (now.work_s - before.work_s).max(0.0);
        let lost = (now.lost_s).map(|it| (it - before.lost_s.unwrap_or(0.0)).clamp(0.0, held));
        // A first sight has no interval, and stands for the job's life so far.
        history.push_back(held / (now.elapsed_s - before.elapsed_s).max(1e-9));
        history.drain(..history.len().saturating_sub(HISTORY));
        Self {
            status,
            letter,
            history,
            waste_percent: lost.filter(|_| held > 0.0).map(|it| 100.0 * it / held),
        }
    }
}

/// The jobs of a new status, each carrying on from its entry in `earlier`.
pub fn follow(earlier: Vec<Job>, statuses: Vec<JobStatus>) -> Vec<Job> {
    // A restarted daemon gives out the same ids again, with new accounts.
    let identity = |job: &JobStatus| (job.id, job.pid);
    let mut earlier: HashMap<_, _> =
        HashMap::from_iter(earlier.into_iter().map(|job| (identity(&job.status), job)));
    let mut jobs = Vec::from_iter(statuses.into_iter().map(|status| {
        let is_same = |job: &Job| job.status.usage.elapsed_s <= status.usage.elapsed_s;
        let earlier = earlier.remove(&identity(&status)).filter(is_same);
        Job::new(status, earlier)
    }));
    hand_out_letters(&mut jobs);
    jobs
}

/// A job keeps its letter, unless it has no core and a job that has some needs one.
fn hand_out_letters(jobs: &mut [Job]) {
    let is_free = |letter: &u8| jobs.iter().all(|job| job.letter != Some(*letter));
    let mut free = VecDeque::from_iter((0..LETTERS).filter(is_free));
    let (holders, mut others): (Vec<_>, Vec<_>) =
        jobs.iter_mut().partition(|it| !it.status.cores.is_empty());
    let mut spare = others.iter_mut().rev().filter_map(|job| job.letter.take());
    for job in holders.into_iter().filter(|job| job.letter.is_none()) {
        job.letter = free.pop_front().or_else(|| spare.next());
    }
    for job in others.into_iter().filter(|job| job.letter.is_none()) {
        job.letter = free.pop_front();
    }
}
