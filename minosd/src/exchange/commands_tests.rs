use std::num::NonZeroU32;
use std::os::unix::net::UnixStream;

use minos_host::{Cpu, CpuSet};
use minos_protocol::message::{Command, Join};

use crate::exchange::{Exchange, Slot};
use crate::{Config, Cpus};

const SECOND: u64 = 1_000_000_000;

fn exchange(policy: &str) -> Exchange {
    let config = Config {
        policy: policy.parse().unwrap(),
        cpus: Cpus::Virtual(8),
        ..Config::default()
    };
    Exchange::new(config.plan().unwrap()).unwrap()
}

/// A job of the one command. A limit of 0 is none.
fn member(limit: u32) -> Join {
    Join {
        command: Some(Command {
            id: 7,
            max_cores: NonZeroU32::new(limit),
            weight: None,
        }),
        ..Join::new("member", &CpuSet::single(Cpu(0)))
    }
}

fn supervisor(limit: u32) -> Join {
    Join {
        is_supervised: true,
        ..member(limit)
    }
}

fn start(exchange: &mut Exchange, join: &Join, demand: u32, now: u64) -> Slot {
    let (stream, _peer) = UnixStream::pair().unwrap();
    let slot = exchange.admit(join, &stream, now).unwrap().0;
    exchange.job(slot).unwrap().region.demand().publish(demand);
    exchange.step(now);
    slot
}

fn held(exchange: &Exchange, slot: Slot) -> usize {
    exchange.allocator.held(slot.id())
}

#[test]
fn limit_holds_whichever_job_states_it_and_ends_with_the_last() {
    let mut exchange = exchange("dyn-aff");
    let early = start(&mut exchange, &member(0), 8, 1);
    let supervisor = start(&mut exchange, &supervisor(4), 0, 1);
    assert_eq!(held(&exchange, early), 4);
    exchange.dismiss(supervisor, 1);
    let late = start(&mut exchange, &member(0), 8, 1);
    assert_eq!([early, late].map(|it| held(&exchange, it)), [2, 2]);

    for slot in [early, late] {
        exchange.dismiss(slot, 1);
    }
    let next = start(&mut exchange, &member(0), 8, 1);
    assert_eq!(held(&exchange, next), 8);
}

#[test]
fn supervisors_account_is_the_whole_commands_and_the_totals_count_it_once() {
    let mut exchange = exchange("dyn-aff");
    let supervisor = start(&mut exchange, &supervisor(0), 1, SECOND);
    let departed = start(&mut exchange, &member(0), 2, SECOND);
    start(&mut exchange, &member(0), 3, SECOND);
    exchange.dismiss(departed, 2 * SECOND);

    let status = exchange.status(3 * SECOND);
    let accounts = Vec::from_iter(status.jobs.iter().map(|job| {
        let usage = &job.usage;
        (
            job.command,
            usage.work_s + usage.waste_s,
            usage.reallocations,
        )
    }));
    assert_eq!(accounts, [(Some(7), 10.0, 6), (Some(7), 6.0, 3)]);
    assert_eq!(status.jobs[0].usage.average_allocation, 5.0);
    assert_eq!(status.totals.work_s + status.totals.waste_s, 10.0);

    let last = exchange.dismiss(supervisor, 3 * SECOND).unwrap().1;
    assert_eq!(last.usage, status.jobs[0].usage);
    assert_eq!(exchange.status(3 * SECOND).totals, status.totals);
}

#[test]
fn idle_member_rings_for_its_cores_even_under_equipartition() {
    let mut exchange = exchange("equipartition");
    start(&mut exchange, &supervisor(0), 0, 1);
    let slot = start(&mut exchange, &member(0), 0, 1);
    assert!(exchange.job(slot).unwrap().region.demand().publish(1));
    exchange.answer(slot, 2);
    exchange.step(2);
    assert_eq!(held(&exchange, slot), 8);
}
