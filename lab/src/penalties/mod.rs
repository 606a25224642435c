//! Section 4 of the paper on this host: what a switch costs in the cache.
//!
//! A **pair** times the same **window** of work twice, after a treatment and after none. A window
//! is timed in **slices**. A run is cut into **batches**, each with new copies of the programs.

mod batch;
mod design;
mod pairs;
mod program;
mod report;
mod schedule;
mod series;
mod sweep;
#[cfg(test)]
mod tests;
mod trail;
mod validation;

use std::os::fd::BorrowedFd;
use std::thread;
use std::time::{Duration, Instant};

use minos_apps::App;
use minos_host::counters::Counters;
use minos_host::{Cpu, sched};

use self::batch::{Batch, Samples};
use self::design::{Design, Key, Loss};
pub use self::report::{
    CacheSize, Cell, Counts, FarMove, Penalty, Report, Rescaled, Row, SweepPoint, Validation,
};
use self::schedule::Schedule;
use crate::Error;
use crate::calibrate::rig::Rig;
use crate::counters::Counted;
use crate::paper::TABLE_1_APPS;
use crate::store::Record;

const MAX_BATCHES: u32 = 16;
/// Starting a batch takes about a second.
const MIN_BATCH: Duration = Duration::from_secs(6);
const MAX_SETTLE: Duration = Duration::from_millis(80);
/// P_NA and the move are narrow enough within this part of their value, or this many microseconds.
const WANTED_PRECISION: (f64, f64) = (0.2, 5.0);

/// What to measure, and for how long.
#[derive(Clone, Debug)]
pub struct Settings {
    /// The rescheduling intervals.
    pub quanta: Vec<Duration>,
    /// No pair starts after this long, once every cell has had two.
    pub budget: Duration,
    /// How long an application runs before a switch. By default, each has its own time.
    pub warm_up: Option<Duration>,
    /// An application is timed for Q after a switch, but for no longer than this. By default, each
    /// has its own limit.
    pub window: Option<Duration>,
    /// Where to measure. By default, on the last CPU allowed.
    pub cpu: Option<Cpu>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            quanta: [1, 5, 25, 100, 400].map(Duration::from_millis).into(),
            budget: Duration::from_secs(295),
            warm_up: None,
            window: None,
            cpu: None,
        }
    }
}

impl Settings {
    /// The same figures in about 40 seconds, with wider intervals.
    pub fn quick() -> Self {
        Self {
            budget: Duration::from_secs(38),
            ..Self::default()
        }
    }

    /// Runs the experiment, unless `stop` becomes readable. `progress` gets the share that is done.
    pub fn measure(
        &self,
        stop: BorrowedFd<'_>,
        mut progress: impl FnMut(f64) + Send,
    ) -> Result<Report, Error> {
        Rig::run(self.cpu, stop, |rig| {
            let design = Design::new(self, sweep::sizes(rig.last_level_bytes()));
            let samples = self.collect(rig, &design, &mut progress)?;
            Ok(summarise(rig, &design, &samples))
        })
    }

    fn collect(
        &self,
        rig: &Rig<'_>,
        design: &Design,
        progress: &mut dyn FnMut(f64),
    ) -> Result<Samples, Error> {
        let start = Instant::now();
        // A thread that is preempted by the one that it woke would go to sleep inside a window.
        sched::allow_wakeup_preemption(false);
        let (mut memory, mut samples) = (rig.memory()?, Samples::default());
        let mut schedule = Schedule::new(design.trials(rig.other_cpu.is_some()));
        let batches = (self.budget.div_duration_f64(MIN_BATCH) as u32).clamp(1, MAX_BATCHES);
        let settle = MAX_SETTLE.min(self.budget / 100);
        for number in 1..=batches {
            let end = self.budget / batches * number;
            let is_last = number == batches;
            if start.elapsed() >= end && !is_last {
                continue;
            }
            thread::scope(|scope| {
                let batch = Batch::start(scope, number as usize, rig, design, settle)?;
                loop {
                    let has_time = start.elapsed() < end;
                    let next = schedule.next(has_time);
                    let Some(entry) = next.filter(|_| has_time || is_last) else {
                        return Ok::<_, Error>(());
                    };
                    rig.check_stop()?;
                    let began = Instant::now();
                    batch.run(&entry.trial, &mut memory, &mut samples)?;
                    entry.charge(began.elapsed());
                    progress(start.elapsed().div_duration_f64(self.budget).min(1.0));
                }
            })?;
            schedule.revise(|app, loss| excess(design, &samples, app, loss));
        }
        Ok(samples)
    }
}

/// How many times as wide as wanted the interval of `app` after `loss` is, at its worst Q.
fn excess(design: &Design, samples: &Samples, app: App, loss: Loss) -> f64 {
    let (part, least_us) = WANTED_PRECISION;
    let [series, _] = samples.near_and_far(Key::Cold(app, loss), samples.far_limit_ns());
    let at = |&quantum: &Duration| {
        let us = series.penalty(design.slices(app, quantum).len())?.us;
        Some(us.ci95? / least_us.max(part * us.mean.abs()))
    };
    let known = design.quanta.iter().filter_map(at);
    known.reduce(f64::max).unwrap_or(1.0)
}

fn summarise(rig: &Rig<'_>, design: &Design, samples: &Samples) -> Report {
    let limit_ns = samples.far_limit_ns();
    let penalty = |key, slices| samples.near_and_far(key, limit_ns)[0].penalty(slices);
    let ms = |time: Duration| time.as_nanos() as f64 / 1e6;
    let row = |quantum: Duration, app: App| {
        let penalty = |key| penalty(key, design.slices(app, quantum).len());
        let [matrix, mva, gravity] = TABLE_1_APPS.map(|other| {
            penalty(Key::After {
                app,
                other,
                quantum,
            })
        });
        Some(Row {
            quantum_ms: ms(quantum),
            app,
            warm_up_ms: ms(design.warm_up(app)),
            window_ms: ms(design.window(app, quantum)),
            no_affinity: penalty(Key::Cold(app, Loss::Flush))?,
            moved: penalty(Key::Cold(app, Loss::Move)),
            affinity: [matrix?, mva?, gravity?],
        })
    };
    let rows =
        (design.quanta.iter()).flat_map(|&quantum| TABLE_1_APPS.map(|app| row(quantum, app)));
    let point = |(at, &bytes): (usize, &usize)| {
        Some(SweepPoint {
            bytes,
            no_affinity: penalty(Key::Swept(at, Loss::Flush), usize::MAX)?,
            moved: penalty(Key::Swept(at, Loss::Move), usize::MAX),
        })
    };
    let moves = |app| samples.near_and_far(Key::Cold(app, Loss::Move), limit_ns);
    let far_move = |app| {
        let [near, far] = moves(app);
        Some(FarMove {
            app,
            share: far.len() as f64 / (near.len() + far.len()) as f64,
            fetch_ns: trail::median(far.fetches_ns())?,
            moved: far.penalty(usize::MAX)?,
        })
    };
    let far_moves = Vec::from_iter(TABLE_1_APPS.into_iter().filter_map(far_move));
    let all_moves = TABLE_1_APPS.map(moves);
    let fetch_ns = trail::median(all_moves.iter().flat_map(|[near, _]| near.fetches_ns()));
    let caches = rig.topology.cache_sizes(rig.cpu);
    let counted = Counted::of(&Counters::for_this_thread().read());
    Report {
        version: Report::VERSION,
        method: "measured".into(),
        cpu: rig.cpu.0,
        other_cpu: rig.other_cpu.map(|cpu| cpu.0),
        flush_bytes: rig.flush_bytes(),
        path_us: series::trimmed(&samples.paths_us),
        rows: rows.flatten().collect(),
        sweep: design.sizes.iter().enumerate().filter_map(point).collect(),
        fetch_ns,
        far_moves,
        caches: Vec::from_iter(caches.map(|(level, bytes)| CacheSize { level, bytes })),
        validation: samples.validator.summary(),
        symmetry: None,
        notes: [rig.notes(), counted.notes].concat(),
    }
}
