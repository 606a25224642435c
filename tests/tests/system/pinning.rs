//! Which CPUs a job's threads may run on. On a host with one CPU, pinned and unpinned are alike.

use minos_host::{Cpu, CpuSet, Pid, Tid};
use minos_tests::{Process, procfs, wait_for};

use crate::{allowed, minosd, some_cpus};

/// Waits until the job's running workers have exactly these masks, in any order.
#[track_caller]
pub fn wait_for_masks(job: &Process, masks: impl IntoIterator<Item = CpuSet>) {
    let sorted = |masks: Vec<CpuSet>| {
        let mut lists = Vec::from_iter(masks.iter().map(CpuSet::to_string));
        lists.sort();
        lists
    };
    let wanted = sorted(masks.into_iter().collect());
    wait_for(
        &format!("the running workers have the masks {wanted:?}"),
        || procfs::running_workers(job.pid()),
        |workers| sorted(workers.iter().map(|it| it.cpus.clone()).collect()) == wanted,
    );
}

#[track_caller]
pub fn wait_until_pinned_to_each(job: &Process, cpus: &CpuSet) {
    wait_for_masks(job, cpus.iter().map(CpuSet::single));
}

#[test]
fn late_worker_is_evicted_onto_its_jobs_other_core() {
    let cpus = some_cpus(2);
    if cpus.len() < 2 {
        return eprintln!("skipped: needs two CPUs");
    }
    let daemon = minosd(&format!("--policy equipartition --cpus {cpus}"));
    let mut late = daemon.job("stubborn");
    wait_for("both threads run", || late.ask("peak"), |&it| it == 2);
    wait_until_pinned_to_each(&late, &cpus);

    let newcomer = daemon.job("hungry");
    let taken = Cpu(daemon.wait_for_cores(&newcomer, 1).cores[0]);
    let account = daemon.wait_for_cores(&late, 1);
    assert_eq!(account.usage.evictions, 1);
    let kept = CpuSet::single(Cpu(account.cores[0]));
    wait_for_masks(&late, [kept.clone(), kept]);
    wait_for_masks(&newcomer, [CpuSet::single(taken)]);
    late.finish();
}

#[test]
fn late_worker_is_unpinned_when_its_job_has_no_other_core() {
    let cpu = some_cpus(1);
    let daemon = minosd(&format!("--cpus {cpu}"));
    let mut late = daemon.job("stubborn");
    late.wait_for_progress();
    wait_until_pinned_to_each(&late, &cpu);

    let newcomer = daemon.job("hungry");
    daemon.wait_for_job(&late, "is evicted", |it| it.usage.evictions > 0);
    wait_for_masks(&late, [allowed()]);
    newcomer.wait_for_progress();
    late.finish();
}

#[test]
fn confined_job_gets_only_its_own_cpus() {
    let cpus = some_cpus(4);
    let last = cpus.iter().last().unwrap();
    for policy in ["equipartition", "dynamic"] {
        let daemon = minosd(&format!("--policy {policy} --cpus {cpus}"));
        let job = daemon.job(&format!("confined {last}"));
        job.wait_for_progress();
        let account = daemon.wait_for_cores(&job, 1);
        assert_eq!((account.cores, account.demand), (vec![last.0], 1));
        wait_for_masks(&job, [CpuSet::single(last)]);
    }
}

#[test]
fn job_confined_to_none_of_the_daemons_cpus_warns_and_runs_alone() {
    let Some(other) = allowed().iter().nth(1) else {
        return eprintln!("skipped: needs two CPUs");
    };
    let daemon = minosd(&format!("--cpus {}", some_cpus(1)));
    let job = daemon.job(&format!("confined {other}"));
    job.wait_for_progress();
    assert!(job.stderr().contains("running without the daemon"));
    assert_eq!(daemon.status().jobs, []);
}

#[test]
fn thread_and_child_started_by_a_pinned_worker_are_freed() {
    let daemon = minosd("");
    let mut job = daemon.job("heirs");
    let (child, thread) = (job.read_id(), job.read_id());
    for (process, thread) in [(Pid(child), Tid(child)), (job.pid(), Tid(thread))] {
        wait_for(
            "the heir may use every CPU",
            || procfs::task(process, thread).unwrap(),
            |task| task.cpus == allowed(),
        );
    }
    job.finish();
}

#[test]
fn main_thread_is_pinned_inside_calls_and_free_between_them() {
    let daemon = minosd("");
    daemon.job("between-calls").succeed();
}

#[test]
fn main_thread_that_is_evicted_between_calls_stays_free() {
    let daemon = minosd(&format!("--cpus {}", some_cpus(1)));
    let mut serial = daemon.job("serial");
    serial.wait_for_progress();
    let _rival = daemon.job("hungry");
    let before = daemon.wait_for_job(&serial, "has joined", |_| true).usage;
    for more in 0..3 {
        daemon.wait_for_job(&serial, "is evicted", |it| {
            it.usage.evictions > before.evictions + more
        });
        let main_thread = procfs::task(serial.pid(), Tid(serial.pid().0)).unwrap();
        assert_eq!(main_thread.cpus, allowed());
    }
    serial.finish();
}
