//! Random programs, and what they should compute.
//!
//! A program is a tree of steps, each of which runs once and gives a number. It cannot deadlock:
//! what is inside a lock takes only higher locks, in whatever thread, and otherwise a thread waits
//! only for its children or for a sibling, which are inside the same locks as itself.

use std::time::Duration;

use fastrand::Rng;

/// The even locks are Minos's, and the odd ones `std`'s.
pub const LOCKS: usize = 6;

const STEPS: usize = 40;
const DEPTH: usize = 6;
/// Each may cost milliseconds, while the job finds that it will not yield.
const SPINNERS: usize = 4;

/// Whose channel or sleep.
#[derive(Clone, Copy, Debug)]
pub enum Kind {
    Minos,
    Std,
}

/// How threads are started and waited for.
#[derive(Clone, Copy, Debug)]
pub enum Fork {
    Spawn,
    Join,
    Scope,
}

/// What a thread does between looks at a flag.
#[derive(Clone, Copy, Debug)]
pub enum Spin {
    Raw,
    Checkpoint,
    Yield,
}

#[derive(Clone, Copy, Debug)]
pub enum Pause {
    None,
    Yield,
    Checkpoint,
    Sleep(Kind, Duration),
    Blocking(Duration),
}

#[derive(Clone, Debug)]
pub enum Step {
    /// Gives the number after the pause.
    Leaf(Pause, u64),
    Sequence(Vec<Step>),
    /// A thread for each step.
    Parallel(Fork, Vec<Step>),
    /// Reads the lock's total, runs the step, and writes the sum of the two back.
    Locked(usize, Box<Step>),
    /// One thread sends the number of each step, and another receives them.
    Channel {
        threads: Pair,
        kind: Kind,
        capacity: Option<usize>,
        messages: Vec<Step>,
    },
    /// One thread spins until another has published the number of the step.
    Flag {
        threads: Pair,
        spin: Spin,
        value: Box<Step>,
    },
}

/// Two threads, of which one waits for the other.
#[derive(Clone, Copy, Debug)]
pub struct Pair {
    pub fork: Fork,
    pub is_waiter_first: bool,
}

/// All that a program computes.
#[derive(Debug, PartialEq, Eq)]
pub struct Outcome {
    pub value: u64,
    pub totals: [u64; LOCKS],
}

/// One number that depends on all of these, and on their order.
pub fn combine(values: impl IntoIterator<Item = u64>) -> u64 {
    let mix =
        |hash: u64, value: u64| (hash.rotate_left(23) ^ value).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    values.into_iter().fold(1, mix)
}

impl Step {
    pub fn random(seed: u64) -> Self {
        let mut generator = Generator {
            rng: Rng::with_seed(seed),
            spinners: 0,
        };
        let fork = generator.fork();
        Self::Parallel(fork, generator.steps(Room::WHOLE))
    }

    /// The outcome, worked out with no threads.
    pub fn evaluate(&self) -> Outcome {
        let mut totals = [0; LOCKS];
        let value = self.value(&mut totals);
        Outcome { value, totals }
    }

    fn value(&self, totals: &mut [u64; LOCKS]) -> u64 {
        match self {
            Self::Leaf(_, value) => *value,
            Self::Sequence(steps)
            | Self::Parallel(_, steps)
            | Self::Channel {
                messages: steps, ..
            } => combine(steps.iter().map(|step| step.value(totals))),
            Self::Locked(lock, step) => {
                let value = step.value(totals);
                totals[*lock] = totals[*lock].wrapping_add(value);
                value
            }
            Self::Flag { value, .. } => value.value(totals),
        }
    }
}

/// What a step and those inside it may use.
#[derive(Clone, Copy)]
struct Room {
    steps: usize,
    depth: usize,
    lowest_lock: usize,
}

impl Room {
    const WHOLE: Self = Self {
        steps: STEPS,
        depth: DEPTH,
        lowest_lock: 0,
    };
}

struct Generator {
    rng: Rng,
    spinners: usize,
}

impl Generator {
    fn step(&mut self, mut room: Room) -> Step {
        if room.steps == 0 || room.depth == 0 {
            return self.leaf();
        }
        room.steps -= 1;
        room.depth -= 1;
        match self.rng.u8(..10) {
            0..3 if room.lowest_lock < LOCKS => {
                // Mostly low ones, so that threads meet at them and can take more inside.
                let lock = (room.lowest_lock + self.rng.usize(..3)).min(LOCKS - 1);
                room.lowest_lock = lock + 1;
                Step::Locked(lock, Box::new(self.step(room)))
            }
            3 if self.spinners < SPINNERS => {
                self.spinners += 1;
                Step::Flag {
                    threads: self.pair(),
                    spin: self.one_of([Spin::Raw, Spin::Checkpoint, Spin::Yield]),
                    value: Box::new(self.step(room)),
                }
            }
            4 | 5 => Step::Channel {
                threads: self.pair(),
                kind: self.kind(),
                capacity: self.one_of([None, Some(0), Some(1), Some(2)]),
                messages: self.steps(room),
            },
            6 => Step::Sequence(self.steps(room)),
            _ => Step::Parallel(self.fork(), self.steps(room)),
        }
    }

    fn steps(&mut self, mut room: Room) -> Vec<Step> {
        let count = self.rng.usize(2..=4);
        room.steps /= count;
        (0..count).map(|_| self.step(room)).collect()
    }

    fn leaf(&mut self) -> Step {
        let (kind, time) = (self.kind(), Duration::from_micros(self.rng.u64(..1000)));
        let pause = self.one_of([
            Pause::None,
            Pause::Yield,
            Pause::Checkpoint,
            Pause::Sleep(kind, time),
            Pause::Sleep(kind, time / 20),
            Pause::Blocking(time),
        ]);
        Step::Leaf(pause, self.rng.u64(1..1000))
    }

    fn pair(&mut self) -> Pair {
        Pair {
            fork: self.fork(),
            is_waiter_first: self.rng.bool(),
        }
    }

    fn fork(&mut self) -> Fork {
        self.one_of([Fork::Spawn, Fork::Join, Fork::Scope])
    }

    fn kind(&mut self) -> Kind {
        self.one_of([Kind::Minos, Kind::Std])
    }

    fn one_of<T: Copy, const N: usize>(&mut self, choices: [T; N]) -> T {
        choices[self.rng.usize(..N)]
    }
}
