//! Going on with the same cores and jobs under another plan.

use minos_policies::{Event, Time, UserId};
use minos_protocol::GapCounts;

use super::busy::BusyCores;
use super::{Exchange, Slot};
use crate::config::Plan;

impl Exchange {
    /// Whether `plan` is for these very cores, so that [`Self::reconfigure`] can take it.
    pub fn has_cores_of(&self, plan: &Plan) -> bool {
        (&self.plan.cpus, self.plan.is_virtual) == (&plan.cpus, plan.is_virtual)
    }

    /// Takes up `plan`. Jobs keep their accounts, and any core that it does not move.
    pub fn reconfigure(&mut self, plan: Plan, now: u64) {
        // What the jobs have done so far is booked under the rules that they did it by.
        self.step(now);
        let old = std::mem::replace(&mut self.plan, plan);
        self.allocator
            .reconfigure(Time(now), self.plan.policy, self.plan.settings);
        if !self.plan.avoids_busy_cpus {
            self.foreign.busy = BusyCores::new(self.desks.len());
        }
        self.weigh_users(old.user_weights.into_keys(), now);
        for slot in self.slots() {
            self.tell_delay(slot);
            // Reading its demand also settles whether the job rings when that rises.
            self.to_read.push(slot);
        }
        self.step(now);
    }

    /// Gives the allocator the plan's weights. Any other of the `former` users goes back to 1.
    pub(super) fn weigh_users(&mut self, former: impl Iterator<Item = u32>, now: u64) {
        let weights = &self.plan.user_weights;
        let unlisted = former.filter(|user| !weights.contains_key(user));
        let listed = weights.iter().map(|(&user, weight)| (user, weight.get()));
        for (user, weight) in unlisted.map(|user| (user, 1.0)).chain(listed) {
            let user = UserId(user);
            self.allocator
                .record(Time(now), Event::UserWeight { user, weight });
        }
    }

    /// Tells a job how long to keep an idle core, and has it count its gaps if that depends on them.
    pub(super) fn tell_delay(&self, slot: Slot) {
        let Some(job) = self.job(slot) else { return };
        job.region
            .set_yield_delay(self.allocator.yield_delay(slot.id()));
        // Unread counts would be stale by the time that they are wanted again.
        job.region.gaps().map(GapCounts::take);
        job.region.ask_for_gaps(self.allocator.adapts_delay());
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use minos_policies::Policy;

    use super::*;
    use crate::{Config, Cpus};

    fn config(policy: Policy) -> Config {
        Config {
            policy,
            cpus: Cpus::Virtual(8),
            ..Config::default()
        }
    }

    /// Admits a job of `user` that wants `cores`.
    fn admit(exchange: &mut Exchange, user: u32, cores: u32) -> Slot {
        let slot = exchange.admit_this_process();
        let job = exchange.job_mut(slot).unwrap();
        job.user = user;
        job.region.demand().publish(cores);
        exchange.introduce(slot, 1);
        slot
    }

    /// What a job has been told: its delay, and whether to count gaps and to ring when demand rises.
    fn orders(exchange: &Exchange, slot: Slot) -> (Duration, bool, bool) {
        let region = &exchange.job(slot).unwrap().region;
        let counts_gaps = region.gaps().is_some();
        (
            region.yield_delay(),
            counts_gaps,
            region.demand().publish(9),
        )
    }

    #[test]
    fn after_any_switch_a_job_has_the_orders_of_a_newcomer_and_its_old_account() {
        let now = 5_000_000;
        for (&from, &to) in Policy::all()
            .iter()
            .flat_map(|from| Policy::all().iter().map(move |to| (from, to)))
        {
            let [(mut switched, slot), (fresh, _)] = [from, to].map(|policy| {
                let mut exchange = Exchange::new(config(policy).plan().unwrap()).unwrap();
                let slot = admit(&mut exchange, 0, 8);
                exchange.step(1);
                // A fitted delay follows the cores held at the next reading.
                exchange.step(now);
                (exchange, slot)
            });
            let before = switched.status(now).jobs.remove(0);
            switched.reconfigure(config(to).plan().unwrap(), now);

            let after = switched.status(now);
            assert_eq!(after.policy, to.name());
            assert_eq!(after.jobs[0].id, before.id);
            assert_eq!(after.jobs[0].usage.elapsed_s, before.usage.elapsed_s);
            assert!(after.jobs[0].usage.reallocations >= before.usage.reallocations);
            assert_eq!(orders(&switched, slot), orders(&fresh, slot), "{from} {to}");
        }
    }

    #[test]
    fn shares_follow_the_weights_of_the_latest_plan() {
        let plan = |weights: &[(u32, f64)]| {
            let mut config = config("equipartition".parse().unwrap());
            let weights = weights
                .iter()
                .map(|&(user, it)| (user, it.try_into().unwrap()));
            config.user_weights = weights.collect();
            config.plan().unwrap()
        };
        let mut exchange = Exchange::new(plan(&[(7, 3.0)])).unwrap();
        let slots = [7, 8].map(|user| admit(&mut exchange, user, 8));
        let held = |exchange: &Exchange| slots.map(|it| exchange.allocator.held(it.id()));
        exchange.step(1);
        assert_eq!(held(&exchange), [6, 2]);
        exchange.reconfigure(plan(&[(8, 3.0)]), 2);
        assert_eq!(held(&exchange), [2, 6]);
        exchange.reconfigure(plan(&[]), 3);
        assert_eq!(held(&exchange), [4, 4]);
    }
}
