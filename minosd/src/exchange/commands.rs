//! The jobs of one `minos run`: the terms that they share, and what they have used between them.

use std::collections::HashMap;

use minos_protocol::message::Command;
use minos_protocol::status::{JobStatus, Teams, Usage};

use super::Waits;

/// The commands that have a job, by user and id.
#[derive(Default)]
pub(super) struct Commands(HashMap<(u32, u64), Record>);

struct Record {
    terms: Command,
    since: u64,
    jobs: usize,
    departed: Sum,
    /// Of all its jobs as one, so that no second counts twice.
    waits: Waits,
}

/// What several jobs have used.
#[derive(Clone, Default)]
struct Sum {
    usage: Usage,
    /// The reallocations whose affinity is known, and how many of them had it.
    placed: f64,
    with_affinity: f64,
    /// The seconds for which its OpenMP teams held any core, and their core-seconds.
    teams_service: (f64, f64),
}

impl Sum {
    fn add(&mut self, part: &Usage, waits: &Waits) {
        let usage = &mut self.usage;
        usage.work_s += part.work_s;
        usage.waste_s += part.waste_s;
        usage.reallocations += part.reallocations;
        usage.direct_handoffs += part.direct_handoffs;
        usage.evictions += part.evictions;
        *usage.lost_s.get_or_insert(0.0) += part.lost_s.unwrap_or(0.0);
        usage.most_threads = usage.most_threads.max(part.most_threads);
        usage.most_in_turns = usage.most_in_turns.max(part.most_in_turns);
        if let Some(part) = &part.teams {
            let ((time, core_time), service) = (&mut self.teams_service, waits.service());
            (*time, *core_time) = (*time + service.0, *core_time + service.1);
            let before = usage.teams.take().unwrap_or_default();
            usage.teams = Some(Teams {
                count: before.count + part.count,
                most_threads: before.most_threads.max(part.most_threads),
                average_cores: (*time > 0.0).then(|| *core_time / *time),
            });
        }
        if let Some(percent) = part.affinity_percent {
            self.placed += part.reallocations as f64;
            self.with_affinity += part.reallocations as f64 * percent / 100.0;
        }
    }

    /// Puts the sum, which built up over `age_s` seconds, in place of `own`.
    fn replace(self, own: &mut Usage, age_s: f64) {
        let held = self.usage.work_s + self.usage.waste_s;
        *own = Usage {
            elapsed_s: own.elapsed_s,
            affinity_percent: (self.placed > 0.0).then(|| 100.0 * self.with_affinity / self.placed),
            average_allocation: if age_s > 0.0 { held / age_s } else { 0.0 },
            ..self.usage
        };
    }
}

fn key(job: &JobStatus) -> Option<(u32, u64)> {
    Some((job.user, job.command?))
}

impl Commands {
    /// Where jobs disagree, the lowest limit holds and the first weight, so none need know them.
    /// The job that joins may have `cores`.
    pub fn join(&mut self, user: u32, stated: Command, cores: usize, now: u64) {
        let record = self.0.entry((user, stated.id)).or_insert(Record {
            terms: stated,
            since: now,
            jobs: 0,
            departed: Sum::default(),
            waits: Waits::new(cores, now),
        });
        let terms = &mut record.terms;
        terms.max_cores = terms.max_cores.into_iter().chain(stated.max_cores).min();
        terms.weight = terms.weight.or(stated.weight);
        let limit = terms.max_cores.map_or(usize::MAX, |it| it.get() as usize);
        record.waits.widen(cores, limit);
        record.jobs += 1;
    }

    pub fn waits(&mut self, user: u32, id: u64) -> Option<&mut Waits> {
        Some(&mut self.0.get_mut(&(user, id))?.waits)
    }

    /// Takes the final account of a job, which must be its own alone.
    pub fn leave(&mut self, job: &JobStatus, waits: &Waits) {
        let Some(key) = key(job) else { return };
        match self.0.get_mut(&key) {
            Some(record) if record.jobs > 1 => {
                record.jobs -= 1;
                record.departed.add(&job.usage, waits);
            }
            _ => drop(self.0.remove(&key)),
        }
    }

    pub fn terms(&self, user: u32, id: u64) -> Option<minos_policies::Command> {
        let Command {
            max_cores, weight, ..
        } = self.0.get(&(user, id))?.terms;
        Some(minos_policies::Command {
            id,
            weight: weight.map_or(1.0, |weight| weight.get()),
            max_cores: max_cores.map_or(usize::MAX, |cores| cores.get() as usize),
        })
    }

    /// Gives the first supervisor of each command the usage of the whole command. `jobs` must have
    /// all of a command's jobs or none.
    pub fn sum_up(&self, jobs: &mut [(JobStatus, Waits)], now: u64) {
        let mut sums = HashMap::new();
        for (job, waits) in &*jobs {
            if let Some((key, record)) = key(job).and_then(|key| self.0.get_key_value(&key)) {
                let start = || (record.departed.clone(), record);
                let (sum, _) = sums.entry(*key).or_insert_with(start);
                sum.add(&job.usage, waits);
            }
        }
        for (job, _) in jobs.iter_mut().filter(|it| it.0.supervised) {
            if let Some((sum, record)) = key(job).and_then(|key| sums.remove(&key)) {
                let age = now.saturating_sub(record.since);
                sum.replace(&mut job.usage, age as f64 / 1e9);
                record.waits.report(&mut job.usage);
            }
        }
    }
}

#[cfg(test)]
#[path = "commands_tests.rs"]
mod tests;
