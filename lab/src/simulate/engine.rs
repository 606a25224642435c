//! The event loop. It stands in for the daemon, and `threads` for the thread package.

mod siblings;
mod threads;

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::mem;
use std::time::Duration;

use minos_apps::App;
use minos_policies::{
    Action, Allocator, CoreId, CoreSet, Event, JobId, Policy, Rule, Terms, Time, Topology, Waiting,
    WorkerId,
};

use super::Setup;
use super::graph::Graph;
use super::job::Job;
use super::layout::Layout;
use crate::mix::{Tenure, Timeline};

/// What one run gave.
pub(crate) struct Outcome {
    /// For each place in the mix, the jobs that finished there.
    pub finished: Vec<Vec<Terms>>,
    pub timeline: Timeline,
    /// The time spent with 0, 1, 2 and so on cores busy.
    pub time_at_level: Vec<Duration>,
}

#[derive(Clone, Copy, Default)]
struct Core {
    holding: Option<Holding>,
    /// When its thread or its yield delay ends. Any other entry in the calendar is stale.
    due: Option<Time>,
    /// Whether `due` allows for a busy sibling.
    is_slowed: bool,
    /// Whose data is in its cache.
    last_user: Option<(JobId, WorkerId, App)>,
}

/// A job's tenure of a core.
#[derive(Clone, Copy)]
struct Holding {
    job: JobId,
    worker: WorkerId,
    state: State,
    /// When it entered that state.
    since: Time,
    granted: Time,
    rule: Rule,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Busy,
    Idle,
    Willing,
}

struct Engine<'a> {
    setup: &'a Setup,
    allocator: Allocator,
    topology: Topology,
    now: Time,
    calendar: BinaryHeap<Reverse<(Time, CoreId)>>,
    cores: Vec<Core>,
    /// One for each place in the mix. A replacement takes its predecessor's id.
    jobs: Vec<Job<'a>>,
    /// How many jobs each place must finish, if they are replaced.
    steady: Option<usize>,
    unfinished_places: usize,
    busy: usize,
    finished: Vec<Vec<Terms>>,
    tenures: Vec<Tenure>,
    grants: usize,
    /// When the timeline filled up.
    timeline_end: Option<Time>,
    /// Kept to save an allocation for each event.
    waiting: Vec<Waiting>,
}

/// Starts `apps` together. With `steady`, each finished job is replaced at once, until every place
/// in the mix has finished that many.
pub(crate) fn run(setup: &Setup, apps: &[App], policy: Policy, steady: Option<usize>) -> Outcome {
    let topology = (setup.layout).map_or_else(|| Topology::flat(setup.cores), Layout::topology);
    let mut engine = Engine {
        setup,
        allocator: Allocator::with_topology(policy, topology.clone(), setup.settings),
        topology,
        now: Time(0),
        calendar: BinaryHeap::new(),
        cores: vec![Core::default(); setup.cores],
        jobs: Vec::from_iter(apps.iter().map(|&app| new_job(setup, app, Time(0)))),
        steady,
        unfinished_places: apps.len(),
        busy: 0,
        finished: vec![Vec::new(); apps.len()],
        tenures: Vec::new(),
        grants: 0,
        timeline_end: None,
        waiting: Vec::new(),
    };
    (0..apps.len() as u32).for_each(|id| engine.announce(JobId(id)));
    let mut time_at_level = vec![Duration::ZERO; setup.cores + 1];
    while engine.unfinished_places > 0 {
        engine.decide();
        let (next, core) = engine.next_event();
        time_at_level[engine.busy] += next.since(engine.now);
        engine.now = next;
        if let Some(core) = core {
            engine.attend_to(core);
        }
    }
    (0..setup.cores as u32).for_each(|core| engine.take_away(CoreId(core)));
    let known_until_s = engine.timeline_end.map_or(f64::INFINITY, seconds);
    Outcome {
        finished: engine.finished,
        timeline: Timeline::new(engine.tenures, known_until_s),
        time_at_level,
    }
}

fn new_job(setup: &Setup, app: App, now: Time) -> Job<'_> {
    let repeat = setup.recording.workload(app).repeat as usize;
    let graph = Graph::new(&setup.recording.trace(app).phases, repeat);
    Job::new(app, graph, now)
}

fn seconds(time: Time) -> f64 {
    time.since(Time(0)).as_secs_f64()
}

impl<'a> Engine<'a> {
    fn job(&mut self, id: JobId) -> &mut Job<'a> {
        &mut self.jobs[id.0 as usize]
    }

    fn core(&mut self, id: CoreId) -> &mut Core {
        &mut self.cores[id.0 as usize]
    }

    fn holding(&mut self, id: CoreId) -> &mut Holding {
        (self.core(id).holding.as_mut()).expect("only a held core is used")
    }

    fn record(&mut self, event: Event<'_>) {
        self.allocator.record(self.now, event);
    }

    fn schedule(&mut self, core: CoreId, delay_ns: u64) {
        let due = Time(self.now.0.saturating_add(delay_ns));
        self.core(core).due = Some(due);
        self.calendar.push(Reverse((due, core)));
    }

    /// The next core that needs attention, or no core if the allocator's deadline comes first.
    fn next_event(&mut self) -> (Time, Option<CoreId>) {
        let deadline = self.allocator.next_deadline().map(|it| it.max(self.now));
        while let Some(&Reverse((due, core))) = self.calendar.peek()
            && deadline.is_none_or(|deadline| due <= deadline)
        {
            self.calendar.pop();
            if self.core(core).due.take_if(|it| *it == due).is_some() {
                return (due, Some(core));
            }
        }
        (deadline.expect("with no core busy, a job is waiting"), None)
    }

    fn announce(&mut self, job: JobId) {
        self.record(Event::Arrived {
            job,
            max_parallelism: self.setup.cores,
            allowed: &CoreSet::full(self.setup.cores),
        });
        self.state_demand(job);
    }

    fn state_demand(&mut self, id: JobId) {
        if self.allocator.adapts_delay()
            && let Some(gaps) = &self.jobs[id.0 as usize].ended_gaps(self.now, self.setup.cores)
        {
            self.record(Event::Idled { job: id, gaps });
        }
        let job = &self.jobs[id.0 as usize];
        self.waiting.clear();
        self.waiting.extend(job.waiting(self.setup.cores));
        let event = Event::Demand {
            job: id,
            cores: job.demand(),
            waiting: &self.waiting,
        };
        self.allocator.record(self.now, event);
    }

    /// Carries out decisions until they lead to no more.
    fn decide(&mut self) {
        let mut actions = Vec::new();
        loop {
            self.allocator.decide(self.now, &mut actions);
            if actions.is_empty() {
                return;
            }
            let mut affected = Vec::new();
            for action in actions.drain(..) {
                match action {
                    Action::Withdraw { core, from } => {
                        self.take_away(core);
                        affected.push(from);
                    }
                    Action::Assign {
                        core,
                        from,
                        to,
                        worker,
                        rule,
                    } => {
                        self.take_away(core);
                        self.grant(core, to, worker, rule);
                        affected.extend(from.into_iter().chain([to]));
                    }
                }
            }
            affected.sort_unstable();
            affected.dedup();
            affected.into_iter().for_each(|job| self.settle(job));
        }
    }

    fn grant(&mut self, core: CoreId, to: JobId, worker: Option<WorkerId>, rule: Rule) {
        let now = self.now;
        let job = self.job(to);
        let worker = (worker.filter(|&it| !job.worker(it).on_core))
            .or_else(|| job.off_core().next().map(|it| it.worker))
            .expect("there is always another worker");
        let affinity = job.worker(worker).last_core == Some(core);
        job.account.reallocated(affinity);
        job.idle.push(core);
        self.core(core).holding = Some(Holding {
            job: to,
            worker,
            state: State::Idle,
            since: now,
            granted: now,
            rule,
        });
        self.grants += 1;
        if self.grants == Timeline::MOST_TENURES {
            self.timeline_end = Some(now);
        }
        let took = Duration::from_nanos(self.setup.costs.path_ns);
        self.record(Event::Switched { job: to, took });
        self.seat(core, worker);
        self.find_work(core);
    }

    fn take_away(&mut self, core: CoreId) {
        let Some(holding) = self.core(core).holding else {
            return;
        };
        self.unseat(core);
        self.book(core);
        self.core(core).holding = None;
        self.pace_sibling(core);
        if self.timeline_end.is_none_or(|end| holding.granted < end) {
            self.tenures.push(Tenure {
                core: core.0 as usize,
                job: holding.job.0 as usize,
                start_s: seconds(holding.granted),
                end_s: seconds(self.now),
                rule: Some(holding.rule.to_string()),
            });
        }
    }

    /// Charges the time that `core` has spent in its state, and takes it out of that state's count.
    fn book(&mut self, core: CoreId) {
        let now = self.now;
        let Holding { job, state, .. } = *self.holding(core);
        let spent = now.since(mem::replace(&mut self.holding(core).since, now));
        self.core(core).due = None;
        self.core(core).is_slowed = false;
        self.busy -= usize::from(state == State::Busy);
        let job = self.job(job);
        if state == State::Busy {
            job.account.held(spent, Duration::ZERO);
            job.busy -= 1;
        } else {
            job.account.held(spent, spent);
            job.idle.retain(|&it| it != core);
            job.willing -= usize::from(state == State::Willing);
        }
    }

    fn end_job(&mut self, id: JobId) {
        for core in (0..self.setup.cores as u32).map(CoreId) {
            if self.core(core).holding.is_some_and(|it| it.job == id) {
                self.take_away(core);
            }
        }
        self.record(Event::Left { job: id });
        let place = id.0 as usize;
        self.finished[place].push(self.jobs[place].account.terms(self.now));
        if self.finished[place].len() == self.steady.unwrap_or(1) {
            self.unfinished_places -= 1;
        }
        if self.steady.is_some() {
            self.jobs[place] = new_job(self.setup, self.jobs[place].app, self.now);
            self.announce(id);
        }
    }
}
