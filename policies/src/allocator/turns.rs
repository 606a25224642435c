//! All-or-nothing demand. A *team* is a rigid job that wants two cores or more.
//!
//! Teams neither bid for cores nor are preempted core by core. Each decision goes down a queue of
//! all jobs: a team gets its whole demand if that is still free, and any other job sets its share
//! aside. What no team takes is left to the policy. The queue is put in order of past service once
//! a turn, so between turns it is only demand that moves cores.

use std::time::Duration;

use super::Allocator;
use super::decide::Grant;
use crate::group::Member;
use crate::job::Job;
use crate::service::{SLACK, Service, par};
use crate::{Action, CoreSet, JobId, Nature, Rule, Time};

/// The length of a turn, in quanta.
const TURN: u32 = 3;
/// The time constant of service, in quanta.
const SERVICE_MEMORY: f64 = 32.0;
/// The most service that a group is booked for while its first job is a team that must wait. Being
/// under a full share, it brings the group to the front however much its other jobs get.
const PASSED_OVER: f64 = 0.75;
/// Going down the queue visits every job. Beyond this many, each adds a pause before the next time,
/// so that no job can keep the driver busy by changing its demand.
const FEW_JOBS: usize = 64;
const PAUSE_PER_JOB: Duration = Duration::from_micros(2);

#[derive(Clone, Debug)]
pub(super) struct Turns {
    pub teams: usize,
    /// Whether the last decision had teams to serve.
    were_served: bool,
    /// The jobs that want cores, first in line first.
    pub queue: Vec<JobId>,
    /// The [`par`] of the users.
    pub par: f64,
    booked_until: Time,
    quantum_ends: Option<Time>,
    turn_ends: Option<Time>,
    pause_ends: Option<Time>,
    /// Whether the last decision came during the pause.
    is_put_off: bool,
    /// Whether the next turn could move cores.
    is_contended: bool,
    /// Whether the shares of all jobs but one are all that they want.
    has_one_hungry_job: bool,
}

/// What the jobs of a member that want cores have between them.
#[derive(Clone, Copy)]
struct Served {
    cores: f64,
    share: f64,
    /// The member's place in its group, and whether its first job is a waiting team.
    first: ((u64, u64), bool),
}

impl Turns {
    pub fn new() -> Self {
        Self {
            teams: 0,
            were_served: false,
            queue: Vec::new(),
            par: 1.0,
            booked_until: Time(0),
            quantum_ends: Some(Time(0)),
            turn_ends: Some(Time(0)),
            pause_ends: None,
            is_put_off: false,
            is_contended: false,
            has_one_hungry_job: false,
        }
    }

    /// Makes the next decision begin a turn.
    pub fn restart(&mut self, now: Time) {
        (self.quantum_ends, self.turn_ends) = (Some(now), Some(now));
    }

    fn rate(&self, cores: f64, share: f64, par: f64) -> f64 {
        match self.teams > 0 {
            true if share > 0.0 => cores / share,
            true => par,
            false => 1.0,
        }
    }

    pub fn deadline(&self) -> Option<Time> {
        match self.is_put_off {
            true => self.pause_ends,
            false => self.quantum_ends.filter(|_| self.is_contended),
        }
    }
}

impl Allocator {
    /// Gives each team all that it wants, or nothing.
    pub(super) fn serve_teams(&mut self, actions: &mut Vec<Action>) {
        let is_needed = self.turns.teams > 0 || self.turns.were_served;
        self.turns.is_put_off = is_needed && self.turns.pause_ends > Some(self.now);
        if !is_needed || self.turns.is_put_off {
            return;
        }
        let pause = PAUSE_PER_JOB * self.present.saturating_sub(FEW_JOBS) as u32;
        self.turns.pause_ends = self.now.after(pause);
        self.book_service();
        self.line_up();
        let mut free = self.online.clone();
        let mut of_teams = CoreSet::new();
        for job in self.queued().filter(|job| job.standing.is_team) {
            job.cores.iter().for_each(|core| _ = of_teams.insert(core));
        }
        let mut only_unstoppables_are_ahead = true;
        for place in 0..self.turns.queue.len() {
            let id = self.turns.queue[place];
            let Some(job) = self.job(id) else { continue };
            let count = job.cores_in_turn();
            if count == self.online.len() && job.standing.is_team && only_unstoppables_are_ahead {
                // With no core they run anyway, so waiting for them would cost the team twice.
                free.clone_from(&self.online);
            }
            let (group, room) = (job.group, self.groups[job.group].room_in_turn);
            let mut cores = self.choose(job, count.min(room), &free, &of_teams);
            let is_unstoppable = job.nature == Nature::Unstoppable;
            if job.standing.is_team {
                if cores.len() < count {
                    cores.clear();
                }
                self.give_exactly(id, &cores, actions);
            }
            only_unstoppables_are_ahead &= is_unstoppable || cores.is_empty();
            free.subtract(&cores);
            self.groups[group].room_in_turn = room - cores.len();
            if let Some(job) = self.job_mut(id) {
                job.claim.is_met = cores.len() == count;
            }
        }
        for place in 0..self.turns.queue.len() {
            self.shed_excess(self.turns.queue[place], actions);
        }
    }

    /// Notes how well everybody is served, once the policy has dealt with the other cores.
    pub(super) fn note_service(&mut self) {
        let has_teams = self.turns.teams > 0;
        if self.turns.is_put_off || !(has_teams || self.turns.were_served) {
            return;
        }
        self.turns.were_served = has_teams;
        let wants_more = |job: &&Job| job.claim.appetite as f64 > job.claim.share + SLACK;
        self.turns.has_one_hungry_job = self.queued().filter(wants_more).count() == 1;
        for nth in 0..self.active.len() {
            self.rate_group(self.active[nth], self.turns.par);
        }
        let waits = |job: &Job| job.standing.short > 0 || job.is_waiting_team();
        self.turns.is_contended = has_teams && self.queued().any(waits);
    }

    /// Notes the service of a group, whose rivals have `par`, and of its members.
    fn rate_group(&mut self, index: usize, par: f64) -> Option<Served> {
        let inner_par = self.groups[index].par;
        let members = (0..self.groups[index].members.len()).filter_map(|seat| {
            match self.groups[index].members[seat] {
                Member::Job(id) => self.rate_job(id, inner_par),
                Member::Command(command) => self.rate_group(command, inner_par),
            }
        });
        let sum = members.reduce(|sum, it| Served {
            cores: sum.cores + it.cores,
            share: sum.share + it.share,
            first: sum.first.min(it.first),
        });
        let (cores, share) = sum.map_or((0.0, 0.0), |it| (it.cores, it.share));
        let is_passed_over = sum.is_some_and(|it| it.first.1);
        let group = &mut self.groups[index];
        group.service.rate = self.turns.rate(cores, share, par);
        if is_passed_over {
            group.service.rate = group.service.rate.min(1.0) * PASSED_OVER;
        }
        let first = (group.place(), is_passed_over);
        sum.map(|sum| Served { first, ..sum })
    }

    fn rate_job(&mut self, id: JobId, par: f64) -> Option<Served> {
        let job = self.jobs[id.index()].as_mut()?;
        let (mut cores, share) = (job.cores_served(), job.claim.share);
        // The others run at full speed or not at all, as it does, so it is time that they share.
        if job.standing.is_team && self.turns.teams == 1 && self.turns.has_one_hungry_job {
            cores = cores.min(share);
        }
        job.service.rate = self.turns.rate(cores, share, par);
        let first = (job.place(), job.is_waiting_team());
        (job.claim.appetite > 0).then_some(Served {
            cores,
            share,
            first,
        })
    }

    fn queued(&self) -> impl Iterator<Item = &Job> + Clone {
        self.turns.queue.iter().filter_map(|&id| self.job(id))
    }

    /// Changes the service of every job and group.
    fn update_service(&mut self, update: impl Fn(&mut Service)) {
        (self.jobs.iter_mut().flatten()).for_each(|job| update(&mut job.service));
        let groups = self.active.iter().chain(self.commands.values());
        groups.for_each(|&index| update(&mut self.groups[index].service));
    }

    fn book_service(&mut self) {
        let since = std::mem::replace(&mut self.turns.booked_until, self.now);
        let quanta = (self.now.since(since)).div_duration_f64(self.settings.quantum);
        let kept = (-quanta / SERVICE_MEMORY).exp();
        self.update_service(|service| service.fade(kept));

        for &index in self.active.iter().chain(self.commands.values()) {
            let members = self.groups[index].members.iter();
            let hungry = members.filter(|&&member| self.appetite(member) > 0.0);
            self.groups[index].par = par(hungry.filter_map(|&member| match member {
                Member::Job(id) => Some(self.job(id)?.service),
                Member::Command(command) => Some(self.groups[command].service),
            }));
        }
        let users = (self.active_users()).filter(|user| self.group_appetite(user) > 0.0);
        self.turns.par = par(users.map(|user| user.service));
    }

    fn line_up(&mut self) {
        let (now, quantum) = (self.now, self.settings.quantum);
        let renew = |end: &mut Option<Time>, length: Duration| {
            let is_over = end.is_some_and(|end| end <= now);
            *end = if is_over { now.after(length) } else { *end };
            is_over
        };
        let is_new_quantum = renew(&mut self.turns.quantum_ends, quantum);
        // Half a quantum short, so that a late driver adds no fourth.
        let turn = quantum.saturating_mul(TURN) - quantum / 2;
        let is_new_turn = is_new_quantum && renew(&mut self.turns.turn_ends, turn);

        if is_new_turn {
            self.update_service(Service::begin_turn);
        }

        let follows_demand = self.policy.follows_demand();
        let mut queue = std::mem::take(&mut self.turns.queue);
        queue.clear();
        for id in self.job_ids() {
            let Some(job) = self.job_mut(id) else {
                continue;
            };
            if is_new_quantum || job.standing.is_team {
                job.claim.appetite = job.wanted(follows_demand);
            }
            queue.extend((job.claim.appetite > 0).then_some(id));
        }
        self.divide_shares();
        let key = |&id: &JobId| {
            let job = self.job(id)?;
            let group = &self.groups[job.group];
            Some(match group.parent {
                Some(parent) => (self.groups[parent.user].place(), group.place(), job.place()),
                None => (group.place(), job.place(), job.place()),
            })
        };
        queue.sort_unstable_by_key(key);
        self.turns.queue = queue;
        for &index in self.active.iter().chain(self.commands.values()) {
            self.groups[index].room_in_turn = self.groups[index].max_cores;
        }
    }

    /// Up to `count` of the `free` cores for `job`, disturbing others as little as it can.
    fn choose(&self, job: &Job, count: usize, free: &CoreSet, of_teams: &CoreSet) -> CoreSet {
        let preferences: [&dyn Fn(usize) -> u64; 5] = [
            &|i| job.cores.word(i) & !job.willing.word(i),
            &|i| job.cores.word(i),
            &|i| self.unallocated.word(i) | self.offered.word(i),
            &|i| !of_teams.word(i),
            &|_| !0,
        ];
        let candidates = preferences
            .iter()
            .flat_map(|prefers| free.select(move |i| job.usable.word(i) & prefers(i)));
        let mut chosen = CoreSet::new();
        candidates
            .filter(|&core| chosen.insert(core))
            .take(count)
            .for_each(drop);
        chosen
    }

    fn give_exactly(&mut self, id: JobId, cores: &CoreSet, actions: &mut Vec<Action>) {
        let held = self.job(id).map(|job| job.cores.clone());
        let held = held.unwrap_or_default();
        for core in held.select(|i| !cores.word(i)) {
            self.release(core);
            actions.push(Action::Withdraw { core, from: id });
        }
        for core in cores.select(|i| !held.word(i)) {
            let grant = Grant {
                core,
                to: id,
                worker: None,
                rule: Rule::Turn,
            };
            self.assign(grant, actions);
        }
    }
}
