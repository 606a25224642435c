//! Keeping any number of phases in bounded memory, by adding up those that are alike.
//!
//! The sum of N like phases, divided by N and run N times, has their work, their barriers and their
//! grain. Only their order is lost.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use minos_apps::Phase;

/// Phases, each of which is a sum once [`Self::add`] has been given a count above one.
#[derive(Default)]
pub(super) struct Folded {
    whole: Vec<Phase>,
    /// Sums that are still short, and how many phases are in each.
    partial: BTreeMap<Kind, (Phase, u64)>,
    /// The numbers in both.
    size: usize,
}

/// The magnitudes of a phase's threads, parallelism, serial work and parallel work.
type Kind = [Option<u32>; 4];

fn kind(phase: &Phase) -> Kind {
    let threads = &phase.threads_ns;
    let work: u64 = threads.iter().sum();
    let longest = threads.iter().copied().max().unwrap_or(0).max(1);
    [
        threads.len().checked_ilog2(),
        (work / longest).checked_ilog2(),
        phase.serial_ns.checked_ilog(4),
        work.checked_ilog(4),
    ]
}

/// How many numbers `phase` takes to store.
pub(super) fn size(phase: &Phase) -> usize {
    phase.threads_ns.len() + 4
}

impl Folded {
    pub fn size(&self) -> usize {
        self.size
    }

    /// Puts `phase` in a sum of `count`.
    pub fn add(&mut self, phase: Phase, count: u64) {
        if count > 1 {
            return self.add_as(kind(&phase), phase, count);
        }
        self.size += size(&phase);
        self.whole.push(phase);
    }

    fn add_as(&mut self, kind: Kind, mut phase: Phase, count: u64) {
        // Longest with longest, so that the sum is as badly balanced as its parts.
        phase.threads_ns.sort_unstable_by(|a, b| b.cmp(a));
        let mut entry = match self.partial.entry(kind) {
            Entry::Occupied(entry) => entry,
            Entry::Vacant(entry) => {
                self.size += size(&phase);
                entry.insert((phase, 1));
                return;
            }
        };
        let (sum, parts) = entry.get_mut();
        let missing = phase.threads_ns.len().saturating_sub(sum.threads_ns.len());
        sum.threads_ns.extend(std::iter::repeat_n(0, missing));
        self.size += missing;
        sum.serial_ns += phase.serial_ns;
        (sum.threads_ns.iter_mut().zip(phase.threads_ns)).for_each(|(sum, time)| *sum += time);
        *parts += 1;
        if *parts >= count {
            self.whole.push(entry.remove().0);
        }
    }

    /// `phases` added up in pairs: of one kind, unless that leaves too many single.
    pub fn halve(phases: Vec<Phase>) -> Vec<Phase> {
        let mut pairs = Self::default();
        phases.iter().for_each(|it| pairs.add(it.clone(), 2));
        if 2 * pairs.partial.len() > phases.len() {
            pairs = Self::default();
            (phases.into_iter()).for_each(|it| pairs.add_as(Kind::default(), it, 2));
        }
        pairs.into_phases()
    }

    pub fn into_phases(mut self) -> Vec<Phase> {
        (self.whole).extend(self.partial.into_values().map(|it| it.0));
        self.whole
    }
}
