//! Waiting for tasks: a thread runs what it could not go on without, and parks for the rest.

use minos_host::clock;

use super::context::Context;
use super::latch::Latch;
use super::pool::Report;
use crate::cores::Look;
use crate::tasks::{Header, Task};

impl Context {
    /// Takes the task of `header` back, if it is the newest on the thread's core.
    pub fn take_back(&self, header: &Header) -> Option<Task> {
        self.seat().tasks.take_newest(|task| task.is(header))
    }

    /// Runs the newest tasks of the thread's core for as long as they are part of `awaited`.
    #[inline]
    pub fn run_own_tasks(&self, awaited: &Header) {
        while let Some(task) = self.seat().tasks.take_newest(|it| it.is_part_of(awaited)) {
            self.run(task);
            self.checkpoint();
        }
    }

    /// Waits for the half, piece or scope of `awaited` to set `finished`, and helps it along.
    pub fn join(&self, awaited: &Header, finished: &Latch) {
        let scheduler = &self.pool.scheduler;
        while !finished.is_set() {
            self.share_halves();
            self.checkpoint();
            let seat = self.seat();
            let found = seat.spin(scheduler, |now| {
                if finished.is_set() {
                    return Look::Found(None);
                }
                now.inspect(|&now| self.pool.wake_sleepers(now));
                match seat.tasks.steal(|task| task.is_part_of(awaited)) {
                    Some(task) => Look::Found(Some(task)),
                    // Tasks that it has declined to steal are no reason to leave.
                    None if !seat.tasks.restraint.allows_stealing() => Look::Nothing,
                    None if seat.is_core_needed(scheduler, now) => Look::Leave,
                    None => Look::Nothing,
                }
            });
            match found.or_else(|| scheduler.tasks.withdraw_piece(awaited).map(Some)) {
                Some(Some(task)) => {
                    let began = clock::now();
                    self.run(task);
                    self.seat().tasks.restraint.judge(began, true);
                    self.run_own_tasks(awaited);
                }
                Some(None) => {}
                None => finished.wait(|| self.park_at_once()),
            }
        }
    }

    /// Starts the spawned thread of `header` on this worker, if it has not started and that is
    /// quicker than waking another. The caller has to wait for it, so it holds nothing up.
    pub fn start_spawned(&self, header: &Header) {
        let scheduler = &self.pool.scheduler;
        if self.is_carried() || !scheduler.settings.switches_fast || !self.seat().is_undisturbed() {
            return;
        }
        if let Some(task) = scheduler.tasks.withdraw(header) {
            self.share_halves();
            if self.carry_task(task) == Report::Preempted {
                scheduler.rebalance();
            }
        }
    }
}
