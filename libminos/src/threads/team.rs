//! Waiting as a member of a team: threads that keep meeting, on however many cores there are.
//!
//! An application's thread cannot leave its kernel thread, so passing its core takes a futex. While
//! it waits for its whole team it therefore *hosts* the members: it carries them itself. That holds
//! nothing up, because it cannot go on before they arrive, and they step off when it can.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::context::Context;
use super::pool::{Host, Report, Thread};
use crate::cores::Look;

impl Context {
    /// Lets the thread that waits for `team` host this one.
    pub fn join_team(&self, team: usize) {
        self.thread.team.store(team, Ordering::Relaxed);
    }

    /// Moves a leader that has strayed between its regions.
    pub fn go_to_core(&self) {
        self.seat().go_to_core();
    }

    /// Waits until `is_over`, but only while the core has nothing better to do. False if the thread
    /// should park. With `team`, the wait must be for every member of that.
    pub fn idle(&self, team: Option<usize>, is_over: &(dyn Fn() -> bool + Sync)) -> bool {
        if self.is_hosted() {
            return is_over();
        }
        let (scheduler, is_carried) = (&self.pool.scheduler, self.is_carried());
        let team = team.filter(|_| self.is_applications && scheduler.settings.switches_fast);
        let is_member =
            |thread: &Arc<Thread>| Some(thread.team.load(Ordering::Relaxed)) == team && !is_over();
        loop {
            let seat = self.seat();
            let found = seat.spin(scheduler, |now| {
                if is_over() {
                    return Look::Found(None);
                }
                let is_anyone_left_out = scheduler.waiting() > 0 && scheduler.searching() == 0;
                if is_anyone_left_out
                    && team.is_some()
                    && let Some(member) = seat.take_ready(scheduler, is_member)
                {
                    return Look::Found(Some(member));
                }
                match (is_anyone_left_out && is_carried) || seat.is_core_needed(scheduler, now) {
                    true => Look::Leave,
                    false => Look::Nothing,
                }
            });
            match found {
                Some(Some(member)) => self.host(member, is_over),
                Some(None) => return true,
                None => return false,
            }
        }
    }

    fn host(&self, member: Arc<Thread>, is_over: &(dyn Fn() -> bool + Sync)) {
        let scheduler = &self.pool.scheduler;
        if Host::lend(is_over, |host| self.carry(member, None, Some(host))) == Report::Preempted {
            scheduler.announce(scheduler.waiting(), true);
        }
        self.seat().renew_turn(scheduler);
    }

    /// A scheduling point, at which the thread also leaves a host that could go on.
    #[inline]
    pub fn make_way(&self) {
        if self.is_host_ready() {
            self.suspend(Report::Preempted);
        }
        self.checkpoint();
    }

    /// A scheduling point that ends the thread's turn. False if the kernel should be asked too.
    pub fn yield_to_member(&self) -> bool {
        self.make_way();
        let is_awaited = self.pool.scheduler.waiting() > 0;
        if is_awaited {
            self.yield_now();
        }
        // A member that has lost its core may be waiting for this CPU.
        is_awaited && !self.pool.scheduler.state().has_loose_threads()
    }
}
