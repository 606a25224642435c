//! Threads that a worker left in its deque when it went idle, or into the kernel to wait.
//!
//! They are left to thieves. But a worker steals only between threads, and those that have the
//! job's cores may compute for ever.

use minos_protocol::Worker;

use super::Roster;
use super::roster::Standing;
use crate::pool::Pool;

/// The steward's rounds for which leftovers wait while no worker picks a thread.
const PATIENCE: u32 = 2;

#[derive(Default)]
pub(super) struct Leftovers {
    neglected_rounds: u32,
}

impl Leftovers {
    /// Has an idle worker queue for a turn once leftovers have been neglected for too long.
    pub fn make_round(&mut self, pool: &Pool) {
        if pool.queues.take_visit() || !pool.roster().has_leftovers() {
            self.neglected_rounds = 0;
            return;
        }
        self.neglected_rounds += 1;
        if self.neglected_rounds >= PATIENCE {
            self.neglected_rounds = 0;
            pool.change(
                |roster| match roster.idle_owner().or(roster.idle.last().copied()) {
                    Some(worker) => roster.rouse(worker),
                    None => roster.hire_up_to(1),
                },
            );
        }
    }
}

impl Roster {
    /// A job with no core has asked for one for them already.
    fn has_leftovers(&self) -> bool {
        self.seated > 0 && (self.idle_owner().is_some() || self.has_left_them_to_guests())
    }

    /// Of the idle workers with leftovers, the one that has been idle longest.
    fn idle_owner(&self) -> Option<Worker> {
        let has_queued = |worker| self.member(worker).is_some_and(|it| !it.deque.is_empty());
        self.idle.iter().copied().find(|&it| has_queued(it))
    }

    /// Whether a worker that waits in the kernel has leftovers, and fewer hired workers are at work
    /// than the job has cores. Without that bound, long threads would draw in worker after worker.
    fn has_left_them_to_guests(&self) -> bool {
        let (mut has_left_some, mut hired) = (false, 0);
        for (_, standing, member) in self.members() {
            match standing {
                Standing::Lending | Standing::Blocked => has_left_some |= !member.deque.is_empty(),
                Standing::Seated(_) | Standing::Ready(_) | Standing::Loose if !member.is_guest => {
                    hired += 1;
                }
                _ => {}
            }
        }
        has_left_some && hired < self.seated
    }
}
