//! What the allocator knows of one job.

use crate::credit::Usage;
use crate::patience::Patience;
use crate::service::{Claim, Service};
use crate::{CoreId, CoreSet, Distance, Nature, Topology, Waiting, WorkerId};

#[derive(Clone, Debug)]
pub(crate) struct Job {
    /// Its place in the order of arrival. Unlike an id, this is never reused.
    pub arrival: u64,
    /// The index of its command or else its user, and its seat in that group.
    pub group: usize,
    pub seat: usize,
    pub weight: f64,
    pub max_parallelism: usize,
    /// The limit of its group.
    pub group_limit: usize,
    /// Whether it is in a command with other jobs.
    pub has_company: bool,
    pub allowed: CoreSet,
    /// The allowed cores that are online.
    pub usable: CoreSet,
    /// The demand as the job stated it.
    pub stated_demand: usize,
    pub nature: Nature,
    pub claim: Claim,
    pub service: Service,
    /// Most critical first.
    pub waiting: Vec<Waiting>,
    pub held: usize,
    pub cores: CoreSet,
    /// The core around which a policy that weighs distance gathers it.
    pub home: Option<CoreId>,
    pub patience: Patience,
    /// The head of the list of its cores, from the last acquired to the first.
    pub newest: Option<CoreId>,
    pub willing: CoreSet,
    /// What the allocator's indexes currently say about it.
    pub standing: Standing,
    pub usage: Usage,
    /// `usage` at the last review. Prices come from this, so all jobs are compared at one instant.
    pub reviewed: Usage,
}

/// How a job's holdings compare with what the policy would let it have.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Standing {
    /// Cores it holds and does not offer.
    pub charged: usize,
    /// Cores it needs from outside.
    pub short: usize,
    /// Whether others may have a core that it is willing to yield.
    pub offers: bool,
    /// Whether it has unmet demand.
    pub asks: bool,
    /// Whether it is served in turns, and so neither requests nor offers single cores.
    pub is_team: bool,
}

impl Job {
    pub fn new(arrival: u64, usage: Usage) -> Self {
        Self {
            arrival,
            group: 0,
            seat: 0,
            weight: 1.0,
            max_parallelism: 0,
            group_limit: usize::MAX,
            has_company: false,
            allowed: CoreSet::new(),
            usable: CoreSet::new(),
            stated_demand: 0,
            nature: Nature::Flexible,
            claim: Claim::default(),
            service: Service::new(1.0),
            waiting: Vec::new(),
            held: 0,
            cores: CoreSet::new(),
            home: None,
            patience: Patience::new(),
            newest: None,
            willing: CoreSet::new(),
            standing: Standing::default(),
            usage,
            reviewed: usage,
        }
    }

    /// The most cores it may hold.
    pub fn limit(&self) -> usize {
        (self.max_parallelism.min(self.group_limit)).min(self.usable.len())
    }

    /// Whether it must hold nothing. A policy that ignores demand would otherwise leave a part of
    /// every command's share with its supervisor.
    pub fn stands_aside(&self, follows_demand: bool) -> bool {
        !follows_demand && self.has_company && self.stated_demand == 0
    }

    pub fn demand(&self) -> usize {
        self.stated_demand.min(self.limit())
    }

    pub fn unmet(&self) -> usize {
        self.demand().saturating_sub(self.held - self.willing.len())
    }

    fn is_team(&self) -> bool {
        self.nature == Nature::Rigid && self.demand() > 1
    }

    /// The cores that the policy would give it on an empty machine.
    pub fn wanted(&self, follows_demand: bool) -> usize {
        if follows_demand || self.is_team() || self.stands_aside(follows_demand) {
            self.demand()
        } else {
            self.limit()
        }
    }

    pub fn current_standing(&self, follows_demand: bool) -> Standing {
        if self.is_team() {
            return Standing {
                charged: self.held,
                asks: self.unmet() > 0,
                is_team: true,
                ..Standing::default()
            };
        }
        let wanted = self.wanted(follows_demand);
        // Its own demand has first call on the cores that it is willing to yield.
        let spare = self.willing.len().min(self.held.saturating_sub(wanted));
        Standing {
            charged: self.held - spare,
            short: wanted.saturating_sub(self.held),
            offers: follows_demand && spare > 0,
            asks: self.unmet() > 0,
            is_team: false,
        }
    }

    pub fn set_waiting(&mut self, waiting: &[Waiting]) {
        // Worker ids are as dense and as bounded as core ids, so the same bitset spots repeats.
        let mut seen = CoreSet::new();
        self.waiting.clear();
        self.waiting.extend(
            waiting
                .iter()
                .filter(|entry| seen.insert(CoreId(entry.worker.0))),
        );
    }

    pub fn has_work_for(&self, worker: WorkerId) -> bool {
        (self.waiting.iter()).any(|entry| entry.worker == worker && entry.has_thread)
    }

    pub fn stop_waiting(&mut self, worker: WorkerId) {
        self.waiting.retain(|entry| entry.worker != worker);
    }

    /// The waiting worker that last ran on `core`, or else the nearest of as many of the most
    /// critical as the job is short of cores.
    pub fn nearest_worker(&self, core: CoreId, topology: &Topology) -> Option<WorkerId> {
        let distance = |entry: &&Waiting| {
            (entry.last_core).map_or(Distance::Remote, |last| topology.distance(last, core))
        };
        let returning = self.waiting.iter().find(|it| it.last_core == Some(core));
        let needed = self.waiting.iter().take(self.standing.short.max(1));
        Some(returning.or_else(|| needed.min_by_key(distance))?.worker)
    }
}
