//! Threads that a worker left in its deque when it went idle.
//!
//! They are left to thieves. But a worker steals only between threads, and those that have the
//! job's cores may compute for ever.

use minos_protocol::Worker;

use super::Roster;
use crate::pool::Pool;

/// The steward's rounds for which leftovers wait while no worker picks a thread.
const PATIENCE: u32 = 2;

#[derive(Default)]
pub(super) struct Leftovers {
    neglected_rounds: u32,
}

impl Leftovers {
    /// Has their owner queue for a turn once they have been neglected for too long.
    pub fn make_round(&mut self, pool: &Pool) {
        if pool.queues.take_visit() || owner(&pool.roster()).is_none() {
            self.neglected_rounds = 0;
            return;
        }
        self.neglected_rounds += 1;
        if self.neglected_rounds >= PATIENCE {
            self.neglected_rounds = 0;
            pool.change(|roster| owner(roster).map(|worker| roster.rouse(worker)));
        }
    }
}

/// The worker that has been idle longest with leftovers, if the job has a core to take turns on.
fn owner(roster: &Roster) -> Option<Worker> {
    let has_leftovers = |worker| roster.member(worker).is_some_and(|it| !it.deque.is_empty());
    let owner = roster.idle.iter().copied().find(|&it| has_leftovers(it));
    owner.filter(|_| roster.seated > 0)
}
