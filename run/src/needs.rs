//! What the command needs, judged from the last few looks at it.

use std::collections::{HashMap, VecDeque};

use minos_host::Pid;

use crate::page::{Activity, Team};
use crate::tree::Tree;

/// The job is parallel if it was in a region at two of its last three looks.
const LOOKS: usize = 3;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Needs {
    /// The cores that it could use.
    pub cores: usize,
    /// Whether fewer are of no use to it.
    pub is_rigid: bool,
    /// Whether it is running regions that can shrink.
    pub is_elastic: bool,
}

#[derive(Clone, Copy, Default)]
struct Look {
    runnable: usize,
    /// The threads of teams that cannot shrink, and those that elastic teams would like.
    rigid: usize,
    elastic: usize,
}

#[derive(Default)]
pub(crate) struct Estimator {
    looks: VecDeque<Look>,
    /// By slot: the region and the width of each team that was at work at the last look.
    at_work: HashMap<usize, (u32, usize)>,
    /// The processes that are within a rigid region, and can be made to wait there.
    pub parkable: Vec<Pid>,
}

impl Estimator {
    /// `is_closed` says that rigid teams have been told to wait, and `held` how many cores the job has.
    pub fn look(&mut self, tree: &Tree, teams: &[Team], is_closed: bool, held: usize) {
        let before = std::mem::take(&mut self.at_work);
        let mut look = Look {
            runnable: tree.runnable(),
            ..Look::default()
        };
        self.parkable.clear();
        for team in teams {
            let Some(process) = tree
                .processes
                .get(&team.process)
                .filter(|it| !it.is_stopped)
            else {
                continue;
            };
            let (running, last) = (process.running.len(), before.get(&team.slot));
            let width = match team.activity {
                // Its threads are asleep because they were told to be.
                Activity::Pool if is_closed => last.map_or(0, |&(_, width)| width).max(running),
                Activity::Pool => running,
                _ if running > 0 || is_closed => team.width,
                _ => continue,
            };
            if team.activity == Activity::Pool && width < 2 {
                continue;
            }
            self.at_work.insert(team.slot, (team.region, width));
            let overstays =
                width > held.max(1) && last.is_some_and(|&(region, _)| region == team.region);
            if team.is_elastic && team.activity != Activity::Pool && !overstays {
                look.elastic += team.wanted;
                continue;
            }
            look.rigid += width;
            if team.can_park && team.activity != Activity::Waiting {
                self.parkable.push(team.process);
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
        let (is_rigid, is_elastic) = (mostly(|it| it.rigid), mostly(|it| it.elastic));
        let cores = match (is_rigid, is_elastic) {
            (true, _) => most(|it| it.rigid),
            (false, true) => most(|it| it.elastic.max(it.runnable)),
            (false, false) => most(|it| it.runnable),
        };
        Needs {
            cores,
            is_rigid,
            is_elastic,
        }
    }
}

#[cfg(test)]
mod tests;
