//! A stretch of the experiment with its own copies of the programs, and so its own pages.

use std::collections::BTreeMap;
use std::thread::Scope;
use std::time::Duration;

use minos_apps::App;
use minos_host::sched;

use super::design::{Design, Key, Loss, Trial};
use super::pairs::{Pair, Piece, Replay, Treatment};
use super::program::{Hook, Program, Span};
use super::series::Series;
use super::sweep::Walker;
use super::trail;
use super::validation::{self, Validator};
use crate::Error;
use crate::calibrate::chase::Chase;
use crate::calibrate::handoff;
use crate::calibrate::rig::Rig;

/// A warm-up is up to this much longer at random, so that switches cannot fall in step with an
/// application's phases.
const WARM_UP_JITTER: f64 = 0.4;
/// A moved program waits this long at most for its new core.
const OCCUPATION: Span = Span::Time(Duration::from_micros(200));

/// What all batches have measured.
#[derive(Default)]
pub(super) struct Samples {
    pub(super) series: BTreeMap<Key, Series>,
    pub(super) validator: Validator,
    /// Each with its batch.
    pub(super) paths_us: Vec<(usize, f64)>,
}

impl Samples {
    pub(super) fn far_limit_ns(&self) -> f64 {
        trail::far_limit_ns(self.series.values().flat_map(Series::fetches_ns).collect())
    }

    /// The pairs of `key`, apart from its far moves, and those.
    pub(super) fn near_and_far(&self, key: Key, limit_ns: f64) -> [Series; 2] {
        let series = self.series.get(&key);
        series
            .map(|it| it.near_and_far(limit_ns))
            .unwrap_or_default()
    }

    fn count(&self, key: Key) -> usize {
        self.series.get(&key).map_or(0, Series::len)
    }
}

pub(super) struct Batch<'a> {
    number: usize,
    rig: &'a Rig<'a>,
    design: &'a Design,
    twins: BTreeMap<App, Replay>,
    /// The copies that run in between.
    others: BTreeMap<App, Program>,
    walkers: Vec<Walker>,
    chasers: Replay,
}

impl<'a> Batch<'a> {
    /// Each application first runs for `settle`, to get past the making of its input.
    pub(super) fn start<'scope>(
        scope: &'scope Scope<'scope, '_>,
        number: usize,
        rig: &'a Rig<'a>,
        design: &'a Design,
        settle: Duration,
    ) -> Result<Self, Error> {
        let mut batch = Self {
            number,
            rig,
            design,
            twins: BTreeMap::new(),
            others: BTreeMap::new(),
            walkers: Vec::new(),
            chasers: validation::chasers(scope)?,
        };
        for app in App::ALL {
            rig.check_stop()?;
            let body = move |hook: Hook<'_>| minos_apps::run_paced(app, hook);
            let (twins, other) = (Replay::twins(scope, body)?, Program::start(scope, body)?);
            twins.skip(Span::Time(settle))?;
            other.run(Span::Time(settle))?;
            batch.twins.insert(app, twins);
            batch.others.insert(app, other);
        }
        for &bytes in &design.sizes {
            rig.check_stop()?;
            batch.walkers.push(Walker::start(scope, bytes)?);
        }
        Ok(batch)
    }

    pub(super) fn run(
        &self,
        trial: &Trial,
        memory: &mut Chase,
        samples: &mut Samples,
    ) -> Result<(), Error> {
        let (key, replay, piece, loss) = match *trial {
            Trial::Cold(app, loss) => {
                let piece = self.piece(app, Duration::MAX);
                (Key::Cold(app, loss), &self.twins[&app], piece, loss)
            }
            Trial::Swept(at, loss) => {
                let walker = &self.walkers[at];
                let piece = Piece {
                    warm_up: walker.warm_up,
                    window: &walker.lap,
                };
                (Key::Swept(at, loss), &walker.replay, piece, loss)
            }
            Trial::After {
                ref apps,
                other,
                quantum,
            } => return self.intervene(apps, other, quantum, samples),
            Trial::Checks => return self.check(memory, samples),
        };
        // The target of a move must hold nothing of the program, and yet be as ready for it as the
        // control's core: vector units that have rested take a millisecond to reach full speed.
        let occupy = |calls| {
            match trial {
                _ if calls == 0 => memory.read(self.rig.private_flush_bytes()),
                Trial::Cold(app, _) => _ = self.others[app].run(OCCUPATION)?,
                _ => std::hint::spin_loop(),
            }
            Ok(())
        };
        let treatment = match loss {
            Loss::Flush => Treatment::Flush(memory),
            Loss::Move => Treatment::Move {
                cpus: [
                    self.rig.cpu,
                    self.rig.other_cpu.expect("a move was planned"),
                ],
                occupy: &occupy,
            },
        };
        let pair = replay.pair(samples.count(key), piece, treatment)?;
        self.keep(key, &pair, samples);
        Ok(())
    }

    /// Makes a pair for the first of `apps`, whose treatment is all that is done for the rest.
    fn intervene(
        &self,
        apps: &[App],
        other: App,
        quantum: Duration,
        samples: &mut Samples,
    ) -> Result<(), Error> {
        let Some((&app, rest)) = apps.split_first() else {
            return self.others[&other].run(Span::Time(quantum)).map(drop);
        };
        let key = Key::After {
            app,
            other,
            quantum,
        };
        let number = samples.count(key);
        let treatment = Treatment::Between(&mut || self.intervene(rest, other, quantum, samples));
        let pair = self.twins[&app].pair(number, self.piece(app, quantum), treatment)?;
        self.keep(key, &pair, samples);
        Ok(())
    }

    fn check(&self, memory: &mut Chase, samples: &mut Samples) -> Result<(), Error> {
        // The path cost is that of ordinary threads.
        sched::allow_wakeup_preemption(true);
        let path_us = handoff::path_us(self.rig.cpu);
        sched::allow_wakeup_preemption(false);
        samples.paths_us.push((self.number, path_us?));
        samples.validator.sample(self.number, &self.chasers, memory)
    }

    fn piece(&self, app: App, quantum: Duration) -> Piece<'a> {
        let stretch = 1.0 + WARM_UP_JITTER * fastrand::f64();
        Piece {
            warm_up: Span::Time(self.design.warm_up(app).mul_f64(stretch)),
            window: self.design.slices(app, quantum),
        }
    }

    fn keep(&self, key: Key, pair: &Pair, samples: &mut Samples) {
        let series = samples.series.entry(key).or_default();
        series.add(self.number, pair);
    }
}
