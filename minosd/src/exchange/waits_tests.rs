//! Waits and losses, on a clock that the test sets.

use std::num::NonZeroU32;
use std::os::unix::net::UnixStream;

use minos_host::{Cpu, CpuSet};
use minos_protocol::message::{Command, Join};
use minos_protocol::status::{JobStatus, Kind, Teams, Usage};
use minos_protocol::{Nature, Phase, Region, Worker};

use super::{Exchange, Slot};
use crate::{Config, Cpus};

const SECOND: u64 = 1_000_000_000;
const WORKER: Worker = Worker(0);

struct Machine {
    exchange: Exchange,
    now: u64,
}

fn lone() -> Join {
    Join::new("job", &CpuSet::single(Cpu(0)))
}

fn member(is_supervised: bool) -> Join {
    let command = Command {
        id: 7,
        max_cores: None,
        weight: None,
    };
    Join {
        command: Some(command),
        is_supervised,
        ..lone()
    }
}

impl Machine {
    /// A core is taken only when its job gives it up, and no turn ends.
    fn new(policy: &str, cores: usize) -> Self {
        let config = Config {
            policy: policy.parse().unwrap(),
            cpus: Cpus::Virtual(cores),
            ..Config::default()
        };
        let mut plan = config.plan().unwrap();
        plan.settings.quantum = std::time::Duration::from_secs(3600);
        Self {
            exchange: Exchange::new(plan).unwrap(),
            now: SECOND,
        }
    }

    fn region(&self, slot: Slot) -> &Region {
        &self.exchange.job(slot).unwrap().region
    }

    fn start(&mut self, join: &Join, demand: u32) -> Slot {
        let (stream, _peer) = UnixStream::pair().unwrap();
        let slot = self.exchange.admit(join, &stream, self.now).unwrap().0;
        self.ask(slot, demand);
        slot
    }

    /// Publishes a demand, and rings.
    fn ask(&mut self, slot: Slot, demand: u32) {
        self.region(slot).demand().publish(demand);
        self.exchange.answer(slot, self.now);
        self.settle();
    }

    /// Has every job give up what is revoked, and go to work on what is new.
    fn settle(&mut self) {
        for _ in 0..3 {
            self.exchange.step(self.now);
            for job in self.exchange.jobs.iter().flatten() {
                for (_, core) in job.region.cores() {
                    let state = core.word().load();
                    if state.phase() == Phase::Willing && state.worker().is_none() {
                        core.word().reclaim(WORKER);
                        core.idle().stop(self.now);
                    } else if state.is_revoked() {
                        core.set_released_at(self.now);
                        core.word().offer(WORKER);
                    }
                }
            }
        }
    }

    /// The job runs out of work, and offers its cores or keeps them.
    fn rest(&mut self, slot: Slot, offers: bool) {
        let region = self.region(slot);
        for (_, core) in region.cores() {
            if core.word().load().is_held_by(WORKER) {
                core.idle().start(self.now);
                offers.then(|| core.word().offer(WORKER));
            }
        }
        offers.then(|| region.demand().publish(0));
    }

    fn pass(&mut self, seconds: u64) {
        self.now += seconds * SECOND;
    }

    fn job(&mut self, slot: Slot) -> JobStatus {
        let id = self.exchange.job(slot).unwrap().id;
        self.exchange.step(self.now);
        let jobs = self.exchange.status(self.now).jobs;
        jobs.into_iter().find(|it| it.id == id).unwrap()
    }

    fn leave(&mut self, slot: Slot) -> Usage {
        let usage = self.exchange.dismiss(slot, self.now).unwrap().1.usage;
        self.settle();
        usage
    }
}

fn waits(usage: &Usage) -> (f64, f64) {
    (usage.waited_s.unwrap(), usage.coreless_s.unwrap())
}

#[test]
fn job_waits_while_a_rival_has_cores_that_it_asks_for() {
    let mut machine = Machine::new("dyn-aff", 4);
    let job = machine.start(&lone(), 8);
    machine.pass(1);
    assert_eq!(waits(&machine.job(job).usage), (0.0, 0.0));
    let rival = machine.start(&lone(), 2);
    machine.pass(2);
    assert_eq!(waits(&machine.leave(rival)), (0.0, 0.0));
    machine.pass(4);
    assert_eq!(waits(&machine.leave(job)), (2.0, 0.0));
}

#[test]
fn time_with_no_core_is_told_apart() {
    let mut machine = Machine::new("dyn-aff", 1);
    let first = machine.start(&lone(), 1);
    let second = machine.start(&lone(), 1);
    machine.pass(3);
    let both = [first, second].map(|it| waits(&machine.job(it).usage));
    assert!(both.contains(&(3.0, 3.0)), "{both:?}");
    assert!(both.contains(&(0.0, 0.0)), "{both:?}");
}

#[test]
fn demand_that_fell_with_no_ring_is_not_waited_for() {
    for (rings, waited) in [(false, 1.0), (true, 3.0)] {
        let mut machine = Machine::new("dyn-aff", 4);
        let job = machine.start(&lone(), 4);
        machine.start(&lone(), 2);
        machine.pass(1);
        machine.settle();
        machine.pass(2);
        machine.region(job).demand().publish(2);
        rings.then(|| machine.ask(job, 2));
        assert_eq!(waits(&machine.job(job).usage), (waited, 0.0));
    }
}

#[test]
fn command_counts_a_second_once_however_many_of_its_jobs_wait() {
    let mut machine = Machine::new("dyn-aff", 4);
    machine.start(&lone(), 2);
    let supervisor = machine.start(&member(true), 0);
    let teams = [6, 8].map(|size| {
        let team = machine.start(&member(false), 4);
        machine.region(team).description().set_threads(size);
        team
    });
    machine.pass(2);
    let team = machine.job(teams[1]);
    assert_eq!((team.kind(), team.threads), (Kind::OpenMp, Some(8)));
    for team in teams {
        assert_eq!(waits(&machine.leave(team)), (2.0, 0.0));
    }
    machine.pass(1);

    let usage = machine.leave(supervisor);
    assert_eq!(waits(&usage), (2.0, 0.0));
    let teams = Teams {
        count: 2,
        most_threads: Some(8),
        average_cores: Some(1.0),
    };
    assert_eq!((usage.teams, usage.most_threads), (Some(teams), Some(8)));
}

#[test]
fn command_that_has_all_that_it_may_have_does_not_wait() {
    let mut machine = Machine::new("dyn-aff", 4);
    let limited = |is_supervised| {
        let mut join = member(is_supervised);
        join.command.as_mut().unwrap().max_cores = NonZeroU32::new(2);
        join
    };
    let supervisor = machine.start(&limited(true), 2);
    machine.start(&limited(false), 2);
    machine.pass(1);
    assert_eq!(waits(&machine.job(supervisor).usage), (0.0, 0.0));
}

#[test]
fn wait_is_unavailable_where_jobs_do_not_tell_of_their_demand() {
    let mut machine = Machine::new("equipartition", 2);
    let job = machine.start(&lone(), 2);
    machine.pass(1);
    assert_eq!(machine.job(job).usage.waited_s, None);
}

#[test]
fn threads_that_took_turns_are_remembered() {
    let mut machine = Machine::new("dyn-aff", 2);
    let job = machine.start(&member(true), 0);
    machine.region(job).description().set_threads(6);
    for (nature, kind) in [
        (Nature::Rigid, Kind::Turns),
        (Nature::Flexible, Kind::Command),
    ] {
        machine.region(job).set_nature(nature);
        machine.ask(job, 2);
        let job = machine.job(job);
        assert_eq!((job.kind(), job.usage.most_in_turns), (kind, Some(6)));
    }
}

#[test]
fn idle_core_that_nobody_wanted_is_in_equation_1_and_is_no_loss() {
    for policy in ["dyn-aff-delay", "equipartition"] {
        let mut machine = Machine::new(policy, 1);
        let job = machine.start(&lone(), 1);
        machine.pass(1);
        // The daemon hears nothing of this until a rival takes the core.
        machine.rest(job, true);
        machine.pass(9);
        machine.start(&lone(), 1);
        let usage = machine.leave(job);
        let terms = (usage.work_s, usage.waste_s, usage.average_allocation);
        assert_eq!((terms, usage.lost_s), ((1.0, 9.0, 1.0), Some(0.0)));
        assert_eq!(usage.mean_cores(), 0.1);
    }
}

#[test]
fn idle_core_is_a_loss_only_while_it_is_kept_from_a_rival() {
    for policy in ["dyn-aff-delay", "equipartition"] {
        let mut machine = Machine::new(policy, 2);
        let join = Join {
            max_cores: NonZeroU32::new(1),
            ..lone()
        };
        let job = machine.start(&join, 1);
        machine.rest(job, false);
        machine.pass(1);
        let rival = machine.start(&lone(), 2);
        machine.pass(2);
        assert_eq!(machine.job(job).usage.lost_s, Some(2.0));
        machine.leave(rival);
        machine.pass(4);
        let usage = machine.leave(job);
        assert_eq!((usage.waste_s, usage.lost_s), (7.0, Some(2.0)));
        assert_eq!(
            machine.exchange.status(machine.now).totals.lost_s,
            Some(2.0)
        );
    }
}
