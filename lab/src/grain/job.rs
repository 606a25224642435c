//! The child's side: one job, which runs the same work under one daemon after another.
//!
//! It reads a line of JSON and answers with one. The first is its plan. Then each trial has three:
//! a socket, which it joins; the start, which it answers with its outcome; and the end, at which
//! it leaves. From its outcome to the end it goes on working, so that its rivals are never alone.

use std::convert::Infallible;
use std::ffi::OsString;
use std::io::{self, Write};
use std::iter;
use std::os::fd::AsFd;
use std::process::ExitCode;
use std::sync::atomic::{AtomicI32, AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard};
use std::time::{Duration, Instant};

use fastrand::Rng;
use minos_host::Tid;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::working_set::WorkingSet;
use super::workload::Cycle;

/// A burst is cut into pieces, so that a core which comes late is still of use.
const PIECES_PER_THREAD: u32 = 4;
const LONGEST_PIECE: Duration = Duration::from_micros(50);

/// What a job does in every trial.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Plan {
    pub cycle: Cycle,
    /// How many are timed.
    pub cycles: u32,
    pub working_set_bytes: usize,
    /// Turns a length of time into an amount of work.
    pub step_ns: f64,
    pub seed: u64,
}

/// What a job measured over its timed cycles.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Outcome {
    pub response: Duration,
    pub checksum: u64,
    pub reallocations: u64,
    pub with_affinity: u64,
    pub moves: u64,
}

/// Serves the experiment on standard input and output until it is killed.
pub fn main() -> ExitCode {
    let Err(error) = serve();
    let _ = writeln!(io::stderr(), "{error}");
    ExitCode::FAILURE
}

fn serve() -> io::Result<Infallible> {
    crate::job::die_with_parent()?;
    let job = Job::new(receive()?)?;
    loop {
        send(&())?;
        let runtime = minos::Builder::new()
            .socket(receive::<OsString>()?)
            .max_cores(job.plan.cycle.threads)
            .weight(1.0)
            .print_stats(false)
            .build()
            .map_err(io::Error::other)?;
        send(&())?;
        receive::<()>()?;
        runtime.run(|| {
            let mut random = Rng::with_seed(job.plan.seed);
            send(&job.measure(&mut random))?;
            while !has_mail()? {
                job.cycle(&mut random);
            }
            io::Result::Ok(())
        })?;
        receive::<()>()?;
    }
}

fn receive<T: DeserializeOwned>() -> io::Result<T> {
    let mut line = String::new();
    io::stdin().read_line(&mut line)?;
    Ok(serde_json::from_str(&line)?)
}

fn send(message: &impl Serialize) -> io::Result<()> {
    writeln!(io::stdout(), "{}", serde_json::to_string(message)?)
}

fn has_mail() -> io::Result<bool> {
    let stdin = io::stdin();
    let mut sources = [PollFd::new(stdin.as_fd(), PollFlags::POLLIN)];
    Ok(poll(&mut sources, PollTimeout::ZERO)? > 0)
}

pub(super) struct Job {
    plan: Plan,
    /// One for each thread. The first is the main thread's.
    desks: Vec<Desk>,
}

/// A working set and who had it last. Aligned, so that threads share no line by accident.
#[repr(align(128))]
struct Desk {
    worker: AtomicI32,
    tally: Mutex<Tally>,
}

struct Tally {
    set: WorkingSet,
    sum: u64,
    cpu: Option<usize>,
    moves: u64,
}

impl Tally {
    fn work(&mut self, seed: u64, steps: u64) {
        self.note_cpu();
        self.sum = self.sum.wrapping_add(self.set.work(seed, steps));
        self.note_cpu();
    }

    fn note_cpu(&mut self) {
        let cpu = nix::sched::sched_getcpu().ok();
        let before = std::mem::replace(&mut self.cpu, cpu);
        self.moves += u64::from(before.is_some() && before != cpu);
    }
}

impl Job {
    pub fn new(plan: Plan) -> io::Result<Self> {
        let desk = |_| {
            let tally = Tally {
                set: WorkingSet::new(plan.working_set_bytes)?,
                sum: 0,
                cpu: None,
                moves: 0,
            };
            Ok(Desk {
                worker: AtomicI32::new(0),
                tally: Mutex::new(tally),
            })
        };
        let desks = (0..plan.cycle.threads)
            .map(desk)
            .collect::<io::Result<_>>()?;
        Ok(Self { plan, desks })
    }

    /// None unless one daemon managed the job throughout.
    fn measure(&self, random: &mut Rng) -> Option<Outcome> {
        self.take_checksum();
        // Jobs that start together would stay in step.
        minos::sleep(self.plan.cycle.wait.mul_f64(3.0 * random.f64()));
        (0..self.plan.cycles.div_ceil(4)).for_each(|_| self.cycle(random));

        let (before, moves) = (minos::stats()?, self.moves());
        let start = Instant::now();
        (0..self.plan.cycles).for_each(|_| self.cycle(random));
        let response = start.elapsed();
        let after = minos::stats().filter(|it| it.elapsed >= before.elapsed + response)?;

        let with_affinity = |stats: &minos::Stats| {
            let share = stats.affinity_percent.unwrap_or(0.0) / 100.0;
            (share * stats.reallocations as f64).round() as u64
        };
        Some(Outcome {
            response,
            reallocations: after.reallocations.checked_sub(before.reallocations)?,
            with_affinity: with_affinity(&after).checked_sub(with_affinity(&before))?,
            moves: self.moves() - moves,
            checksum: self.take_checksum(),
        })
    }

    /// Each length is from a half to one and a half of its mean.
    pub fn cycle(&self, random: &mut Rng) {
        let mut vary = |mean: Duration| mean.mul_f64(0.5 + random.f64());
        let Cycle {
            burst,
            serial,
            wait,
            ..
        } = self.plan.cycle;
        let [burst, serial, wait] = [burst, serial, wait].map(&mut vary);
        if !burst.is_zero() {
            self.burst(burst, random.u64(..));
        }
        self.desk(0).work(random.u64(..), self.steps(serial));
        if !wait.is_zero() {
            minos::sleep(wait);
        }
    }

    fn burst(&self, length: Duration, seed: u64) {
        let piece = (length / PIECES_PER_THREAD).min(LONGEST_PIECE);
        let pieces = (length.div_duration_f64(piece).round() as u64) * self.desks.len() as u64;
        let (steps, next) = (self.steps(piece), AtomicU64::new(0));
        let take = || Some(next.fetch_add(1, Relaxed)).filter(|&piece| piece < pieces);
        let work_from = |first: u64, mut desk: MutexGuard<'_, Tally>| {
            for piece in iter::once(first).chain(iter::from_fn(take)) {
                desk.work(seed.wrapping_add(piece), steps);
            }
        };
        minos::scope(|scope| {
            for _ in 1..self.desks.len() {
                scope.spawn(|_| _ = take().map(|first| work_from(first, self.free_desk())));
            }
            if let Some(first) = take() {
                work_from(first, self.desk(0));
            }
        });
    }

    /// The one that this worker had last if it can be had, so that data goes where its worker goes.
    fn free_desk(&self) -> MutexGuard<'_, Tally> {
        let worker = Tid::current().0;
        let own = (self.desks[1..].iter()).filter(|it| it.worker.load(Relaxed) == worker);
        // There is a desk for each thread, so this ends.
        let mut candidates = own.chain(self.desks[1..].iter().cycle());
        let free = candidates.find_map(|desk| Some((desk, desk.tally.try_lock().ok()?)));
        let (desk, tally) = free.expect("a job with several threads has several desks");
        desk.worker.store(worker, Relaxed);
        tally
    }

    fn desk(&self, at: usize) -> MutexGuard<'_, Tally> {
        self.desks[at].tally.lock().expect("no thread has panicked")
    }

    fn steps(&self, length: Duration) -> u64 {
        (length.as_nanos() as f64 / self.plan.step_ns) as u64
    }

    fn moves(&self) -> u64 {
        (0..self.desks.len()).map(|at| self.desk(at).moves).sum()
    }

    /// Covers every result and every write since the last call, whichever thread made them.
    pub fn take_checksum(&self) -> u64 {
        let take = |at| {
            let mut desk = self.desk(at);
            std::mem::take(&mut desk.sum).wrapping_add(desk.set.take_visits())
        };
        (0..self.desks.len()).map(take).fold(0, u64::wrapping_add)
    }
}
