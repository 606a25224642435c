//! Moving cores: revoking, granting, and naming successors.

use minos_host::CpuSet;
use minos_policies::{Action, Event, Rule, Time, WorkerId};
use minos_protocol::{Bell, Core, CoreState, Phase, Revocation, Worker};

use super::{Desk, Exchange, Loss, Passage, Promise, Slot, Tenure, core_id};
use crate::job::Job;

/// Other workers to try when the chosen one has woken. After that the job chooses.
const SEAT_ATTEMPTS: usize = 4;

impl Exchange {
    pub(super) fn decide(&mut self, now: u64) {
        let mut actions = std::mem::take(&mut self.scratch.actions);
        self.allocator.decide(Time(now), &mut actions);
        for action in &actions {
            tracing::trace!(?action);
            let (core, from, worker, rule) = match *action {
                Action::Assign {
                    core,
                    from,
                    worker,
                    rule,
                    ..
                } => (core, from, worker, Some(rule)),
                Action::Withdraw { core, from } => (core, Some(from), None, None),
            };
            let desk = &mut self.desks[core.0 as usize];
            desk.rule = rule;
            let incoming = worker.map(|worker| Worker(worker.0 as u16));
            if std::mem::replace(&mut desk.incoming, incoming).is_some() {
                // That worker is waiting again, and its job has no reason to say so.
                self.to_read.extend(from.map(Slot::of));
            }
            if desk.tenure.is_some() {
                desk.deadline.get_or_insert(self.plan.end_of_grace(now));
            }
        }
        for action in actions.drain(..) {
            let (Action::Assign { core, .. } | Action::Withdraw { core, .. }) = action;
            self.revoke(Core(core.0 as u16), now);
        }
        self.scratch.actions = actions;
        for core in self.cores() {
            if self.desks[core.index()].tenure.is_none() {
                self.grant(core, now);
            }
        }
    }

    /// The job that the allocator has given `core` to.
    fn owner(&self, core: Core) -> Option<Slot> {
        self.allocator.owner(core_id(core)).map(Slot::of)
    }

    /// Takes a core that has a deadline, or asks its worker to pass it on.
    fn revoke(&mut self, core: Core, now: u64) {
        let next = self.owner(core).zip(self.desks[core.index()].incoming);
        let promised = self.desks[core.index()]
            .promise
            .map(|it| (it.job, it.worker));
        if promised != next {
            self.cancel_promise(core, now);
        }
        let Desk {
            tenure: Some(tenure),
            deadline: Some(_),
            ..
        } = self.desks[core.index()]
        else {
            return;
        };
        let next =
            next.filter(|&(job, _)| job != tenure.job && self.phase(core) == Some(Phase::Busy));
        let rule = self.desks[core.index()].rule;
        let bell = next.and_then(|(job, worker)| self.promise(core, job, worker, rule));
        let Some(job) = self.job(tenure.job) else {
            return;
        };
        let revocation = job.core(core).word().revoke(bell);
        if job.is_supervised {
            // It has no scheduling points at which to notice.
            job.poke();
        }
        if let Revocation::Taken(state) = revocation {
            if self.cancel_promise(core, now) {
                // The holder had passed it on already, perhaps to the wrong job.
                self.revoke(core, now);
            } else {
                self.end_tenure(core, state, now);
            }
        }
    }

    /// Gives a core that nobody has to its owner, if it has one.
    fn grant(&mut self, core: Core, now: u64) {
        let chosen = self.desks[core.index()].incoming.take();
        let (Some(slot), cpu) = (self.owner(core), self.cpu(core)) else {
            return;
        };
        let Some(Some(job)) = self.jobs.get_mut(usize::from(slot.0)) else {
            return;
        };
        job.core(core).idle().reset();
        // A job that is stopped is then found out at the first look.
        job.vitals.pulse = job.region.pulse();
        let seat = |job: &mut Job, worker| {
            let has_affinity = job.last_core(worker) == Some(core);
            job.seat(worker, core, cpu)
                .then_some((worker, has_affinity))
        };
        let seated = chosen.and_then(|worker| seat(job, worker)).or_else(|| {
            job.list_waiting(&mut self.scratch.ranked, &mut self.scratch.waiting);
            self.scratch
                .ranked
                .iter()
                .take(SEAT_ATTEMPTS)
                .find_map(|&(_, _, worker)| seat(job, worker))
        });
        if seated.is_none() {
            job.core(core).idle().start(now);
            job.core(core).word().grant(None);
            job.poke();
        }
        let has_affinity = seated.is_some_and(|(_, has_affinity)| has_affinity);
        job.ledger.account.reallocated(has_affinity);
        let worker = seated.map(|(worker, _)| worker);
        self.desks[core.index()].tenure = Some(Tenure {
            job: slot,
            since: now,
            rule: self.desks[core.index()].rule,
            passage: Passage::Granted,
            has_affinity,
            is_logged: self.reserve_log(now),
            loss: Loss::default(),
            worker,
            is_willing: false,
        });
        self.note_gain(slot, now);
        if let Some(worker) = worker {
            self.record_worker(core, worker, now);
        }
    }

    /// Takes a core from its holder, whatever that is doing. Returns its last state.
    pub(super) fn seize(&mut self, core: Core, now: u64) -> Option<CoreState> {
        let state = self
            .job(self.desks[core.index()].tenure?.job)?
            .core(core)
            .word()
            .seize();
        self.end_tenure(core, state, now);
        Some(state)
    }

    /// Seizes a core, and moves the worker that is still on it, if any, to its job's other cores.
    pub(super) fn evict(&mut self, core: Core, now: u64) {
        let Some(Tenure { job: slot, .. }) = self.desks[core.index()].tenure else {
            return;
        };
        let state = self
            .seize(core, now)
            .filter(|state| state.phase() == Phase::Busy);
        let Some(worker) = state.and_then(CoreState::worker) else {
            return;
        };
        let keeps =
            |desk: Desk| desk.deadline.is_none() && desk.tenure.is_some_and(|it| it.job == slot);
        let kept = self.cores().filter(|core| keeps(self.desks[core.index()]));
        let refuge: CpuSet = kept.filter_map(|core| self.cpu(core)).collect();
        let pins = !self.plan.is_virtual;
        let Some(job) = self.job_mut(slot) else {
            return;
        };
        tracing::debug!(
            pid = job.pid.0,
            core = core.0,
            "worker kept a core past the deadline"
        );
        job.ledger.evictions += 1;
        if pins {
            job.evict(worker, &refuge);
        }
    }

    /// Closes the holder's account of a core whose last state was `state`. Returns when it ended.
    fn end_tenure(&mut self, core: Core, state: CoreState, now: u64) -> u64 {
        let desk = &mut self.desks[core.index()];
        let was_revoked = desk.deadline.take().is_some();
        let Some(tenure) = desk.tenure.take() else {
            return now;
        };
        let Some(job) = self.job_mut(tenure.job) else {
            return now;
        };
        let end = match state.phase() {
            Phase::Released => job.core(core).released_at().min(now).max(tenure.since),
            // A job that leaves clears its own words, and notes no time.
            _ => now,
        };
        let (total, idle) = job.tenure(core, tenure.since, end);
        job.ledger.account.held(total, idle);
        job.ledger.lost += tenure.loss.total(idle);
        let is_unasked = !was_revoked && state.phase() == Phase::Released;
        self.note_loss(tenure.job, is_unasked, end);
        self.time_switch(core, tenure, end);
        self.note_end(core, tenure, end);
        end
    }

    /// Makes the promises match the allocator's forecast. False if a core changed hands meanwhile,
    /// which outdates the forecast.
    pub(super) fn name_successors(&mut self, now: u64) -> bool {
        let mut wanted = std::mem::take(&mut self.scratch.wanted);
        wanted.clear();
        wanted.resize(self.desks.len(), None);
        if self.can_name_successors {
            self.allocator
                .forecast(Time(now), &mut self.scratch.successors);
        }
        for successor in self.scratch.successors.drain(..) {
            let worker = Worker(successor.worker.0 as u16);
            wanted[successor.core.0 as usize] =
                Some((Slot::of(successor.job), worker, successor.rule));
        }
        let mut is_current = true;
        for (core, &wanted) in self.cores().zip(&wanted) {
            let desk = self.desks[core.index()];
            let wanted = wanted.map(|(job, worker, _)| (job, worker));
            if desk.deadline.is_none()
                && desk
                    .promise
                    .is_some_and(|it| Some((it.job, it.worker)) != wanted)
            {
                is_current &=
                    !self.cancel_promise(core, now) && self.phase(core) != Some(Phase::Released);
            }
        }
        for (core, &wanted) in self.cores().zip(&wanted) {
            if let Some((job, worker, rule)) = wanted.filter(|_| is_current) {
                self.name_successor(core, job, worker, rule, now);
            }
        }
        self.scratch.wanted = wanted;
        is_current
    }

    fn name_successor(&mut self, core: Core, job: Slot, worker: Worker, rule: Rule, now: u64) {
        let Desk {
            tenure: Some(tenure),
            promise: None,
            deadline: None,
            ..
        } = self.desks[core.index()]
        else {
            return;
        };
        let Some(bell) = self.promise(core, job, worker, Some(rule)) else {
            return;
        };
        if !self
            .job(tenure.job)
            .is_some_and(|it| it.core(core).word().name_successor(Some(bell)))
        {
            self.cancel_promise(core, now);
        }
    }

    /// Where `core` stands with its holder.
    fn phase(&self, core: Core) -> Option<Phase> {
        let holder = self.job(self.desks[core.index()].tenure?.job)?;
        Some(holder.core(core).word().load().phase())
    }

    /// Readies `worker` to take over `core`, unless it is ready already. Returns its bell.
    fn promise(
        &mut self,
        core: Core,
        slot: Slot,
        worker: Worker,
        rule: Option<Rule>,
    ) -> Option<Bell> {
        let (cpu, is_promised) = (self.cpu(core), self.desks[core.index()].promise.is_some());
        let can_name_successors = self.can_name_successors;
        let job = self.job_mut(slot).filter(|_| can_name_successors)?;
        if is_promised {
            return Some(job.first_bell.of(worker));
        }
        let has_affinity = job.last_core(worker) == Some(core);
        let bell = job.promise(worker, core, cpu)?;
        self.desks[core.index()].promise = Some(Promise {
            job: slot,
            worker,
            has_affinity,
            rule,
        });
        Some(bell)
    }

    /// Ends the promise of `core`. True if it is too late, because the core has changed hands.
    pub(super) fn cancel_promise(&mut self, core: Core, now: u64) -> bool {
        let desk = &mut self.desks[core.index()];
        let (Some(promise), Some(tenure)) = (desk.promise.take(), desk.tenure) else {
            return false;
        };
        let (Some(holder), Some(successor)) = (self.job(tenure.job), self.job(promise.job)) else {
            return false;
        };
        holder.core(core).word().name_successor(None);
        if successor.core(core).word().withdraw_promise(promise.worker) {
            return false;
        }
        if matches!(
            holder.core(core).word().load().phase(),
            Phase::Busy | Phase::Willing
        ) {
            // Only the holder's word counts. The successor heard a stray ring, or is lying.
            successor.core(core).word().seize();
            return false;
        }
        let state = holder.core(core).word().seize();
        self.complete_handoff(core, promise, state, now);
        true
    }

    fn complete_handoff(&mut self, core: Core, promise: Promise, state: CoreState, now: u64) {
        let was_revoked = self.desks[core.index()].deadline.is_some();
        // The holder left without ringing, so its demand has probably fallen unseen.
        self.to_read
            .extend(self.desks[core.index()].tenure.map(|tenure| tenure.job));
        let since = self.end_tenure(core, state, now);
        let Promise {
            job: slot,
            worker,
            has_affinity,
            rule,
        } = promise;
        if let Some(job) = self.job_mut(slot) {
            job.ledger.account.reallocated(has_affinity);
            job.ledger.direct_handoffs += 1;
        }
        self.note_gain(slot, since);
        self.to_read.push(slot);
        let is_intended = self.owner(core) == Some(slot);
        let is_logged = self.reserve_log(since);
        let desk = &mut self.desks[core.index()];
        if !was_revoked {
            desk.rule = rule;
        }
        desk.tenure = Some(Tenure {
            job: slot,
            since,
            rule: if is_intended { desk.rule } else { rule },
            passage: match was_revoked && is_intended {
                true => Passage::Revoked,
                false => Passage::Yielded,
            },
            has_affinity,
            is_logged,
            loss: Loss::MISSED,
            worker: Some(worker),
            is_willing: false,
        });
        if was_revoked && !is_intended {
            // The allocator has moved the core on meanwhile.
            desk.deadline = Some(self.plan.end_of_grace(now));
            return self.revoke(core, now);
        }
        desk.incoming = None;
        let (id, worker_id) = (core_id(core), WorkerId(worker.0.into()));
        self.record(
            since,
            match was_revoked {
                true => Event::Running {
                    core: id,
                    worker: worker_id,
                },
                false => Event::HandedOver {
                    core: id,
                    to: slot.id(),
                    worker: worker_id,
                },
            },
        );
    }
}

#[cfg(test)]
mod tests {
    use minos_host::Tid;
    use minos_protocol::Wish;

    use super::*;
    use crate::{Config, Cpus};

    #[test]
    fn worker_whose_turn_passed_before_it_got_the_core_is_named_in_the_next() {
        let config = Config {
            cpus: Cpus::Virtual(1),
            grace: Some(std::time::Duration::from_secs(1000)),
            ..Config::default()
        };
        let mut exchange = Exchange::new(config.plan().unwrap()).unwrap();
        let slots = [(); 2].map(|()| exchange.admit_this_process());
        for slot in slots {
            let region = &exchange.job(slot).unwrap().region;
            region.register(Worker(0), Tid::current(), false);
            let worker = region.worker(Worker(0)).unwrap();
            worker.set_wish(Wish::Start);
            worker.word().fall_asleep();
            region.demand().publish(1);
            exchange.answer(slot, 1);
            exchange.step(1);
        }
        // The first job never leaves the core, while the allocator rotates it.
        let mut turns = 0;
        for now in (1..20).map(|quantum| quantum * 20_000_000) {
            (slots.iter()).for_each(|&slot| exchange.job(slot).unwrap().region.beat());
            exchange.step(now);
            if exchange.owner(Core(0)) == Some(slots[1]) {
                assert_eq!(exchange.desks[0].incoming, Some(Worker(0)), "at {now}");
                turns += 1;
            }
        }
        assert!(turns > 4, "{turns}");
    }
}
