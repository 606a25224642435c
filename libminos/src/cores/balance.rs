//! Putting the job's idle cores to use, and telling the daemon what is still missing.

use minos_protocol::Worker;

use super::coverage::Coverage;
use super::state::State;
use crate::tasks::Tasks;

impl<T> State<T> {
    /// Returns whether something is left waiting that a running thread could make way for.
    pub(super) fn balance(&mut self, tasks: &Tasks, coverage: &Coverage) -> bool {
        self.ready.remove_tasks_if(|| tasks.is_empty());
        while self.reclaim_for_any(|state, rank| state.ready_workers.get(rank).copied()) {}
        while self
            .waiting_caller()
            .is_some_and(|it| self.take_over_for(it))
        {}
        while self.reclaim_for_any(|state, rank| state.loose[0].get(rank).copied()) {}

        // Suspended threads and tasks need a worker as well as a core.
        let max_cores = self.link.max_cores.min(self.limit);
        let room =
            max_cores.saturating_sub(self.running + self.loose[0].len() + self.ready_workers.len());
        let (suspended, enough) = (self.suspended_threads(), room + self.waking);
        let uncovered = coverage.recount(|searching| suspended + tasks.count(enough + searching));
        let uncovered = uncovered.saturating_sub(self.waking);
        let wanted = uncovered.min(room);
        let mut unmet = wanted;
        while unmet > 0 && self.reclaim_for_idle_worker() {
            unmet -= 1;
        }
        self.hire_up_to(unmet);
        coverage.settle((wanted < room).then_some(unmet + self.waking));
        let appetite = room - (wanted - unmet) + self.waking;
        tasks.change_appetite(std::mem::replace(&mut self.appetite, appetite), appetite);

        while unmet == 0 && self.reclaim_for_any(|state, rank| state.loose[1].get(rank).copied()) {}

        let loose = self.loose[0].len() + self.loose[1].len();
        let asking = loose + self.ready_workers.len() + unmet.min(self.idle.len());
        self.publish_demand((self.running + asking).min(max_cores));
        self.running > 0 && (uncovered > wanted - unmet || !self.ready_workers.is_empty())
    }

    /// The entries of the ready queue that any of the pool's workers can take.
    pub(super) fn suspended_threads(&self) -> usize {
        self.ready.threads() - self.ready_workers.len()
    }

    /// Puts the first of some workers that can be had on a willing core.
    fn reclaim_for_any(&mut self, candidate: impl Fn(&Self, usize) -> Option<Worker>) -> bool {
        let mut rank = 0;
        while let Some(worker) = candidate(self, rank).filter(|_| !self.willing.is_empty()) {
            if self.reclaim_for(worker) {
                return true;
            }
            rank += 1;
        }
        false
    }

    fn publish_demand(&mut self, demand: usize) {
        self.gaps.follow_demand(demand, &self.link.region);
        let is_news = self.link.region.demand().publish(demand as u32);
        if demand > self.running && (is_news || self.owes_ring) {
            (self.deferred.ring_daemon, self.owes_ring) = (true, false);
        }
        if demand > 0 {
            self.deferred.ring_monitor |= std::mem::take(&mut self.is_monitor_dozing);
        }
    }
}
