//! Takes events in.

use super::Allocator;
use crate::credit::Usage;
use crate::ids::ID_LIMIT;
use crate::job::Job;
use crate::{CoreId, CoreSet, Event, JobId, Nature, Time, Waiting, WorkerId};

impl Allocator {
    /// Takes note of `event`. Nothing is assigned until the next [`decide`](Self::decide).
    pub fn record(&mut self, now: Time, event: Event<'_>) {
        self.now = self.now.max(now);
        match event {
            Event::Arrived {
                job,
                max_parallelism,
                allowed,
            } => {
                self.admit(job);
                self.set_limits(job, max_parallelism, allowed);
            }
            Event::Belongs { job, user, weight } => self.set_membership(job, user, weight, None),
            Event::BelongsToCommand {
                job,
                user,
                weight,
                command,
            } => self.set_membership(job, user, weight, Some(command)),
            Event::UserWeight { user, weight } => self.set_user_weight(user, weight),
            Event::Left { job } => self.dismiss(job),
            Event::Demand {
                job,
                cores,
                waiting,
            } => self.set_demand(job, cores, waiting),
            Event::Nature { job, nature } => self.set_nature(job, nature),
            Event::Running { core, worker } => self.set_running(core, worker),
            Event::WillingToYield { core } => self.set_willing(core, true),
            Event::Reclaimed { core } => self.set_willing(core, false),
            Event::Released { core } => self.release(core),
            Event::HandedOver { core, to, worker } => self.hand_over(core, to, worker),
            Event::Idled { job, gaps } => {
                let (now, quantum) = (self.now, self.settings.quantum);
                if let Some(job) = self.job_mut(job) {
                    job.patience.note_gaps(gaps, now, quantum);
                }
            }
            Event::Switched { job, took } => {
                if let Some(job) = self.job_mut(job) {
                    job.patience.note_switch(took);
                }
            }
            Event::Refilled { job, extra_ns } => {
                if let Some(user) = self.job(job).map(|job| self.user_of(job)) {
                    (self.groups[user].refill).note(extra_ns, self.settings.quantum);
                }
            }
            Event::Online { cores } => self.set_online(cores),
        }
    }

    fn admit(&mut self, id: JobId) {
        if id.index() >= ID_LIMIT || self.job(id).is_some() {
            return;
        }
        if id.index() >= self.jobs.len() {
            self.jobs.resize(id.index() + 1, None);
        }
        self.present += 1;
        self.arrivals += 1;
        self.turns
            .queue
            .reserve(self.present.saturating_sub(self.turns.queue.len()));
        self.jobs[id.index()] = Some(Job::new(self.arrivals, Usage::new(0.0, self.now)));
        let membership = self.announced.get_mut(id.index()).and_then(Option::take);
        self.seat(id, membership);
        self.shares_changed();
    }

    fn dismiss(&mut self, id: JobId) {
        if let Some(announced) = self.announced.get_mut(id.index()) {
            *announced = None;
        }
        let Some(job) = self.job_mut(id) else { return };
        // With no claim to any core, it drops out of every index as it loses them.
        job.max_parallelism = 0;
        self.reindex(id);
        while let Some(core) = self.job(id).and_then(|job| job.newest) {
            self.release(core);
        }
        self.unseat(id);
        self.jobs[id.index()] = None;
        self.present -= 1;
        self.shares_changed();
    }

    fn set_limits(&mut self, id: JobId, max_parallelism: usize, allowed: &CoreSet) {
        let Some(Some(job)) = self.jobs.get_mut(id.index()) else {
            return;
        };
        job.max_parallelism = max_parallelism.max(1);
        job.allowed.clone_from(allowed);
        job.usable = allowed.intersection(&self.online);
        job.waiting
            .reserve(job.limit().saturating_sub(job.waiting.len()));
        let home = self.topology.spread(id.0);
        job.home = (home.filter(|&core| allowed.contains(core)))
            .or(job.usable.iter().next())
            .or(home);
        self.limits_changed |= job.held > 0;
        self.reindex(id);
    }

    fn set_demand(&mut self, id: JobId, cores: usize, waiting: &[Waiting]) {
        let Some(job) = self.job_mut(id) else { return };
        job.stated_demand = cores;
        job.set_waiting(waiting);
        self.reindex(id);
    }

    fn set_nature(&mut self, id: JobId, nature: Nature) {
        if let Some(job) = self.job_mut(id).filter(|job| job.nature != nature) {
            job.nature = nature;
            self.reindex(id);
        }
    }

    fn hand_over(&mut self, core: CoreId, to: JobId, worker: WorkerId) {
        let Some(job) = self.job(to).filter(|_| core.index() < self.cores.len()) else {
            return;
        };
        let group = job.group;
        // It has happened, even if the job's limits have shrunk since the forecast.
        self.limits_changed |= job.held >= job.limit() || !job.usable.contains(core);
        self.transfer(core, to);
        self.limits_changed |= self.groups[group].is_over_limit();
        self.set_running(core, worker);
    }

    fn set_online(&mut self, cores: &CoreSet) {
        self.online = cores
            .iter()
            .take_while(|core| core.index() < self.cores.len())
            .collect();
        self.unallocated = self
            .online
            .iter()
            .filter(|&core| self.owner(core).is_none())
            .collect();
        for id in self.job_ids() {
            let Some(job) = &mut self.jobs[id.index()] else {
                continue;
            };
            job.usable = job.allowed.intersection(&self.online);
            self.reindex(id);
        }
        self.limits_changed = true;
        self.review();
    }
}
