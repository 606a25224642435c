use std::cell::Cell;

use minos_protocol::{Core, Nature};

use crate::exchange::{Exchange, Slot};
use crate::{Config, Cpus};

const ROUND: u64 = 10_000_000;

thread_local! {
    static CPU_TIME: Cell<u64> = const { Cell::new(0) };
}

/// Two cores that pass for real ones, whose CPUs are never idle. Only the first job wants them.
struct Host {
    exchange: Exchange,
    jobs: [Slot; 2],
    now: u64,
}

fn config(avoids_busy_cpus: bool) -> Config {
    Config {
        cpus: Cpus::Virtual(2),
        avoids_busy_cpus,
        ..Config::default()
    }
}

impl Host {
    fn new(avoids_busy_cpus: bool) -> Self {
        let mut exchange = Exchange::new(config(avoids_busy_cpus).plan().unwrap()).unwrap();
        let jobs = [(); 2].map(|()| exchange.admit_this_process());
        exchange.plan.is_virtual = false;
        exchange.foreign.idle_times = |cpus| vec![Some(0); cpus.len()];
        exchange.foreign.cpu_time = |_| Some(CPU_TIME.get());
        let mut host = Self {
            exchange,
            jobs,
            now: ROUND,
        };
        host.demand(0, 2);
        host
    }

    fn step(&mut self) {
        self.now += ROUND;
        self.exchange.step(self.now);
    }

    fn demand(&mut self, job: usize, cores: u32) {
        let slot = self.jobs[job];
        self.exchange
            .job(slot)
            .unwrap()
            .region
            .demand()
            .publish(cores);
        self.exchange.answer(slot, self.now);
        self.step();
    }

    fn contest_second_core(&mut self) {
        for _ in 0..3 {
            let job = self.exchange.job(self.jobs[0]).unwrap();
            job.core(Core(1)).report_contested();
            self.step();
        }
    }

    fn held(&self) -> [usize; 2] {
        self.jobs
            .map(|slot| self.exchange.allocator.held(slot.id()))
    }
}

#[test]
fn busy_core_is_withheld_and_shown_except_while_a_job_would_have_none() {
    let mut host = Host::new(true);
    host.contest_second_core();
    assert_eq!(host.held(), [1, 0]);
    let cores = host.exchange.status(host.now).cores;
    assert_eq!(
        Vec::from_iter(cores.iter().map(|it| it.withheld)),
        [false, true]
    );

    host.demand(1, 1);
    assert_eq!(host.held(), [1, 1]);
}

#[test]
fn job_that_gets_half_of_its_remaining_cpu_has_both_back_without_a_report() {
    for (used_per_round, held) in [(ROUND, 1), (ROUND / 2, 2)] {
        let mut host = Host::new(true);
        host.contest_second_core();
        for _ in 0..15 {
            CPU_TIME.set(CPU_TIME.get() + used_per_round);
            host.step();
        }
        assert_eq!(host.held(), [held, 0]);
    }
}

#[test]
fn rigid_job_keeps_its_whole_team() {
    let mut host = Host::new(true);
    host.exchange
        .job(host.jobs[0])
        .unwrap()
        .region
        .set_nature(Nature::Rigid);
    host.contest_second_core();
    assert_eq!(host.held(), [2, 0]);
    assert!(host.exchange.foreign.withheld.is_empty());
}

#[test]
fn daemon_watches_a_busy_core_only_while_a_job_wants_cores() {
    let mut host = Host::new(true);
    host.contest_second_core();
    assert!(host.exchange.deadline().is_some());
    host.demand(0, 0);
    host.step();
    assert_eq!(host.exchange.deadline(), None);
}

#[test]
fn nothing_is_withheld_with_the_switch_off_or_on_virtual_cores() {
    for (avoids_busy_cpus, is_virtual) in [(false, false), (true, true)] {
        let mut host = Host::new(avoids_busy_cpus);
        host.exchange.plan.is_virtual = is_virtual;
        host.contest_second_core();
        assert_eq!(host.held(), [2, 0]);
    }
}

#[test]
fn turning_the_switch_off_gives_the_core_back() {
    let mut host = Host::new(true);
    host.contest_second_core();
    host.exchange
        .reconfigure(config(false).plan().unwrap(), host.now);
    assert_eq!(host.held(), [2, 0]);
}
