//! What holds after any sequence of events.

use std::collections::{BTreeMap, HashSet};

use minos_policies::{
    Action, Command, CoreId, CoreSet, Event, JobId, Nature, Place, Rule, Settings, Successor,
    Topology, UserId, Waiting, WorkerId,
};
use proptest::prelude::*;

use crate::histories::{
    COMMAND_LIMITS, History, JOBS, Step, history, history_with_teams_and_switches,
};
use crate::machine::{Machine, QUANTUM, seeded, set};

#[derive(Clone, Default)]
struct Job {
    allowed: CoreSet,
    max_parallelism: usize,
    demand: usize,
    waiting: Vec<Waiting>,
    nature: Nature,
}

/// The machine, with an independent record of everything that it was told.
#[derive(Clone)]
struct World {
    machine: Machine,
    jobs: BTreeMap<JobId, Job>,
    /// The user and the id of the command of each job that has one.
    commands: BTreeMap<JobId, (u32, usize)>,
    online: CoreSet,
    willing: CoreSet,
}

impl World {
    /// Plays the history, and calls `check` after every decision.
    fn replay((policy, cores, batches): History, check: impl Fn(&World)) {
        // Ragged, so that groups straddle words and some cores have no sibling.
        let places = (0..cores as u32).map(|core| Place {
            node: core / 50 % 2,
            cache: core / 5 % 10,
            physical_core: core / 2,
        });
        let machine = Machine::shaped(policy.name(), Topology::new(places));
        let mut world = Self {
            machine,
            jobs: BTreeMap::new(),
            commands: BTreeMap::new(),
            online: CoreSet::full(cores),
            willing: CoreSet::new(),
        };
        for batch in batches {
            batch.into_iter().for_each(|step| world.apply(step));
            world.decide();
            check(&world);
        }
    }

    fn cores(&self) -> impl Iterator<Item = CoreId> + use<> {
        (0..self.machine.owners.len() as u32).map(CoreId)
    }

    fn owner(&self, core: CoreId) -> Option<JobId> {
        self.machine.owners[core.0 as usize]
    }

    fn held(&self, job: JobId) -> usize {
        self.machine
            .owners
            .iter()
            .filter(|&&owner| owner == Some(job))
            .count()
    }

    fn busy(&self, job: JobId) -> usize {
        self.held(job)
            - self
                .willing
                .iter()
                .filter(|&core| self.owner(core) == Some(job))
                .count()
    }

    fn may_use(&self, job: JobId, core: CoreId) -> bool {
        self.online.contains(core) && self.jobs[&job].allowed.contains(core)
    }

    fn demand(&self, job: JobId) -> usize {
        let usable = self.cores().filter(|&core| self.may_use(job, core)).count();
        usable
            .min(self.jobs[&job].demand)
            .min(self.jobs[&job].max_parallelism)
            .min(self.command_limit(job))
    }

    fn command_limit(&self, job: JobId) -> usize {
        (self.commands.get(&job)).map_or(usize::MAX, |&(_, id)| COMMAND_LIMITS[id])
    }

    fn held_by_command(&self, job: JobId) -> usize {
        let fellows = self
            .commands
            .iter()
            .filter(|it| Some(it.1) == self.commands.get(&job));
        fellows.map(|(&fellow, _)| self.held(fellow)).sum()
    }

    fn apply(&mut self, step: Step) {
        let count = self.machine.owners.len() as u32;
        let fit = |core: u32| CoreId(core % count);
        let spread = |mask: u64| set((0..count).filter(|core| mask >> (core % 64) & 1 == 1));
        match step {
            Step::Arrive {
                job,
                max_parallelism,
                mask,
            } => {
                let (job, allowed) = (JobId(job), spread(mask));
                self.machine.record(Event::Arrived {
                    job,
                    max_parallelism,
                    allowed: &allowed,
                });
                let known = self.jobs.entry(job).or_default();
                (known.allowed, known.max_parallelism) = (allowed, max_parallelism.max(1));
            }
            Step::Belong { job, user, weight } => {
                let (job, user) = (JobId(job), UserId(user));
                self.machine.record(Event::Belongs { job, user, weight });
                self.commands.remove(&job);
            }
            Step::BelongToCommand {
                job,
                user,
                weight,
                command,
            } => {
                self.commands.insert(JobId(job), (user, command));
                let command = Command {
                    id: command as u64,
                    weight,
                    max_cores: COMMAND_LIMITS[command],
                };
                let (job, user) = (JobId(job), UserId(user));
                self.machine.record(Event::BelongsToCommand {
                    job,
                    user,
                    weight,
                    command,
                });
            }
            Step::WeighUser { user, weight } => self.machine.record(Event::UserWeight {
                user: UserId(user),
                weight,
            }),
            Step::Leave { job } => {
                self.machine.record(Event::Left { job: JobId(job) });
                self.jobs.remove(&JobId(job));
                self.commands.remove(&JobId(job));
                self.willing = self
                    .willing
                    .iter()
                    .filter(|&core| self.owner(core).is_some())
                    .collect();
            }
            Step::Demand {
                job,
                cores,
                waiting,
            } => {
                let entry = |(worker, core)| Waiting {
                    has_thread: worker % 3 > 0,
                    worker: WorkerId(worker),
                    last_core: Some(fit(core)),
                };
                self.set_demand(JobId(job), cores, waiting.into_iter().map(entry).collect());
            }
            Step::Run { core, worker } => self.run(fit(core), WorkerId(worker)),
            Step::Offer { core, demand_falls } => self.offer(fit(core), demand_falls),
            Step::Reclaim { core } => {
                self.end_offer(fit(core), Event::Reclaimed { core: fit(core) })
            }
            Step::Release { core } => {
                self.end_offer(fit(core), Event::Released { core: fit(core) })
            }
            Step::HandOver { choice } => {
                let forecast = self.machine.forecast();
                if let Some(&Successor {
                    core, job, worker, ..
                }) = forecast.get(choice % forecast.len().max(1))
                {
                    self.end_offer(
                        core,
                        Event::HandedOver {
                            core,
                            to: job,
                            worker,
                        },
                    );
                    self.stop_waiting(job, worker);
                }
            }
            Step::Online { mask } => {
                self.online = spread(mask);
                self.machine.record(Event::Online {
                    cores: &self.online,
                });
            }
            Step::Wait { nanos } => self.machine.now.0 += nanos,
            Step::Behave { job, nature } => {
                let job = JobId(job);
                self.machine.record(Event::Nature { job, nature });
                self.jobs.entry(job).and_modify(|it| it.nature = nature);
            }
            Step::Switch { policy } => {
                let Machine { allocator, now, .. } = &mut self.machine;
                allocator.reconfigure(*now, policy, Settings::default());
            }
        }
    }

    fn set_demand(&mut self, job: JobId, cores: usize, waiting: Vec<Waiting>) {
        self.machine.record(Event::Demand {
            job,
            cores,
            waiting: &waiting,
        });
        if let Some(known) = self.jobs.get_mut(&job) {
            (known.demand, known.waiting) = (cores, waiting);
        }
    }

    fn run(&mut self, core: CoreId, worker: WorkerId) {
        self.machine.record(Event::Running { core, worker });
        if let Some(job) = self.owner(core) {
            self.stop_waiting(job, worker);
        }
    }

    fn offer(&mut self, core: CoreId, demand_falls: bool) {
        self.machine.record(Event::WillingToYield { core });
        let Some(job) = self.owner(core) else { return };
        self.willing.insert(core);
        if demand_falls {
            self.set_demand(job, self.busy(job), Vec::new());
        }
    }

    fn end_offer(&mut self, core: CoreId, event: Event<'_>) {
        self.machine.record(event);
        self.willing.remove(core);
    }

    /// Returns whether the worker was waiting.
    fn stop_waiting(&mut self, job: JobId, worker: WorkerId) -> bool {
        let waiting = &mut self.jobs.get_mut(&job).unwrap().waiting;
        waiting
            .extract_if(.., |entry| entry.worker == worker)
            .count()
            > 0
    }

    fn decide(&mut self) -> Vec<Action> {
        let actions = self.machine.decide();
        for &action in &actions {
            let (Action::Assign { core, .. } | Action::Withdraw { core, .. }) = action;
            self.willing.remove(core);
            match action {
                Action::Assign {
                    to,
                    worker: Some(worker),
                    ..
                } => assert!(self.stop_waiting(to, worker)),
                Action::Assign {
                    to, worker: None, ..
                } => assert_eq!(self.jobs[&to].waiting, []),
                Action::Withdraw { .. } => {}
            }
        }
        actions
    }

    /// Who is assigned `core` if its owner runs out of work for it, and for nothing else.
    fn heir(&self, core: CoreId) -> Option<(JobId, Option<WorkerId>)> {
        let (mut world, owner) = (self.clone(), self.owner(core)?);
        for other in self
            .willing
            .iter()
            .filter(|&other| self.owner(other) == Some(owner))
        {
            world.end_offer(other, Event::Reclaimed { core: other });
        }
        world.run(core, WorkerId(99));
        world.offer(core, true);
        world.decide().into_iter().find_map(|action| match action {
            Action::Assign {
                core: moved,
                to,
                worker,
                ..
            } if moved == core => Some((to, worker)),
            _ => None,
        })
    }
}

proptest! {
    #![proptest_config(seeded(250))]

    // `Machine::decide` also checks that every action takes its core from the true owner.
    #[test]
    fn no_core_has_two_owners(history in history_with_teams_and_switches()) {
        World::replay(history, |world| {
            let allocator = &world.machine.allocator;
            assert!(world.cores().all(|core| allocator.owner(core) == world.owner(core)));
            assert!((0..JOBS).map(JobId).all(|job| allocator.held(job) == world.held(job)));
        });
    }

    #[test]
    fn team_holds_all_that_it_demands_or_nothing(history in history_with_teams_and_switches()) {
        World::replay(history, |world| {
            for (&id, _) in world.jobs.iter().filter(|(_, job)| job.nature == Nature::Rigid) {
                assert!(world.demand(id) < 2 || [0, world.demand(id)].contains(&world.held(id)));
            }
            let deadline = world.machine.allocator.next_deadline();
            assert!(deadline.is_none_or(|deadline| deadline > world.machine.now));
        });
    }

    #[test]
    fn no_team_waits_for_ever(history in history_with_teams_and_switches()) {
        let last = history.2.len();
        let batches = std::cell::Cell::new(0);
        World::replay(history, |world| {
            if batches.replace(batches.get() + 1) + 1 < last {
                return;
            }
            let average = world.machine.clone().run(600).average;
            for (&id, _) in world.jobs.iter().filter(|(_, job)| job.nature == Nature::Rigid) {
                assert!(world.demand(id) < 2 || average[id.0 as usize] > 0.0, "{id:?}");
            }
        });
    }

    #[test]
    fn jobs_stay_within_their_limits(history in history_with_teams_and_switches()) {
        World::replay(history, |world| {
            assert!(world.cores().all(|core| world.owner(core).is_none_or(|job| world.may_use(job, core))));
            assert!(world.jobs.iter().all(|(&id, job)| world.held(id) <= job.max_parallelism));
            assert!(world.jobs.keys().all(|&id| world.held_by_command(id) <= world.command_limit(id)));
        });
    }

    #[test]
    fn unmet_demand_is_demand_less_busy_cores(history in history()) {
        World::replay(history, |world| {
            let unmet = |&job: &JobId| world.demand(job).saturating_sub(world.busy(job));
            assert!(world.jobs.keys().all(|job| world.machine.allocator.unmet(*job) == unmet(job)));
            assert_eq!(world.machine.allocator.asking(), world.jobs.keys().filter(|job| unmet(job) > 0).count());
        });
    }

    #[test]
    fn no_core_is_left_free_or_willing_while_a_job_that_may_use_it_asks(history in history()) {
        let follows_demand = history.0.follows_demand();
        World::replay(history, |world| {
            let spare = |core| match world.owner(core) {
                None => true,
                // Otherwise the owner is about to take it back for its own demand.
                Some(job) => follows_demand && world.willing.contains(core) && world.held(job) > world.demand(job),
            };
            let spare: Vec<_> = world.cores().filter(|&core| spare(core)).collect();
            let has_room = |job| world.held_by_command(job) < world.command_limit(job);
            for &job in world.jobs.keys().filter(|&&job| world.demand(job) > world.held(job) && has_room(job)) {
                assert_eq!(spare.iter().find(|&&core| world.may_use(job, core)), None, "{job:?} asks");
            }
        });
    }

    #[test]
    fn deciding_twice_at_one_instant_adds_nothing(history in history()) {
        World::replay(history, |world| assert_eq!(world.machine.clone().decide(), []));
    }

    #[test]
    fn nothing_changes_before_the_deadline(history in history()) {
        World::replay(history, |world| {
            let mut machine = world.machine.clone();
            let deadline = machine.allocator.next_deadline();
            assert!(deadline.is_none_or(|deadline| deadline > machine.now));
            let later = [1, 10, 1000].map(|quanta| machine.now.0 + quanta * QUANTUM);
            for now in later {
                machine.now.0 = deadline.map_or(now, |deadline| deadline.0 - 1);
                assert_eq!(machine.decide(), []);
            }
        });
    }

    #[test]
    fn forecast_agrees_with_decide(history in history()) {
        let affinity = history.0.name().contains("aff") || history.0.name() == "adaptive";
        World::replay(history, |world| {
            let forecast = world.machine.forecast();
            let (mut cores, mut workers) = (HashSet::new(), HashSet::new());
            for &Successor { core, job, worker, rule } in &forecast {
                assert!(cores.insert(core) && workers.insert((job, worker)), "{forecast:?}");
                assert!(!world.willing.contains(core));
                let named = forecast.iter().filter(|successor| successor.job == job).count();
                assert!(named <= world.machine.allocator.unmet(job));

                let command = world.commands.get(&job);
                let is_gain = |it: &&Successor| {
                    world.commands.get(&it.job) == command && world.commands.get(&world.owner(it.core).unwrap()) != command
                };
                assert!(world.held_by_command(job) + forecast.iter().filter(is_gain).count() <= world.command_limit(job));

                let (heir, activated) = world.heir(core).expect("the core should move");
                assert_eq!(heir, job);
                let entry = world.jobs[&job].waiting.iter().find(|entry| entry.worker == worker).unwrap();
                match rule {
                    Rule::A1 => assert!(affinity && entry.has_thread),
                    Rule::A2 => assert!(affinity && entry.last_core == Some(core)),
                    _ => continue,
                }
                assert_eq!(activated, Some(worker));
            }
        });
    }
}
