//! Choosing the threads that a linked process samples, to learn whether its teams spin on flags of
//! their own. `preload/spinning.c` takes the samples and judges them.

use std::collections::{HashMap, HashSet};

use minos_host::{Pid, Tid, affinity};

use crate::page::{Page, SUSPECT_COUNT};
use crate::tree::Tree;

/// How long sampling outlasts its cause, in nanoseconds. A member may spin alone for most of the time,
/// while the one that it waits for has yet to start.
const SUSPICION: u64 = 1_000_000_000;

const NOBODY: Tid = Tid(0);

struct Case {
    slot: usize,
    threads: [Tid; SUSPECT_COUNT],
    until: u64,
}

#[derive(Default)]
pub(crate) struct Suspects(HashMap<Pid, Case>);

impl Suspects {
    /// `is_contended` says that some job is short of cores.
    pub fn look(&mut self, tree: &Tree, page: &Page, is_contended: bool, now: u64) {
        let mut before = std::mem::take(&mut self.0);
        for (&pid, process) in &tree.processes {
            let Some(slot) = process.link.map(|it| it.slot) else {
                continue;
            };
            let running = &process.running_linked;
            let case = before.remove(&pid).filter(|it| it.slot == slot);
            let is_crowded = running.len() > 1 && (is_contended || share_cpus(running));
            let until = is_crowded.then_some(now + SUSPICION);
            let Some(until) = until.or(case.as_ref().map(|it| it.until)) else {
                continue;
            };
            let mut threads = [NOBODY; SUSPECT_COUNT];
            if now < until {
                threads = with_newcomers(case.map_or(threads, |it| it.threads), running);
                let case = Case {
                    slot,
                    threads,
                    until,
                };
                self.0.insert(pid, case);
            }
            page.set_suspects(slot, threads);
        }
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn clear(&mut self, page: &Page) {
        for (_, case) in self.0.drain() {
            page.set_suspects(case.slot, [NOBODY; SUSPECT_COUNT]);
        }
    }
}

fn share_cpus(threads: &[Tid]) -> bool {
    let mut cpus = HashSet::new();
    for mask in threads.iter().filter_map(|&it| affinity::get(it).ok()) {
        cpus.extend(mask.iter().take(threads.len()));
    }
    cpus.len() < threads.len()
}

/// A thread keeps its place, and so its timer, until a running one needs it.
fn with_newcomers(mut listed: [Tid; SUSPECT_COUNT], running: &[Tid]) -> [Tid; SUSPECT_COUNT] {
    for &thread in running {
        let place_of = |thread| listed.iter().position(|&it| it == thread);
        let idle = || listed.iter().position(|it| !running.contains(it));
        if let Some(place) = place_of(thread).or(place_of(NOBODY)).or_else(idle) {
            listed[place] = thread;
        }
    }
    listed
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn newcomer_takes_a_free_place_and_then_that_of_a_thread_that_does_not_run() {
        let listed = [1, 2, 3, 4, 5, 6, 0].map(Tid);
        assert_eq!(
            with_newcomers(listed, &[1, 3, 8, 9].map(Tid)),
            [1, 9, 3, 4, 5, 6, 8].map(Tid)
        );
    }
}
