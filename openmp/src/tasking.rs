//! Making tasks, running them, and the waits in which a thread runs them.

use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

use crate::barrier::Round;
use crate::bell::Topic;
use crate::block::Body;
use crate::frame::Frame;
use crate::record::{Event, Origin};
use crate::scheduler::{self, Condition};
use crate::settings::{self, Controls};
use crate::tasks::{Access, Debts, Dependence, Dependences, Group, Link, Task, Work};
use crate::team::Member;

/// With more unfinished tasks than this for each member, their makers run them.
const TASKS_PER_MEMBER: usize = 64;

/// The clauses of a task.
#[derive(Clone, Copy)]
pub(crate) struct Clauses<'a> {
    pub may_defer: bool,
    pub is_final: bool,
    pub priority: i32,
    pub dependences: &'a [Dependence],
}

impl Frame {
    /// Whether the tasks that it makes are cancelled.
    pub fn is_cancelled(&self) -> bool {
        settings::get().can_cancel && is_cancelled(&self.member, self.group.borrow().as_deref())
    }

    fn may_defer(&self, clauses: Clauses<'_>) -> bool {
        // No barrier ends the outermost task.
        clauses.may_defer && !self.is_final && self.member.team.level > 0
    }

    fn is_crowded(&self) -> bool {
        let team = &self.member.team;
        team.barrier.outstanding() > TASKS_PER_MEMBER * team.size
    }

    /// Whether a task would be over before its maker went on, and so needs no record.
    #[inline]
    pub fn would_include(&self, clauses: Clauses<'_>) -> bool {
        // In a recording, that would hide a task which more cores could have run.
        clauses.dependences.is_empty()
            && (!self.may_defer(clauses) || self.is_crowded() && !self.member.team.is_recorded())
    }

    pub fn include(&self, body: Body, is_final: bool) {
        let group = self.group.borrow().clone();
        call(
            &self.member,
            body,
            self.controls.get(),
            group,
            self.is_final || is_final,
        );
    }

    pub fn submit(&self, work: Work, clauses: Clauses<'_>) {
        let (member, team) = (&self.member, &self.member.team);
        if work.event.is_some() {
            team.has_detached.store(true, Relaxed);
        }
        let link = (!clauses.dependences.is_empty() || work.event.is_some()).then(|| {
            let (link, mut table) = (Link::new(), self.dependences.borrow_mut());
            let table = table.get_or_insert_with(|| Box::new(Dependences::new()));
            table.add(&link, clauses.dependences);
            link
        });
        let debts = Debts {
            siblings: self.children.get_or_init(Arc::default).clone(),
            group: self.group.borrow().clone(),
            link: link.clone(),
        };
        debts.siblings.fetch_add(1, Relaxed);
        debts
            .group
            .as_ref()
            .map(|it| it.unfinished.fetch_add(1, Relaxed));
        team.barrier.add_task();
        let task = Box::new(Task {
            work,
            controls: self.controls.get(),
            is_final: self.is_final || clauses.is_final,
            priority: clauses.priority.min(settings::get().max_task_priority),
            debts,
            origin: team.is_recorded().then(|| origin(clauses)).flatten(),
        });
        if !self.may_defer(clauses) {
            self.help(None, &|| link.as_ref().is_none_or(|it| it.is_free()));
            run(member, *task);
            return self.help(None, &|| link.as_ref().is_none_or(|it| it.has_finished()));
        }
        if link.is_none() && team.is_recorded() && self.is_crowded() {
            // As it would unrecorded. An older child might want a lock that the maker holds.
            return run(member, *task);
        }
        let ready = match link {
            Some(link) => link.leave(task),
            None => Some(task),
        };
        ready
            .into_iter()
            .for_each(|it| team.queue(member.number, it));
        if self.is_crowded() && !clauses.dependences.is_empty() {
            self.run_child();
        }
        (scheduler::get().make_way)();
    }

    /// Runs one, if one is ready.
    pub fn run_child(&self) -> bool {
        let Some(children) = self.children.get() else {
            return false;
        };
        let is_child = |task: &Task| Arc::ptr_eq(&task.debts.siblings, children);
        let task = self
            .member
            .team
            .tasks
            .take(self.member.number, false, is_child);
        task.map(|task| run(&self.member, *task)).is_some()
    }

    /// Runs its own children and the tasks of `group`. Any other might want a lock that it holds.
    fn help(&self, group: Option<&Arc<Group>>, is_over: Condition<'_>) {
        let is_wanted = |Task { debts, .. }: &Task| {
            self.children
                .get()
                .is_some_and(|it| Arc::ptr_eq(it, &debts.siblings))
                || group
                    .zip(debts.group.as_ref())
                    .is_some_and(|(a, b)| Arc::ptr_eq(a, b))
        };
        help(&self.member, Topic::TASKS, None, is_wanted, is_over);
        self.member.team.note(|| Event::Awaited);
    }

    pub fn await_children(&self) {
        if let Some(children) = self.children.get() {
            self.help(None, &|| children.load(Acquire) == 0);
            self.dependences.take();
        }
    }

    pub fn begin_group(&self, is_implicit: bool) -> Arc<Group> {
        let group = Group::new(self.group.take(), is_implicit);
        self.group.replace(Some(group.clone()));
        group
    }

    pub fn end_group(&self) {
        if let Some(group) = self.group.take() {
            self.group.replace(group.outer.clone());
            self.help(Some(&group), &|| group.unfinished.load(Acquire) == 0);
        }
    }
}

#[cold]
fn origin(clauses: Clauses<'_>) -> Option<Box<Origin>> {
    /// Stands for all memory, which every task with a dependence reads.
    const EVERYTHING: usize = 0;
    let accesses = clauses.dependences.iter().map(|it| match it.access {
        Access::Everything => (EVERYTHING, true),
        access => (it.address, access == Access::Write),
    });
    let mut accesses = accesses.chain(clauses.dependences.first().map(|_| (EVERYTHING, false)));
    scheduler::note_now(Event::Spawn(&mut accesses)).map(Box::new)
}

fn is_cancelled(member: &Member, group: Option<&Group>) -> bool {
    member.team.is_cancelled() || group.is_some_and(Group::is_cancelled)
}

#[inline]
fn call(
    member: &Rc<Member>,
    body: Body,
    controls: Controls,
    group: Option<Arc<Group>>,
    is_final: bool,
) {
    let mut frame = Frame::new(member.clone(), controls, group);
    (frame.is_explicit, frame.is_final) = (true, is_final);
    frame.enter(|| body.call());
}

fn run(member: &Rc<Member>, task: Task) {
    let Task {
        work,
        controls,
        is_final,
        debts,
        origin,
        ..
    } = task;
    let is_dropped = settings::get().can_cancel
        && !work.must_run
        && is_cancelled(member, debts.group.as_deref());
    let is_recorded = origin.is_some();
    if let Some(origin) = origin {
        scheduler::note_now(Event::Start(*origin));
    }
    if let Some(body) = work.body.filter(|_| !is_dropped) {
        call(member, body, controls, debts.group.clone(), is_final);
    }
    if is_recorded {
        scheduler::note_now(Event::Finish);
    }
    match work.event.filter(|_| !is_dropped) {
        Some(event) => {
            let (team, number) = (member.team.clone(), member.number);
            event.then(move || team.settle(number, debts));
        }
        None => member.team.settle(member.number, debts),
    }
}

/// Runs the tasks that `is_wanted` until `is_over`.
#[inline]
pub(crate) fn help(
    member: &Rc<Member>,
    topic: Topic,
    crew: Option<usize>,
    is_wanted: impl Fn(&Task) -> bool,
    is_over: Condition<'_>,
) {
    let team = &*member.team;
    while !is_over() {
        let pushes = team.tasks.pushes();
        match team
            .tasks
            .take(member.number, topic == Topic::TASKS, &is_wanted)
        {
            Some(task) => {
                run(member, *task);
                (scheduler::get().make_way)();
            }
            None => {
                let has_news = || is_over() || team.tasks.pushes() != pushes;
                team.bells.wait(member.number, topic, crew, &has_news);
            }
        }
    }
}

/// Arrives at the barrier. Gives the round, unless that has ended it.
#[inline]
fn arrive(member: &Member) -> Option<Round> {
    let round = member.team.barrier.count_down();
    if round.is_none() {
        member.team.bells.ring(Topic::BARRIER);
    }
    round
}

#[inline]
fn await_round(member: &Rc<Member>, round: Round, gives_up: impl Fn() -> bool + Sync) {
    let team = &*member.team;
    let has_passed = || team.barrier.round() != round;
    // A member might block for a task that an event releases, and that only the leader is free to run.
    let may_host = team.size > 1 && member.number == 0 && !team.has_detached.load(Relaxed);
    let crew = may_host.then_some(team.crew);
    help(member, Topic::BARRIER, crew, |_| !has_passed(), &|| {
        has_passed() || gives_up()
    });
}

/// Waits for the team and its tasks. True if the region is cancelled instead.
pub(crate) fn barrier(member: &Rc<Member>) -> bool {
    let team = &*member.team;
    if team.is_cancelled() {
        return true;
    }
    team.note(|| Event::Arrive);
    let is_cancelled = arrive(member).is_some_and(|round| {
        await_round(member, round, || team.is_cancelled());
        team.is_cancelled() && team.barrier.withdraw(round)
    });
    if team.size > 1 {
        (scheduler::get().make_way)();
    }
    team.note(|| Event::Depart {
        is_leader: member.number == 0,
    });
    is_cancelled
}

/// Arrives at the barrier that ends a region. Gives the round, unless that has ended it.
pub(crate) fn reach_end(member: &Rc<Member>) -> Option<Round> {
    let team = &*member.team;
    team.note(|| Event::Finish);
    if settings::get().can_cancel {
        // Until everybody is here, some may have arrived at a barrier that they will withdraw from.
        let ends = team.ends.fetch_add(1, AcqRel) + 1;
        let all = ends.next_multiple_of(team.size);
        if ends == all {
            team.bells.ring(Topic::BARRIER);
        }
        help(member, Topic::BARRIER, None, |_| true, &|| {
            team.ends.load(Acquire) >= all
        });
    }
    arrive(member)
}

/// For the thread that started a region: waits until that is over.
pub(crate) fn await_end(member: &Rc<Member>) {
    if let Some(round) = reach_end(member) {
        await_round(member, round, || false);
    }
    member.team.note(|| Event::Join);
}
