//! The terms of the paper's equation 1.

use minos_protocol::status::Usage;
use minos_tests::{Daemon, Process};

use crate::minosd;

/// The job's account a tenth of a second or more after `before`.
fn later(daemon: &Daemon, job: &Process, before: &Usage) -> Usage {
    let due = before.elapsed_s + 0.1;
    let account = daemon.wait_for_job(job, "is older", |it| it.usage.elapsed_s > due);
    account.usage
}

fn held(usage: &Usage) -> f64 {
    usage.work_s + usage.waste_s
}

#[track_caller]
fn assert_close(left: f64, right: f64) {
    assert!((left - right).abs() < 1e-6, "{left} is not {right}");
}

#[test]
fn work_and_waste_add_up_to_cores_times_time() {
    let daemon = minosd("--policy equipartition --virtual-cpus 3");
    let job = daemon.job("hungry");
    job.wait_for_progress();
    let before = daemon.wait_for_cores(&job, 3).usage;
    let after = later(&daemon, &job, &before);

    assert_close(
        held(&after) - held(&before),
        3.0 * (after.elapsed_s - before.elapsed_s),
    );
    assert_close(held(&after), after.average_allocation * after.elapsed_s);
    assert!(after.work_s > before.work_s);
    assert_eq!(after.reallocations, 3);
}

#[test]
fn core_that_changes_hands_is_never_charged_twice() {
    let daemon = minosd("--policy dyn-aff --virtual-cpus 1");
    let jobs = [(); 3].map(|()| daemon.job("hungry"));
    for job in &jobs {
        daemon.wait_for_job(job, "has had turns", |it| it.usage.reallocations > 3);
    }
    let accounts = daemon.status().jobs;
    let charged: f64 = accounts.iter().map(|job| held(&job.usage)).sum();
    assert!(
        charged <= accounts[0].usage.elapsed_s + 1e-6,
        "{accounts:#?}"
    );
}

#[test]
fn idle_job_wastes_its_share_under_equipartition() {
    let daemon = minosd("--policy equipartition --virtual-cpus 4");
    let idle = daemon.job("idle");
    idle.read_line();
    let hungry = daemon.job("hungry");
    daemon.wait_for_cores(&hungry, 2);
    daemon.wait_for_job(&idle, "has wasted most of its time", |it| {
        it.cores.len() == 2 && it.usage.waste_s > 0.2 + 4.0 * it.usage.work_s
    });
}

#[test]
fn idle_job_wastes_nothing_under_dynamic_while_another_asks() {
    let daemon = minosd("--policy dynamic --virtual-cpus 4 --grace 100s");
    let idle = daemon.job("idle");
    idle.read_line();
    let hungry = daemon.job("hungry");
    daemon.wait_for_cores(&hungry, 4);
    let before = daemon.wait_for_job(&idle, "is at rest", |it| {
        it.demand == 0 && it.cores.is_empty()
    });
    let after = later(&daemon, &idle, &before.usage);
    assert_eq!(after.waste_s, before.usage.waste_s);
    assert_eq!(after.work_s, before.usage.work_s);
}
