//! The life of a worker that the pool started.

use std::sync::Arc;

use minos_host::clock;
use minos_protocol::Worker;

use super::context::Context;
use super::pool::{Pool, Report, Thread};
use super::resident::Resident;
use crate::cores::{Look, Next, Owner, Sight};
use crate::tasks::Task;

enum Work {
    Resume(Arc<Thread>),
    Start(Task),
    /// A task from another core.
    Stolen(Task),
}

/// Serves `pool` until dismissed. Unless it `carries` its tasks, they run on the worker's own stack.
pub(crate) fn work(pool: &Arc<Pool>, worker: Worker, carries: bool) {
    let cx = Resident::enrol(pool, Owner::Pool(worker)).expect("its place is reserved");
    let reuses_threads = pool.scheduler.settings.reuses_threads();
    let start = |task| match carries {
        true => cx.carry_task(task) == Report::Finished,
        false => {
            cx.run(task);
            true
        }
    };
    cx.call(|| {
        while let Some(work) = cx.find_work() {
            let is_last = !carries && !matches!(work, Work::Resume(_)) && !reuses_threads;
            match work {
                Work::Resume(thread) => _ = cx.carry(thread, None, None),
                Work::Start(task) => _ = start(task),
                Work::Stolen(task) => {
                    let began = clock::now();
                    let has_ended = start(task);
                    cx.seat().tasks.restraint.judge(began, has_ended);
                }
            }
            if is_last {
                break;
            }
        }
    });
}

impl Context {
    fn find_work(&self) -> Option<Work> {
        let scheduler = &self.pool.scheduler;
        scheduler.refuse_fork_child();
        let at_once = Sight {
            now: None,
            sees_queue: true,
            is_fresh: false,
        };
        match self.look_for_work(at_once) {
            Look::Found(work) => Some(work),
            _ => self.seat().search(scheduler, |it| self.look_for_work(it)),
        }
    }

    fn look_for_work(&self, sight: Sight) -> Look<Work> {
        let (seat, scheduler) = (self.seat(), &self.pool.scheduler);
        sight.now.inspect(|&now| self.pool.wake_sleepers(now));
        loop {
            let next = match sight.sees_queue {
                true => seat.next(scheduler, sight.is_fresh),
                false => Next::AnyTask,
            };
            let is_tasks_turn = matches!(next, Next::OverdueTask);
            let task = match next {
                Next::Resume(thread) => return Look::Found(Work::Resume(thread)),
                Next::Leave => return Look::Leave,
                Next::OverdueTask => scheduler.tasks.take_overdue(),
                Next::AnyTask => None,
            };
            let work = (task.or_else(|| seat.tasks.take_newest(|_| true)))
                .map(Work::Start)
                .or_else(|| seat.tasks.steal(|_| true).map(Work::Stolen));
            match work {
                Some(work) => return Look::Found(work),
                None if is_tasks_turn => scheduler.end_tasks_turn(),
                None => return Look::Nothing,
            }
        }
    }
}
