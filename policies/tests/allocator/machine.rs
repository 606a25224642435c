//! A driver for tests, which checks each action against its own record of who owns what.

use std::time::Duration;

use minos_policies::{
    Action, Allocator, CoreId, CoreSet, Event, JobId, Policy, Rule, Settings, Successor, Time,
    Topology, Waiting, WorkerId,
};
use proptest::sample::select;
use proptest::strategy::Strategy;
use proptest::test_runner::{Config, RngSeed};

pub const A: JobId = JobId(0);
pub const B: JobId = JobId(1);
pub const C: JobId = JobId(2);
pub const QUANTUM: u64 = 20_000_000;
pub const WITH_PRIORITIES: [&str; 4] = ["dynamic", "dyn-aff", "dyn-aff-delay", "adaptive"];

pub fn seeded(cases: u32) -> Config {
    Config {
        cases,
        rng_seed: RngSeed::Fixed(1991),
        failure_persistence: None,
        ..Config::default()
    }
}

pub fn any_policy() -> impl Strategy<Value = &'static str> {
    select(Policy::all()).prop_map(Policy::name)
}

pub fn with_priorities() -> impl Strategy<Value = &'static str> {
    select(WITH_PRIORITIES.as_slice())
}

pub fn policy(name: &str) -> Policy {
    name.parse().unwrap()
}

pub fn set(cores: impl IntoIterator<Item = u32>) -> CoreSet {
    cores.into_iter().map(CoreId).collect()
}

pub fn assign(
    core: u32,
    from: Option<JobId>,
    to: JobId,
    worker: Option<u32>,
    rule: Rule,
) -> Action {
    Action::Assign {
        core: CoreId(core),
        from,
        to,
        worker: worker.map(WorkerId),
        rule,
    }
}

#[derive(Clone)]
pub struct Machine {
    pub allocator: Allocator,
    pub now: Time,
    pub owners: Vec<Option<JobId>>,
    /// Core time held so far, by job id.
    core_nanos: Vec<u64>,
}

/// What happened during [`Machine::run`].
pub struct Run {
    pub actions: Vec<Action>,
    pub wake_ups: u64,
    /// The average number of cores held, by job id.
    pub average: Vec<f64>,
}

impl Machine {
    pub fn new(name: &str, cores: usize) -> Self {
        let settings = Settings {
            quantum: Duration::from_nanos(QUANTUM),
            ..Settings::default()
        };
        Self::with(policy(name), cores, settings)
    }

    pub fn shaped(name: &str, topology: Topology) -> Self {
        let flat = Self::new(name, topology.cores());
        Self {
            allocator: Allocator::with_topology(policy(name), topology, Settings::default()),
            ..flat
        }
    }

    pub fn with(policy: Policy, cores: usize, settings: Settings) -> Self {
        let allocator = Allocator::new(policy, cores, settings);
        Self {
            allocator,
            now: Time(0),
            owners: vec![None; cores],
            core_nanos: vec![0; 1024],
        }
    }

    pub fn record(&mut self, event: Event<'_>) {
        match event {
            Event::Left { job } => {
                self.owners
                    .iter_mut()
                    .filter(|owner| **owner == Some(job))
                    .for_each(|owner| *owner = None);
            }
            Event::Released { core } => self.set_owner(core, None),
            Event::HandedOver { core, to, .. } => self.set_owner(core, Some(to)),
            _ => {}
        }
        self.allocator.record(self.now, event);
    }

    fn set_owner(&mut self, core: CoreId, owner: Option<JobId>) {
        if let Some(slot) = self.owners.get_mut(core.0 as usize) {
            *slot = owner;
        }
    }

    pub fn decide(&mut self) -> Vec<Action> {
        let mut actions = Vec::new();
        self.allocator.decide(self.now, &mut actions);
        for &action in &actions {
            let (core, from, to) = match action {
                Action::Assign { core, from, to, .. } => (core, from, Some(to)),
                Action::Withdraw { core, from } => (core, Some(from), None),
            };
            assert_ne!(from, to, "{action:?} moves nothing");
            assert_eq!(
                self.owners[core.0 as usize], from,
                "{action:?} leaves the core two owners"
            );
            self.set_owner(core, to);
        }
        actions
    }

    pub fn forecast(&self) -> Vec<Successor> {
        let mut successors = Vec::new();
        self.allocator.forecast(self.now, &mut successors);
        successors
    }

    pub fn arrive(&mut self, job: JobId, max_parallelism: usize) {
        let allowed = &CoreSet::full(self.owners.len());
        self.record(Event::Arrived {
            job,
            max_parallelism,
            allowed,
        });
    }

    /// States a demand, with waiting workers as (worker, last core).
    pub fn demand(&mut self, job: JobId, cores: usize, waiting: &[(u32, u32)]) {
        let entry = |&(worker, core)| Waiting {
            worker: WorkerId(worker),
            last_core: Some(CoreId(core)),
            has_thread: true,
        };
        let waiting: Vec<_> = waiting.iter().map(entry).collect();
        self.record(Event::Demand {
            job,
            cores,
            waiting: &waiting,
        });
    }

    /// A job arrives, asks for `cores` and gets a decision.
    pub fn start(&mut self, job: JobId, cores: usize) -> Vec<Action> {
        self.arrive(job, usize::MAX);
        self.demand(job, cores, &[]);
        self.decide()
    }

    pub fn start_hungry(&mut self, jobs: usize) {
        for job in 0..jobs as u32 {
            self.start(JobId(job), usize::MAX);
        }
    }

    /// The owner runs out of work for `core` and offers it.
    pub fn idle(&mut self, core: u32) {
        let job = self.owners[core as usize].unwrap();
        self.record(Event::WillingToYield { core: CoreId(core) });
        let busy = self.allocator.demand(job) - self.allocator.unmet(job);
        let busy = if self.allocator.unmet(job) == 0 {
            busy.saturating_sub(1)
        } else {
            busy
        };
        self.demand(job, busy, &[]);
    }

    pub fn held<const N: usize>(&self, jobs: [JobId; N]) -> [usize; N] {
        jobs.map(|job| self.allocator.held(job))
    }

    /// Lets `quanta` pass, deciding at every deadline.
    pub fn run(&mut self, quanta: u64) -> Run {
        let end = Time(self.now.0 + quanta * QUANTUM);
        let (mut actions, mut wake_ups) = (Vec::new(), 0);
        self.core_nanos.fill(0);
        while let Some(deadline) = self
            .allocator
            .next_deadline()
            .filter(|&deadline| deadline <= end)
        {
            assert!(deadline > self.now, "a driver would spin");
            self.advance_to(deadline);
            actions.extend(self.decide());
            wake_ups += 1;
        }
        self.advance_to(end);
        let average = self
            .core_nanos
            .iter()
            .map(|&nanos| nanos as f64 / (quanta * QUANTUM) as f64);
        Run {
            actions,
            wake_ups,
            average: average.collect(),
        }
    }

    fn advance_to(&mut self, time: Time) {
        for owner in self.owners.iter().flatten() {
            self.core_nanos[owner.0 as usize] += time.0 - self.now.0;
        }
        self.now = time;
    }
}
