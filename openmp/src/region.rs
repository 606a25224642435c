//! Parallel regions and leagues of teams.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use crate::block::Body;
use crate::crew::{Crew, Region};
use crate::frame::Frame;
use crate::settings::{self, Controls};
use crate::tasks::Group;
use crate::work::Plan;
use crate::{scheduler, tasking};

pub(crate) struct Request<'a> {
    pub body: Body,
    /// Zero if there is no `num_threads` clause.
    pub threads: u32,
    pub plan: Option<Plan>,
    /// Makes the task reductions for a team of some size.
    pub reductions: Option<&'a dyn Fn(usize) -> Arc<Group>>,
}

/// The threads that a region may have. They count against the thread limit while this lives.
struct Allowance {
    size: u32,
    is_counted: bool,
}

impl Allowance {
    fn take(outer: &Frame, asked: u32) -> Self {
        let controls = outer.controls.get();
        let mut size = match asked {
            _ if outer.member.team.active_level >= controls.max_active_levels.into() => 1,
            0 => controls.threads,
            asked => asked,
        };
        if controls.is_dynamic {
            size = size.min(controls.threads).min(settings::get().processors);
        }
        let limit = controls.thread_limit.filter(|_| size > 1);
        if let Some((limit, (root, _))) = limit.zip(limit.and_then(|_| outer.member.ancestor(0))) {
            let wanted = size;
            let _ = root.busy.fetch_update(Relaxed, Relaxed, |busy| {
                size = wanted.min(limit.saturating_sub(busy) + 1);
                Some(busy + size - 1)
            });
        }
        Self {
            size,
            is_counted: limit.is_some(),
        }
    }

    fn give_back(self, outer: &Frame) {
        if self.is_counted
            && let Some((root, _)) = outer.member.ancestor(0)
        {
            root.busy.fetch_sub(self.size - 1, Relaxed);
        }
    }

    /// Calls `leader` with the size of the team, on a core if that has others in it.
    fn lead(&self, request: &Request<'_>, leader: &mut dyn FnMut(u32)) {
        let code = (request.threads == 0).then(|| request.body.code());
        match self.size {
            1 => leader(1),
            size => (scheduler::get().lead)(size, code, leader),
        }
    }
}

fn begin(outer: &Frame, request: &Request<'_>, size: u32) -> (Crew, Frame) {
    let mut controls = outer.controls.get();
    let next_size = settings::get()
        .threads
        .get(outer.member.team.level as usize + 1);
    controls.threads = next_size.copied().unwrap_or(controls.threads);
    let region = Region {
        body: request.body,
        controls,
        plan: request.plan,
        group: request.reductions.map(|make| make(size as usize)),
    };
    let (crew, leader) = Crew::start(&outer.member, size as usize, &region);
    (crew, region.frame(&leader))
}

/// Returns the size of the team.
pub(crate) fn parallel(outer: &Frame, request: &Request<'_>) -> u32 {
    let (allowance, mut used) = (Allowance::take(outer, request.threads), 0);
    allowance.lead(request, &mut |size| {
        let (crew, frame) = begin(outer, request, size);
        frame.enter(|| request.body.call());
        tasking::await_end(&frame.member);
        crew.rest();
        used = size;
    });
    allowance.give_back(outer);
    used
}

/// A region whose leader the caller runs itself, as code from before GCC 4.9 does.
pub(crate) struct Open {
    pub frame: Frame,
    crew: Crew,
    allowance: Allowance,
}

impl Open {
    pub fn begin(outer: &Frame, request: &Request<'_>) -> Self {
        let (allowance, mut begun) = (Allowance::take(outer, request.threads), None);
        allowance.lead(request, &mut |size| {
            begun = Some(begin(outer, request, size))
        });
        let (crew, frame) = begun.expect("the leader has been called");
        Self {
            frame,
            crew,
            allowance,
        }
    }

    pub fn end(self, outer: &Frame) {
        tasking::await_end(&self.frame.member);
        self.crew.rest();
        self.allowance.give_back(outer);
    }
}

/// Makes the task the first team of a league. Its teams run one after another.
pub(crate) fn begin_league(controls: &mut Controls, teams: u32, thread_limit: u32) {
    (controls.team_number, controls.teams) = (0, teams.max(1));
    if thread_limit > 0 {
        controls.thread_limit = Some(thread_limit);
    }
}

/// A `teams` construct outside any `target`. Zero stands for a missing clause.
pub(crate) fn league(outer: &Frame, body: Body, teams: u32, thread_limit: u32) {
    /// As many as libgomp makes, since results may depend on it.
    const DEFAULT_TEAMS: u32 = 3;
    let first = |choices: [u32; 3]| choices.into_iter().find(|&it| it > 0).unwrap_or(0);
    let (settings, mut controls) = (settings::get(), outer.controls.get());
    begin_league(
        &mut controls,
        first([teams, settings.teams.load(Relaxed), DEFAULT_TEAMS]),
        first([thread_limit, settings.teams_thread_limit.load(Relaxed), 0]),
    );
    for team_number in 0..controls.teams {
        let frame = Frame::new(
            outer.member.clone(),
            Controls {
                team_number,
                ..controls
            },
            None,
        );
        frame.enter(|| body.call());
    }
}
