//! Finding the processes that could poll each other's memory, as MPI's ranks do.

use std::collections::{BTreeSet, HashMap};

use minos_host::{Pid, clock};

use crate::maps;

/// A process's mappings are read when it has run for this long, and again whenever it is a quarter
/// older, up to the longest pause. In nanoseconds.
const FIRST_READING: u64 = 8_000_000;
const LONGEST_PAUSE: u64 = 1_000_000_000;

/// Reading takes about one part in this of the time, at most.
const READING_SHARE: u64 = 30;

struct Known {
    files: BTreeSet<(String, u64)>,
    since: u64,
    next_reading: u64,
}

#[derive(Default)]
pub(super) struct Sharing {
    known: HashMap<Pid, Known>,
    rests_until: u64,
}

impl Sharing {
    pub fn forget_unless(&mut self, is_alive: impl Fn(Pid) -> bool) {
        self.known.retain(|&process, _| is_alive(process));
    }

    pub fn read(&mut self, running: &[Pid], now: u64) {
        let start = clock::now();
        for &process in running {
            let known = self.known.entry(process).or_insert(Known {
                files: BTreeSet::new(),
                since: now,
                next_reading: now + FIRST_READING,
            });
            if now >= known.next_reading.max(self.rests_until) {
                // Nobody polls a semaphore, or Minos's own pages.
                let is_polled = |it: &maps::Mapping| {
                    !it.name.starts_with("sem.") && !it.name.starts_with("memfd:minos")
                };
                let shared = maps::of(process, maps::SHARED)
                    .into_iter()
                    .filter(is_polled);
                known.files = shared.map(|it| it.file).collect();
                known.next_reading = now + ((now - known.since) / 4).min(LONGEST_PAUSE);
            }
        }
        let rest = (READING_SHARE * (clock::now() - start)).min(LONGEST_PAUSE);
        self.rests_until = self.rests_until.max(now + rest);
    }

    /// Those of `running` that can write to memory which another of them has too.
    pub fn among(&self, running: &[Pid]) -> BTreeSet<Pid> {
        let files = |process: &Pid| self.known.get(process).into_iter().flat_map(|it| &it.files);
        let mut users = HashMap::<_, usize>::new();
        for file in running.iter().flat_map(files) {
            *users.entry(file).or_default() += 1;
        }
        let shares = |process: &&Pid| files(process).any(|it| users[it] > 1);
        running.iter().filter(shares).copied().collect()
    }
}
