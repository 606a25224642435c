//! What the command needs, judged from the last few looks at it.

use std::collections::{HashMap, VecDeque};

use minos_host::{Pid, Tid};

use crate::page::{Activity, Team};
use crate::tree::Tree;

/// The job is parallel if it was in a region, or had begun one, at two of its last three looks.
const LOOKS: usize = 3;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Needs {
    /// The cores that it could use.
    pub cores: usize,
    /// Whether fewer are of no use to it.
    pub is_rigid: bool,
    /// Whether it is running regions that can shrink.
    pub is_elastic: bool,
    /// Whether it is rigid and has been seen to spin, so that it needs its cores to itself.
    pub spins: bool,
}

#[derive(Default)]
struct Look {
    runnable: Vec<Tid>,
    has_linked_team: bool,
    /// The threads of teams that cannot shrink, and those that elastic teams would like.
    rigid: usize,
    elastic: usize,
    spins: bool,
    has_tried_gang: bool,
}

/// A team, as the last look found it.
struct Seen {
    region: u32,
    /// Zero unless it was at work.
    width: usize,
    /// Its region has outlasted the cores that it was sized for.
    overstays: bool,
}

#[derive(Default)]
pub(crate) struct Estimator {
    looks: VecDeque<Look>,
    /// By slot.
    seen: HashMap<usize, Seen>,
    /// The processes that must wait while the job is closed.
    pub rigid: Vec<Pid>,
    /// The threads that get their cores from the daemon.
    linked: Vec<Tid>,
}

impl Estimator {
    /// True if one of the threads is new. Past looks may have counted it, so it is time for another.
    pub fn note_linked(&mut self, threads: Vec<Tid>) -> bool {
        let new = Vec::from_iter(threads.iter().filter(|it| !self.linked.contains(it)));
        let has_news = !new.is_empty();
        for look in self.looks.iter_mut().filter(|_| has_news) {
            look.runnable.retain(|it| !new.contains(&it));
        }
        self.linked = threads;
        has_news
    }

    /// `is_closed` says that rigid teams have been told to wait, and `held` how many cores the job has.
    pub fn look(&mut self, tree: &Tree, teams: &[Team], is_closed: bool, held: usize) {
        let before = std::mem::take(&mut self.seen);
        let processes = || tree.processes.values();
        let mut look = Look {
            runnable: processes().flat_map(|it| it.running.clone()).collect(),
            has_linked_team: tree.has_linked_team(),
            ..Look::default()
        };
        self.rigid.clear();
        let spinners = || {
            tree.processes
                .iter()
                .filter(|it| it.1.spins && !it.1.is_exempt)
        };
        let spinning: usize = spinners().map(|it| it.1.running.len()).sum();
        if spinning > 1 {
            (look.rigid, look.spins, look.has_tried_gang) = (spinning, true, true);
            self.rigid.extend(spinners().map(|it| it.0));
        }
        for team in teams {
            let Some(process) = tree
                .processes
                .get(&team.process)
                .filter(|it| !(it.is_stopped || it.spins))
            else {
                continue;
            };
            let (running, last) = (process.running.len(), before.get(&team.slot));
            let is_same_region = last.is_some_and(|it| it.region == team.region);
            let width = match team.activity {
                // Nothing could make it wait for its turn.
                Activity::Pool if process.is_exempt => 0,
                // It wants more only if it uses all that it was left with.
                Activity::Pool if team.is_elastic => {
                    if team.width < team.wanted && running >= team.width.max(1) {
                        look.elastic += team.wanted;
                    }
                    continue;
                }
                // Some of its threads have gone to sleep, waiting for those that are held.
                Activity::Pool if is_closed && running > 0 => {
                    last.map_or(0, |it| it.width).max(running)
                }
                Activity::Pool => running,
                // A pause that is shorter than a look is not worth a change of turn.
                Activity::Outside if is_same_region => 0,
                _ if running > 0 || is_closed => team.width,
                _ => 0,
            };
            // Once too wide, always: it must not lose its turn for having been given one.
            let overstays =
                is_same_region && (width > held.max(1) || last.is_some_and(|it| it.overstays));
            let region = team.region;
            self.seen.insert(
                team.slot,
                Seen {
                    region,
                    width,
                    overstays,
                },
            );
            if width == 0 || (team.activity == Activity::Pool && width < 2) {
                continue;
            }
            if team.is_elastic && !overstays {
                look.elastic += team.wanted;
                continue;
            }
            look.rigid += width;
            look.spins |= team.activity != Activity::Pool;
            if matches!(team.activity, Activity::Inside | Activity::Pool) {
                self.rigid.push(team.process);
            }
        }
        self.looks.truncate(LOOKS - 1);
        self.looks.push_front(look);
    }

    pub fn needs(&self) -> Needs {
        let most = |threads: fn(&Look) -> usize| self.looks.iter().map(threads).max().unwrap_or(0);
        let mostly = |threads: fn(&Look) -> usize| {
            2 * self.looks.iter().filter(|it| threads(it) > 0).count() > LOOKS
        };
        // Trials have watched a gang for long enough.
        let is_tried = self.looks.front().is_some_and(|it| it.has_tried_gang);
        let (is_rigid, is_elastic) = (is_tried || mostly(|it| it.rigid), mostly(|it| it.elastic));
        let has_linked_team = self.looks.iter().any(|it| it.has_linked_team);
        let cores = match (is_rigid, is_elastic) {
            (true, _) => most(|it| it.rigid),
            (false, true) => most(|it| it.elastic.max(it.runnable.len())),
            // A thread that runs for a moment must not fold a team of the same command.
            (false, false) if has_linked_team && !mostly(|it| it.runnable.len()) => 0,
            (false, false) => most(|it| it.runnable.len()),
        };
        Needs {
            cores,
            is_rigid,
            is_elastic,
            spins: is_rigid && self.looks.iter().any(|it| it.spins),
        }
    }
}

#[cfg(test)]
mod tests;
