//! Section 4 of the paper on this host: what a switch costs in the cache.

mod pairs;
mod program;
mod report;
#[cfg(test)]
mod tests;
mod validation;

use std::os::fd::BorrowedFd;
use std::thread::{self, Scope};
use std::time::{Duration, Instant};

use fastrand::Rng;
use minos_host::Cpu;
use minos_host::counters::Counters;

use self::pairs::{Pair, Treatment, Twins, penalty};
use self::program::{Hook, Program, Span};
pub use self::report::{
    CacheSize, Cell, Counts, Penalty, Report, Rescaled, Row, SweepPoint, Validation,
};
use self::validation::Validator;
use crate::Error;
use crate::calibrate::handoff;
use crate::calibrate::rig::Rig;
use crate::counters::Counted;
use crate::estimate::trimmed;
use crate::paper::TABLE_1_APPS;
use crate::store::Record;

/// The fewest that give an interval.
const MIN_ROUNDS: usize = 2;
/// The part of the time that goes to the path cost and the validation.
const CHECKS_SHARE: f64 = 0.05;

/// What to measure, and for how long.
#[derive(Clone, Debug)]
pub struct Settings {
    /// The rescheduling intervals.
    pub quanta: Vec<Duration>,
    /// No round starts after this long, once every quantum has had two.
    pub budget: Duration,
    /// A program runs for Q before a switch, but for no longer than this.
    pub warm_up: Duration,
    /// A program is timed for Q after a switch, but for no longer than this.
    pub window: Duration,
    /// Where to measure. By default, on the last CPU allowed.
    pub cpu: Option<Cpu>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            quanta: [1, 5, 25, 100, 400].map(Duration::from_millis).into(),
            budget: Duration::from_secs(120),
            warm_up: Duration::from_millis(25),
            window: Duration::from_millis(2),
            cpu: None,
        }
    }
}

impl Settings {
    /// The same table in about 40 seconds, with wider intervals.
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
            thread::scope(|scope| self.conduct(rig, scope, &mut progress))
        })
    }

    fn conduct<'scope>(
        &self,
        rig: &Rig<'_>,
        scope: &'scope Scope<'scope, '_>,
        progress: &mut dyn FnMut(f64),
    ) -> Result<Report, Error> {
        let start = Instant::now();
        let (mut memory, mut random) = (rig.memory()?, Rng::new());
        let (mut twins, mut others) = (Vec::new(), Vec::new());
        for app in TABLE_1_APPS {
            let body = move |hook: Hook<'_>| minos_apps::run_paced(app, hook);
            twins.push(Twins::start(scope, body)?);
            others.push(Program::start(scope, body)?);
        }
        // Get past the making of the input, which is not typical of the work.
        let settle = Span::Time((self.budget / 200).min(Duration::from_millis(300)));
        for (twins, other) in twins.iter().zip(&others) {
            rig.check_stop()?;
            twins.pair(Treatment::Stationary, [settle, Span::Steps(1)], &mut random)?;
            other.run(settle)?;
        }

        let mut validator = Validator::start(scope)?;
        let (mut paths, mut checking) = (Vec::new(), Duration::ZERO);
        let mut series = Series::each(&self.quanta);
        loop {
            while paths.len() < MIN_ROUNDS || checking < start.elapsed().mul_f64(CHECKS_SHARE) {
                rig.check_stop()?;
                let began = Instant::now();
                paths.push(handoff::path_us(rig.cpu)?);
                validator.sample(&mut memory, &mut random)?;
                checking += began.elapsed();
            }
            let has_time = start.elapsed() < self.budget;
            let due = series
                .iter_mut()
                .filter(|it| has_time || it.rounds < MIN_ROUNDS);
            let Some(next) = due.min_by(|a, b| a.share_used().total_cmp(&b.share_used())) else {
                break;
            };

            let began = Instant::now();
            let spans = [self.warm_up, self.window].map(|most| Span::Time(most.min(next.quantum)));
            let intervene =
                |at: usize| Some(Treatment::Intervene(&others[at], Span::Time(next.quantum)));
            let moved = rig.other_cpu.map(|away| Treatment::Move {
                home: rig.cpu,
                away,
            });
            let treatments = [
                Some(Treatment::Flush(&memory)),
                moved,
                intervene(0),
                intervene(1),
                intervene(2),
            ];
            let mut cells = Vec::from_iter(
                (0..twins.len()).flat_map(|app| (0..COLUMNS).map(move |column| (app, column))),
            );
            random.shuffle(&mut cells);
            for (app, column) in cells {
                let Some(treatment) = treatments[column] else {
                    continue;
                };
                rig.check_stop()?;
                next.pairs[app][column].push(twins[app].pair(treatment, spans, &mut random)?);
                progress(start.elapsed().div_duration_f64(self.budget).min(1.0));
            }
            next.rounds += 1;
            next.spent += began.elapsed();
        }

        let counted = Counted::of(&Counters::for_this_thread().read());
        Ok(Report {
            version: Report::VERSION,
            method: "measured".into(),
            cpu: rig.cpu.0,
            other_cpu: rig.other_cpu.map(|cpu| cpu.0),
            flush_bytes: rig.flush_bytes(),
            path_us: trimmed(&paths),
            rows: series.iter().flat_map(|it| it.rows(self)).collect(),
            sweep: Vec::new(),
            caches: (rig.topology.cache_sizes(rig.cpu))
                .map(|(level, bytes)| CacheSize { level, bytes })
                .collect(),
            validation: validator.finish(),
            symmetry: None,
            notes: [rig.notes(), counted.notes].concat(),
        })
    }
}

/// The flush, the move, and each intervening application.
const COLUMNS: usize = 2 + TABLE_1_APPS.len();

/// The pairs at one quantum. A round adds one to each cell.
#[derive(Default)]
struct Series {
    quantum: Duration,
    rounds: usize,
    spent: Duration,
    pairs: [[Vec<Pair>; COLUMNS]; TABLE_1_APPS.len()],
}

impl Series {
    fn each(quanta: &[Duration]) -> Vec<Self> {
        let distinct = std::collections::BTreeSet::from_iter(quanta).into_iter();
        distinct
            .map(|&quantum| Self {
                quantum,
                ..Self::default()
            })
            .collect()
    }

    /// Long quanta get more of the time, and still fewer rounds.
    fn share_used(&self) -> f64 {
        self.spent.as_secs_f64() / self.quantum.as_secs_f64().sqrt()
    }

    fn rows(&self, settings: &Settings) -> impl Iterator<Item = Row> {
        let ms = |time: Duration| time.min(self.quantum).as_nanos() as f64 / 1e6;
        TABLE_1_APPS
            .into_iter()
            .zip(&self.pairs)
            .filter_map(move |(app, pairs)| {
                let [flushed, moved, matrix, mva, gravity] = pairs.each_ref().map(|it| penalty(it));
                Some(Row {
                    quantum_ms: ms(self.quantum),
                    app,
                    warm_up_ms: ms(settings.warm_up),
                    window_ms: ms(settings.window),
                    no_affinity: flushed?,
                    moved,
                    affinity: [matrix?, mva?, gravity?],
                })
            })
    }
}
