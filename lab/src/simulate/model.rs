//! What the simulator assumes of jobs, beyond their recordings.

use std::time::Duration;

#[derive(Clone, Copy, Debug)]
pub(super) struct Model {
    /// How long threads run before they make way for others that are ready, if they do.
    pub turn: Option<Duration>,
    /// Whether a core that is free takes a ready thread before it starts a task.
    pub resumes_before_tasks: bool,
    /// Whether A.1 takes a worker with no thread to have useful work while tasks are queued.
    pub sleepers_have_work: bool,
    /// Whether such workers are woken in the order in which they went to sleep, and not by index.
    pub wakes_longest_asleep: bool,
    /// The most by which a thread is longer or shorter than recorded, as a share of its length.
    pub spread: f64,
    /// Whether jobs start at different times.
    pub staggers: bool,
}

impl Model {
    pub const LIBMINOS: Self = Self {
        turn: Some(Duration::from_millis(2)),
        resumes_before_tasks: true,
        sleepers_have_work: false,
        wakes_longest_asleep: false,
        spread: 0.1,
        staggers: true,
    };

    /// The paper's package, which it does not describe. Only the allocator wakes a preempted worker
    /// while tasks are queued, and nothing is time-sliced.
    pub const PAPER: Self = Self {
        turn: None,
        resumes_before_tasks: false,
        ..Self::LIBMINOS
    };

    /// The same with jobs that are exact copies and start together.
    pub fn in_lockstep(self) -> Self {
        Self {
            spread: 0.0,
            staggers: false,
            ..self
        }
    }

    /// The time within which jobs start, as a share of the shortest job's on its share of the cores.
    /// A constant mix may be in any phase. Jobs that run once must still meet.
    pub fn stagger(self, steady: bool) -> f64 {
        match (self.staggers, steady) {
            (false, _) => 0.0,
            (true, false) => 0.1,
            (true, true) => 1.0,
        }
    }
}
