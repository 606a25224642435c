//! Making one list of phases of all that a command's processes did, in turn or side by side.
//!
//! A *strand* is the phases of one linked process, or of one thread that leads OpenMP teams, until
//! it next sleeps. Nobody says who waits for whom, so a strand is taken to have waited for all
//! those that ended before it began.

use std::collections::HashMap;
use std::mem;
use std::ops::Range;

use minos_apps::Phase;

use super::fold::{self, Folded};
use super::levels::Levels;
use super::phase;

/// A sleep this long ends a strand, since it may be a wait for another process.
pub(super) const SLEEP_NS: u64 = 20_000_000;

struct Strand {
    /// On the monotonic clock.
    during: Range<u64>,
    phases: Folded,
}

pub(super) struct Strands {
    cores: usize,
    /// The most numbers to keep.
    budget: usize,
    strands: Vec<Strand>,
    /// Each thread's latest strand.
    latest: HashMap<i32, usize>,
    size: usize,
    /// How many phases the command has had, and about how many of them are in each one here.
    added: u64,
    count: u64,
    /// The end of the first strand, once that stands for all before it.
    settled: u64,
}

impl Strands {
    pub fn new(cores: usize, budget: usize) -> Self {
        Self {
            cores,
            budget,
            strands: Vec::new(),
            latest: HashMap::new(),
            size: 0,
            added: 0,
            count: 1,
            settled: 0,
        }
    }

    /// Adds the next phase of `thread`.
    pub fn add(&mut self, thread: i32, during: Range<u64>, phase: Phase) {
        let start = during.start.max(self.settled);
        let end = during.end.max(start + 1);
        let goes_on = |&at: &usize| start < self.strands[at].during.end + SLEEP_NS;
        let at = (self.latest.get(&thread).copied().filter(goes_on)).unwrap_or_else(|| {
            let (during, phases) = (start..end, Folded::default());
            self.strands.push(Strand { during, phases });
            self.strands.len() - 1
        });
        self.latest.insert(thread, at);
        self.added += 1;
        let strand = &mut self.strands[at];
        strand.during.end = strand.during.end.max(end);
        self.size -= strand.phases.size();
        strand.phases.add(phase, self.count);
        self.size += strand.phases.size();
        if self.size > self.budget {
            self.settle();
        }
    }

    /// Replaces all strands by one that leaves room for more.
    fn settle(&mut self) {
        let times = self.strands.iter().map(|it| it.during.clone());
        let during = times.reduce(|a, b| a.start.min(b.start)..a.end.max(b.end));
        let (during, mut phases) = (during.unwrap_or_default(), Folded::default());
        (self.take(self.budget * 2 / 3).into_iter()).for_each(|it| phases.add(it, 1));
        (self.size, self.settled) = (phases.size(), during.end);
        self.strands.push(Strand { during, phases });
    }

    /// The phases of a command that ran `during` this time, and how many of its own are in each.
    /// Its other work, `unseen_ns`, becomes serial work in the gaps between strands.
    pub fn finish(mut self, during: Range<u64>, unseen_ns: u64) -> (Vec<Phase>, u64) {
        self.strands.sort_by_key(|it| it.during.start);
        let (mut gaps, mut covered) = (Vec::new(), during.start);
        let busy = self.strands.iter().map(|it| it.during.clone());
        for Range { start, end } in busy.chain(Some(during.end..during.end)) {
            gaps.extend((start > covered).then_some(covered..start));
            covered = covered.max(end);
        }
        if gaps.is_empty() {
            gaps.push(covered..covered + 1);
        }
        let total: u64 = gaps.iter().map(|it| it.end - it.start).sum();
        for during in gaps {
            let share = (during.end - during.start) as f64 / total as f64;
            let mut phases = Folded::default();
            phases.add(phase((unseen_ns as f64 * share) as u64, Vec::new()), 1);
            self.strands.push(Strand { during, phases });
        }
        (self.take(self.budget), self.count)
    }

    /// Takes all strands, as one list of at most `budget` numbers.
    fn take(&mut self, budget: usize) -> Vec<Phase> {
        self.latest.clear();
        let mut phases = Vec::new();
        for group in overlapping(schedule(mem::take(&mut self.strands), self.cores)) {
            let next = match <[Run; 1]>::try_from(group) {
                Ok([alone]) => alone.phases,
                Err(group) => superpose(&group, self.cores),
            };
            for mut phase in next {
                let serial = phases.pop_if(|it: &mut Phase| it.threads_ns.is_empty());
                phase.serial_ns += serial.map_or(0, |it| it.serial_ns);
                phases.push(phase);
            }
        }
        while phases.len() > 1 && phases.iter().map(fold::size).sum::<usize>() > budget {
            phases = Folded::halve(phases);
            let left = phases.len() as u64;
            self.count = ((self.added + left / 2) / left).max(2);
        }
        phases
    }
}

/// A strand as it would run if it had all the cores to itself.
struct Run {
    during: Range<u64>,
    phases: Vec<Phase>,
}

/// The duration and the work of the serial part of each phase, and then of its threads.
fn steps(phases: &[Phase], cores: usize) -> impl Iterator<Item = (u64, u64)> {
    let halves = phases.iter().flat_map(move |phase| {
        let work: u64 = phase.threads_ns.iter().sum();
        let longest = phase.threads_ns.iter().copied().max().unwrap_or(0);
        let duration = longest.max(work.div_ceil(cores as u64));
        [(phase.serial_ns, phase.serial_ns), (duration, work)]
    });
    halves.filter(|&(duration, _)| duration > 0)
}

/// Starts each strand when the last of those that it waited for has ended.
fn schedule(mut strands: Vec<Strand>, cores: usize) -> Vec<Run> {
    strands.sort_by_key(|it| it.during.start);
    let mut ends = Vec::from_iter(strands.iter().map(|it| it.during.end).zip(0usize..));
    ends.sort_unstable();
    let mut ends = ends.into_iter().peekable();
    let (mut runs, mut start) = (Vec::<Run>::new(), 0);
    for strand in strands {
        while let Some((_, ended)) = ends.next_if(|it| it.0 <= strand.during.start) {
            start = start.max(runs[ended].during.end);
        }
        let phases = strand.phases.into_phases();
        let during = start..start + steps(&phases, cores).map(|it| it.0).sum::<u64>();
        runs.push(Run { during, phases });
    }
    runs
}

fn overlapping(runs: Vec<Run>) -> Vec<Vec<Run>> {
    let (mut groups, mut end) = (Vec::<Vec<Run>>::new(), 0);
    for run in runs {
        let overlaps = run.during.start < end;
        end = end.max(run.during.end);
        match groups.last_mut().filter(|_| overlaps) {
            Some(group) => group.push(run),
            None => groups.push(vec![run]),
        }
    }
    groups
}

/// Phases that keep as many cores busy as all of `runs` together.
fn superpose(runs: &[Run], cores: usize) -> Vec<Phase> {
    let mut changes = Vec::new();
    for run in runs {
        let mut time = run.during.start;
        for (duration, work) in steps(&run.phases, cores) {
            let level = work as f64 / duration as f64;
            changes.extend([(time, level), (time + duration, -level)]);
            time += duration;
        }
    }
    changes.sort_by_key(|it| it.0);
    let (mut levels, mut phases) = (Levels::new(cores), Vec::new());
    let (mut since, mut level) = (0, 0.0);
    for (time, change) in changes {
        if time > since && level > 0.5 {
            phases.extend(levels.add(level, level * (time - since) as f64));
        }
        // Rounded, so that errors do not add up to a sliver of a thread.
        (since, level) = (time, ((level + change) * 1e9).round() / 1e9);
    }
    phases.extend(levels.finish());
    phases
}
