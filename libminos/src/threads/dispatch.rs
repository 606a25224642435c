//! What a worker runs next, and what it does when there is nothing.

use std::sync::Arc;
use std::{hint, thread};

use minos_host::clock;
use minos_protocol::Worker;

use super::context::Context;
use super::fiber::FiberId;
use super::{Task, Tree};
use crate::cores::Kind;
use crate::pool::Pool;

/// The fewest turns that started threads get for each turn of an unstarted one.
const MIN_TURNS: usize = 16;

/// Rounds of searching before the clock is read and the time counts as waste.
const QUICK_ROUNDS: u32 = 16;

/// How long a search spins before it also lets other kernel threads onto the CPU, in nanoseconds.
const SPIN: u64 = 10_000;

/// The life of a worker that the pool started.
pub(crate) fn work(pool: &Arc<Pool>, worker: Worker) {
    let cx = Context::new(pool, Kind::Hired(worker));
    cx.install(|| cx.dispatch());
}

enum Next {
    Resume(FiberId),
    Start(Task),
    /// A thread from another worker's deque.
    Stolen(Task),
}

impl Context {
    pub(super) fn make_runnable(&self, fiber: FiberId) {
        self.runnable.borrow_mut().push_back(fiber);
    }

    /// Runs other threads until the running one has been made runnable and its turn comes.
    pub(super) fn suspend(&self) {
        self.share_deferred();
        let tree = self.tree.get();
        if !self.fibers.suspend() {
            self.dispatch();
        }
        self.tree.set(tree);
    }

    pub(crate) fn yield_now(&self) {
        if self.runnable.borrow().is_empty() {
            self.turns_left.set(0);
        }
        if self.pool.has_ready_workers() || self.must_make_way_for_injected() {
            self.share_deferred();
            self.seat.take_turns(&self.pool, true);
        }
        self.make_runnable(self.fibers.running());
        self.suspend();
    }

    /// A guest cannot run injected threads, so it has to give its core to a worker that can.
    fn must_make_way_for_injected(&self) -> bool {
        self.seat.is_guest() && self.pool.queues.is_injector_neglected()
    }

    /// Root: runs threads until it is the root's own turn or, for a hired worker, the pool closes.
    fn dispatch(&self) {
        loop {
            self.pool.queues.note_visit();
            if self.pool.has_ready_workers() && self.has_own_threads() {
                self.seat.take_turns(&self.pool, false);
            }
            let next = if self.may_go_on() { self.next() } else { None };
            match next.or_else(|| self.search()) {
                None | Some(Next::Resume(FiberId::ROOT)) => return,
                Some(Next::Resume(fiber)) => self.fibers.resume(fiber),
                Some(Next::Start(task)) => self.start(task),
                Some(Next::Stolen(task)) => {
                    let (start, waiting) = (clock::now(), self.fibers.started());
                    self.start(task);
                    self.restraint
                        .judge(start, clock::now(), self.fibers.started() > waiting);
                }
            }
        }
    }

    /// Whether some thread can go on only on this worker.
    fn has_own_threads(&self) -> bool {
        self.seat.is_guest() || self.fibers.started() > 0
    }

    /// A worker with no thread of its own gets one turn after a rest. If resuming a thread earned it
    /// another, it would start the next thread in that, and so never rest.
    fn may_go_on(&self) -> bool {
        let is_surplus = self.pool.has_ready_workers()
            && !self.has_own_threads()
            && self.seat.has_had_a_turn_since_resting();
        !is_surplus && self.seat.is_undisturbed()
    }

    fn start(&self, task: Task) {
        self.tree.set(task.tree());
        self.fibers.start(task);
    }

    /// Started threads come first, which keeps the number of stacks down. Once per round of them
    /// the oldest unstarted thread gets a turn, because they may all be waiting for it.
    fn next(&self) -> Option<Next> {
        self.collect_woken();
        let Some(turns_left) = self.turns_left.get().checked_sub(1) else {
            self.turns_left
                .set(self.runnable.borrow().len().max(MIN_TURNS));
            return self.steal().or_else(|| self.next());
        };
        self.turns_left.set(turns_left);
        let runnable = self.runnable.borrow_mut().pop_front();
        runnable.map(Next::Resume).or_else(|| {
            let own = self
                .deque
                .shared
                .pop()
                .and_then(|task| self.keep_or_pass_on(task));
            own.map(Next::Start).or_else(|| self.steal())
        })
    }

    fn collect_woken(&self) {
        if self.mailbox.has_mail() {
            self.runnable.borrow_mut().extend(self.mailbox.collect());
        }
        if self.next_timer().is_some() {
            let now = clock::now();
            while self.next_timer().is_some_and(|deadline| deadline <= now) {
                let expired = self.timers.borrow_mut().pop_first();
                expired.inspect(|(_, sleeper)| sleeper.unpark());
            }
        }
    }

    fn next_timer(&self) -> Option<u64> {
        self.timers
            .borrow()
            .first_key_value()
            .map(|(&(deadline, _), _)| deadline)
    }

    fn steal(&self) -> Option<Next> {
        let queues = &self.pool.queues;
        let round = self
            .steal_round
            .replace(self.steal_round.get().wrapping_add(1));
        let stolen = |first| {
            let task = self
                .restraint
                .allows_stealing()
                .then(|| queues.steal(first))??;
            self.keep_or_pass_on(task).map(Next::Stolen)
        };
        let injected = || queues.take_injected().map(Next::Start);
        if self.seat.is_guest() {
            stolen(round)
        } else if let Some(first) = deque_before_injector(round) {
            stolen(first).or_else(injected)
        } else {
            injected().or_else(|| stolen(round))
        }
    }

    fn keep_or_pass_on(&self, task: Task) -> Option<Task> {
        if self.seat.is_guest() && task.tree() != Tree::of(self.seat.worker) {
            self.pool.inject(task);
            return None;
        }
        Some(task)
    }

    /// Spins for work, then sleeps without the core, and so on. None when the pool closes.
    #[cold]
    fn search(&self) -> Option<Next> {
        self.pool.refuse_fork_child();
        let coverage = &self.pool.queues.coverage;
        // Pushers may count on a hired worker's search. A guest cannot run every thread.
        let is_cover = !self.seat.is_guest();
        if is_cover {
            coverage.begin_search();
        }
        loop {
            let next = self.spin();
            let must_recount = is_cover && coverage.end_search();
            if next.is_some() {
                if must_recount && !self.pool.queues.is_empty() {
                    self.pool.rebalance();
                }
                return next;
            }
            let may_sleep =
                || !self.needs_a_turn() && self.mailbox.try_sleep(self.fibers.started());
            if !self.seat.rest(&self.pool, may_sleep, self.next_timer()) {
                return None;
            }
            self.runnable.borrow_mut().extend(self.mailbox.collect());
            // A worker that has been given a core uses it at least once, whoever wants it now.
            if let Some(next) = self.next() {
                if is_cover && coverage.end_search() && !self.pool.queues.is_empty() {
                    self.pool.rebalance();
                }
                return Some(next);
            }
        }
    }

    /// Whoever has the core next may only compute, and never steal. So a worker keeps its turn if
    /// one of its threads may wait for those that it has queued. Any other leaves them to thieves,
    /// or surplus workers would take turns for ever.
    fn needs_a_turn(&self) -> bool {
        !self.runnable.borrow().is_empty()
            || (self.has_own_threads() && !self.deque.shared.is_empty())
    }

    /// Looks for work for as long as it is right to keep the core.
    fn spin(&self) -> Option<Next> {
        for _ in 0..QUICK_ROUNDS {
            if !self.may_go_on() {
                return None;
            }
            if let next @ Some(_) = self.next() {
                return next;
            }
            if self.pool.has_ready_workers() || self.seat.is_awaited() {
                return None;
            }
            hint::spin_loop();
        }
        let start = clock::now();
        self.seat.begin_idling(start);
        let appetite = usize::from(self.restraint.allows_stealing());
        self.pool.queues.change_appetite(0, appetite);
        let mut idle = 0;
        let mut next = None;
        while next.is_none()
            && self.seat.is_undisturbed()
            && self.seat.may_idle_for(idle)
            && !self.pool.has_ready_workers()
            && !self.must_make_way_for_injected()
        {
            if idle < SPIN {
                hint::spin_loop();
            } else {
                thread::yield_now();
            }
            idle = clock::now() - start;
            next = self.next();
        }
        self.pool.queues.change_appetite(appetite, 0);
        self.seat.end_idling(start + idle);
        self.seat.note_gap(start, idle, next.is_some());
        next
    }
}

/// The deques take turns at going first, so that a stream of injected threads starves none of them.
fn deque_before_injector(round: usize) -> Option<usize> {
    const PERIOD: usize = 7;
    round.is_multiple_of(PERIOD).then_some(round / PERIOD)
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn every_deque_gets_to_go_before_the_injector() {
        for deques in 1..=64 {
            let firsts = (0..1000).filter_map(deque_before_injector);
            assert_eq!(
                BTreeSet::from_iter(firsts.map(|it| it % deques)).len(),
                deques
            );
        }
    }
}
