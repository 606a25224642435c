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
use super::graph::{Graph, Variation};
use super::job::{Job, Program};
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
    /// What its job will find that the last switch cost, once the thread has run.
    refill_ns: Option<i64>,
    /// Whose data is in its cache.
    last_user: Option<(JobId, WorkerId, Option<App>)>,
}

/// An entry of the calendar.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Alarm {
    Arrival(JobId),
    Core(CoreId),
    Turns(JobId),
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
    programs: &'a [Program<'a>],
    /// For each place in the mix, the source of its jobs' seeds.
    seeds: Vec<fastrand::Rng>,
    /// The source of the errors in jobs' timings.
    noise: fastrand::Rng,
    allocator: Allocator,
    topology: Topology,
    now: Time,
    /// When measuring begins.
    origin: Time,
    calendar: BinaryHeap<Reverse<(Time, Alarm)>>,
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

/// Runs `programs` side by side. With `steady`, each finished job is replaced at once, until every
/// place in the mix has finished that many since the last place was filled.
pub(crate) fn run(
    setup: &Setup,
    programs: &[Program<'_>],
    policy: Policy,
    steady: Option<usize>,
    seed: u64,
) -> Outcome {
    let topology = (setup.layout).map_or_else(|| Topology::flat(setup.cores), Layout::topology);
    let mut random = fastrand::Rng::with_seed(seed);
    let starts = setup.starts(programs, steady.is_some(), &mut random);
    let last_start = starts.iter().copied().max();
    let mut engine = Engine {
        setup,
        programs,
        seeds: programs.iter().map(|_| random.fork()).collect(),
        noise: random,
        allocator: Allocator::with_topology(policy, topology.clone(), setup.settings),
        topology,
        now: Time(0),
        origin: last_start.filter(|_| steady.is_some()).unwrap_or(Time(0)),
        calendar: BinaryHeap::new(),
        cores: vec![Core::default(); setup.cores],
        jobs: Vec::new(),
        steady,
        unfinished_places: programs.len(),
        busy: 0,
        finished: vec![Vec::new(); programs.len()],
        tenures: Vec::new(),
        grants: 0,
        timeline_end: None,
        waiting: Vec::new(),
    };
    for (place, start) in starts.into_iter().enumerate() {
        let job = engine.new_job(place, start);
        engine.jobs.push(job);
        engine.set_alarm(start, Alarm::Arrival(JobId(place as u32)));
    }
    let mut time_at_level = vec![Duration::ZERO; setup.cores + 1];
    while engine.unfinished_places > 0 {
        // Jobs that start together are all seen before the first decision.
        if !engine.is_job_arriving() {
            engine.decide();
        }
        let (next, alarm) = engine.next_event();
        time_at_level[engine.busy] += next.since(engine.now);
        engine.now = next;
        match alarm {
            Some(Alarm::Arrival(job)) => engine.announce(job),
            Some(Alarm::Core(core)) => engine.attend_to(core),
            Some(Alarm::Turns(job)) => engine.end_turns(job),
            None => {}
        }
    }
    (0..setup.cores as u32).for_each(|core| engine.take_away(CoreId(core)));
    let known_until_s = (engine.timeline_end).map_or(f64::INFINITY, |it| engine.seconds(it));
    Outcome {
        finished: engine.finished,
        timeline: Timeline::new(engine.tenures, known_until_s),
        time_at_level,
    }
}

impl<'a> Engine<'a> {
    fn new_job(&mut self, place: usize, start: Time) -> Job<'a> {
        let program = self.programs[place];
        let variation = Variation {
            seed: self.seeds[place].u64(..),
            spread: self.setup.model.spread,
        };
        let graph = Graph::new(program.phases, program.repeat, variation);
        let mut job = Job::new(program.app, graph, start);
        job.is_counted = start >= self.origin;
        job
    }

    fn seconds(&self, time: Time) -> f64 {
        time.since(self.origin).as_secs_f64()
    }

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
        self.set_alarm(due, Alarm::Core(core));
    }

    fn set_alarm(&mut self, due: Time, alarm: Alarm) {
        self.calendar.push(Reverse((due, alarm)));
    }

    fn is_job_arriving(&self) -> bool {
        matches!(self.calendar.peek(), Some(&Reverse((due, Alarm::Arrival(_)))) if due == self.now)
    }

    /// The next alarm, or none if the allocator's deadline comes first.
    fn next_event(&mut self) -> (Time, Option<Alarm>) {
        let deadline = self.allocator.next_deadline().map(|it| it.max(self.now));
        while let Some(&Reverse((due, alarm))) = self.calendar.peek()
            && deadline.is_none_or(|deadline| due <= deadline)
        {
            self.calendar.pop();
            let expected = match alarm {
                Alarm::Arrival(_) => &mut Some(due),
                Alarm::Core(core) => &mut self.core(core).due,
                Alarm::Turns(job) => &mut self.job(job).turns_end,
            };
            if expected.take_if(|it| *it == due).is_some() {
                return (due, Some(alarm));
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
        self.waiting
            .extend(job.waiting(self.setup.cores, self.setup.model));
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
        let (now, model) = (self.now, self.setup.model);
        let job = self.job(to);
        let worker = (worker.filter(|&it| !job.worker(it).on_core))
            .or_else(|| job.off_core(model).next().map(|it| it.worker))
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
        self.grants += usize::from(now >= self.origin);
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
        if self.now >= self.origin && self.timeline_end.is_none_or(|end| holding.granted < end) {
            self.tenures.push(Tenure {
                core: core.0 as usize,
                job: holding.job.0 as usize,
                start_s: self.seconds(holding.granted),
                end_s: self.seconds(self.now),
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
        let job = &mut self.jobs[place];
        job.turns_end = None;
        if job.is_counted {
            self.finished[place].push(job.account.terms(self.now));
            if self.finished[place].len() == self.steady.unwrap_or(1) {
                self.unfinished_places -= 1;
            }
        }
        if self.steady.is_some() {
            self.jobs[place] = self.new_job(place, self.now);
            self.announce(id);
        }
    }
}
