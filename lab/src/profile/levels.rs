//! Phases for work of which only the number of busy cores is known, from moment to moment.

use std::iter::repeat_n;
use std::mem;

use minos_apps::Phase;

use super::phase;

/// Work that filled every core might have filled more, so it is split finer than the cores.
const PIECES_PER_CORE: usize = 4;

/// A phase lasts while the level stays between the same two powers of two. Its thread number N
/// lasts as long as N cores or more were busy, so on enough cores it takes the time that it did.
pub(super) struct Levels {
    cores: usize,
    serial: f64,
    threads: Vec<f64>,
    band: Band,
}

#[derive(Clone, Copy, PartialEq)]
enum Band {
    Serial,
    Power(u32),
    Full,
}

impl Levels {
    pub fn new(cores: usize) -> Self {
        Self {
            cores,
            serial: 0.0,
            threads: Vec::new(),
            band: Band::Serial,
        }
    }

    /// Adds `work_ns` of CPU time that `level` cores shared. Gives the phase that this ends.
    pub fn add(&mut self, level: f64, work_ns: f64) -> Option<Phase> {
        let band = match level {
            ..1.001 => Band::Serial,
            _ if level >= self.cores as f64 => Band::Full,
            _ => Band::Power(level.log2() as u32),
        };
        let has_ended = mem::replace(&mut self.band, band) != band && !self.threads.is_empty();
        let ended = has_ended.then(|| self.finish()).flatten();
        let width = match band {
            Band::Serial => {
                self.serial += work_ns;
                return ended;
            }
            Band::Power(_) => level,
            Band::Full => (PIECES_PER_CORE * self.cores) as f64,
        };
        let missing = (width.ceil() as usize).saturating_sub(self.threads.len());
        self.threads.extend(repeat_n(0.0, missing));
        for (number, thread) in self.threads.iter_mut().enumerate() {
            *thread += work_ns / width * (width - number as f64).clamp(0.0, 1.0);
        }
        ended
    }

    /// Ends the present phase, if it has any work.
    pub fn finish(&mut self) -> Option<Phase> {
        let threads = self.threads.drain(..).map(|it| it.round() as u64);
        let threads = Vec::from_iter(threads.filter(|&it| it > 0));
        let serial = mem::take(&mut self.serial).round() as u64;
        (serial > 0 || !threads.is_empty()).then(|| phase(serial, threads))
    }
}
