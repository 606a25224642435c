//! All-or-nothing demand. A *team* is a rigid job that wants two cores or more.
//!
//! Teams neither bid for cores nor are preempted core by core. Each decision goes down a queue of
//! all jobs: a team gets its whole demand if that is still free, and any other job sets its share
//! aside. What no team takes is left to the policy. The queue is put in order of past service once
//! a turn, so between turns it is only demand that moves cores.

use std::time::Duration;

use super::Allocator;
use super::decide::Grant;
use crate::job::Job;
use crate::{Action, CoreSet, JobId, Nature, Rule, Time};

/// The length of a turn, in quanta.
const TURN: u32 = 3;
/// The time constant of service, in quanta.
const SERVICE_MEMORY: f64 = 32.0;

#[derive(Clone, Debug)]
pub(super) struct Turns {
    pub teams: usize,
    /// Whether the last decision had teams to serve.
    were_served: bool,
    /// The jobs that want cores, first in line first.
    pub queue: Vec<JobId>,
    /// The mean service of those jobs. Newcomers start with it, and idle jobs drift towards it.
    pub par: f64,
    booked_until: Time,
    quantum_ends: Option<Time>,
    turn_ends: Option<Time>,
    /// Whether the next turn could move cores.
    is_contended: bool,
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
            is_contended: false,
        }
    }

    /// Makes the next decision begin a turn.
    pub fn restart(&mut self, now: Time) {
        (self.quantum_ends, self.turn_ends) = (Some(now), Some(now));
    }

    pub fn deadline(&self) -> Option<Time> {
        self.quantum_ends.filter(|_| self.is_contended)
    }
}

impl Allocator {
    /// Gives each team all that it wants, or nothing.
    pub(super) fn serve_teams(&mut self, actions: &mut Vec<Action>) {
        if self.turns.teams == 0 && !self.turns.were_served {
            return;
        }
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
            let mut cores = self.choose(job, count, &free, &of_teams);
            let is_unstoppable = job.nature == Nature::Unstoppable;
            if job.standing.is_team {
                if cores.len() < count {
                    cores.clear();
                }
                self.give_exactly(id, &cores, actions);
            }
            only_unstoppables_are_ahead &= is_unstoppable || cores.is_empty();
            free.subtract(&cores);
            if let Some(job) = self.job_mut(id) {
                job.service.is_served = cores.len() == count;
            }
        }
    }

    /// Notes how well each job is served, once the policy has dealt with the other cores.
    pub(super) fn note_service(&mut self) {
        let has_teams = self.turns.teams > 0;
        if !std::mem::replace(&mut self.turns.were_served, has_teams) && !has_teams {
            return;
        }
        let par = self.turns.par;
        for job in self.jobs.iter_mut().flatten() {
            job.service.rate = match has_teams {
                true => job.service_rate().unwrap_or(par),
                false => 1.0,
            };
        }
        let waits = |job: &Job| job.standing.short > 0 || (job.standing.is_team && job.held == 0);
        self.turns.is_contended = has_teams && self.queued().any(waits);
    }

    fn queued(&self) -> impl Iterator<Item = &Job> + Clone {
        self.turns.queue.iter().filter_map(|&id| self.job(id))
    }

    fn book_service(&mut self) {
        let since = std::mem::replace(&mut self.turns.booked_until, self.now);
        let quanta = (self.now.since(since)).div_duration_f64(self.settings.quantum);
        let kept = (-quanta / SERVICE_MEMORY).exp();
        for job in self.jobs.iter_mut().flatten() {
            let service = &mut job.service;
            service.past = service.rate + (service.past - service.rate) * kept;
        }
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

        let follows_demand = self.policy.follows_demand();
        let mut queue = std::mem::take(&mut self.turns.queue);
        queue.clear();
        for id in self.job_ids() {
            let Some(job) = self.job_mut(id) else {
                continue;
            };
            if is_new_quantum || job.standing.is_team {
                job.service.appetite = job.wanted(follows_demand);
            }
            if is_new_turn {
                job.service.rank = job.service.past;
            }
            queue.extend((job.service.appetite > 0).then_some(id));
        }
        self.divide_shares();
        let key = |&id: &JobId| {
            let job = self.job(id)?;

            // Service is never negative, so its bits are in its order.
            Some((job.service.rank.to_bits(), job.arrival))
        };
        queue.sort_unstable_by_key(key);
        self.turns.queue = queue;
        if !self.turns.queue.is_empty() {
            let total: f64 = self.queued().map(|job| job.service.past).sum();
            self.turns.par = total / self.turns.queue.len() as f64;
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
