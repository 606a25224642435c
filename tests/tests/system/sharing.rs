//! Dividing cores between jobs, and taking them back.

use minos_host::futex;
use minos_policies::Policy;
use minos_tests::{Process, wait_for, wait_until};

use crate::{minosd, some_cpus};

/// Checks that the job comes to run `grant` threads at once, and no more for a good while.
fn assert_runs_at_once(job: &Process, grant: usize) {
    // On a busy host a thread may stall in the kernel, lose its core, and end its step without one.
    let peaks = || {
        job.ask("peak");
        [(); 10].map(|()| {
            job.wait_for_progress();
            wait_for("the grant is used", || job.ask("peak"), |&it| it >= grant)
        })
    };
    wait_for("it keeps to its grant", peaks, |all| {
        all.iter().all(|&it| it == grant)
    });
}

#[test]
fn job_times_its_moves_for_adaptive() {
    let daemon = minosd("--policy adaptive --virtual-cpus 3 --grace 100s --log trace");
    // The third core goes back and forth, and the thread that loses it goes on elsewhere.
    let _jobs = [(); 2].map(|()| daemon.job("coarse"));
    wait_until("a refill is reported", || {
        daemon.process.stderr().contains("refill_ns=Some")
    });
}

#[test]
fn job_runs_as_many_threads_at_once_as_it_has_virtual_cores() {
    let daemon = minosd("--policy equipartition --virtual-cpus 6 --grace 100s");
    let mut first = daemon.job("hungry");
    daemon.wait_for_cores(&first, 6);
    assert_runs_at_once(&first, 6);

    let second = daemon.job("hungry");
    for job in [&second, &first] {
        daemon.wait_for_cores(job, 3);
        assert_runs_at_once(job, 3);
    }

    first.finish();
    daemon.wait_for_cores(&second, 6);
    assert_runs_at_once(&second, 6);
}

#[test]
fn two_hungry_jobs_split_16_cores() {
    // Without priorities nothing is preempted, so the first to come keeps what it uses.
    let preempts = |policy: &&Policy| policy.name() != "dyn-aff-nopri";
    for policy in Policy::all().iter().filter(preempts) {
        let daemon = minosd(&format!("--policy {policy} --virtual-cpus 16"));
        let first = daemon.job("hungry");
        daemon.wait_for_cores(&first, 16);
        let _second = daemon.job("hungry");
        wait_for(
            &format!("{policy} gives each job 8 cores"),
            || daemon.status().jobs,
            |jobs| jobs.iter().map(|job| job.cores.len()).eq([8, 8]),
        );
    }
}

#[test]
fn more_jobs_than_cores_all_progress_and_finish() {
    for policy in Policy::all() {
        let daemon = minosd(&format!("--policy {policy} --virtual-cpus 2"));
        let mut jobs = [(); 5].map(|()| daemon.job("hungry"));
        for job in &jobs {
            daemon.wait_for_job(job, "has had two turns", |it| it.usage.reallocations > 1);
            job.wait_for_progress();
        }
        jobs.iter_mut().for_each(Process::finish);
    }
}

#[test]
fn core_is_handed_over_directly_where_the_kernel_can() {
    for cores in [
        "--virtual-cpus 1".into(),
        format!("--cpus {}", some_cpus(1)),
    ] {
        let daemon = minosd(&format!("--policy dyn-aff --grace 100s {cores}"));
        for job in &[daemon.job("hungry"), daemon.job("hungry")] {
            let account = daemon.wait_for_job(job, "has been passed the core", |it| {
                it.usage.reallocations > 2
                    && (it.usage.direct_handoffs > 0) == futex::can_wait_either()
            });
            assert!(account.usage.direct_handoffs <= account.usage.reallocations);
            assert_eq!(account.usage.evictions, 0);
        }
    }
}

#[test]
fn job_that_never_yields_loses_cores_at_the_deadline_and_still_finishes() {
    let daemon = minosd("--policy equipartition --virtual-cpus 4");
    let mut late = daemon.job("stubborn");
    wait_for("four threads run", || late.ask("peak"), |&it| it == 4);

    let newcomer = daemon.job("hungry");
    daemon.wait_for_cores(&newcomer, 2);
    assert_eq!(daemon.wait_for_cores(&late, 2).usage.evictions, 2);
    newcomer.wait_for_progress();
    late.finish();
}

#[test]
fn job_that_hands_its_core_over_and_wants_none_is_given_none() {
    // In some rounds the core goes through the daemon instead.
    for _ in 0..10 {
        let daemon = minosd("--policy dynamic --virtual-cpus 2 --grace 100s");
        let (idle, hungry) = (daemon.job("idle"), daemon.job("hungry"));
        idle.read_line();
        daemon.wait_for_job(&hungry, "has had both cores for a while", |it| {
            it.cores.len() == 2 && it.usage.work_s > 0.15
        });
        let account = daemon.wait_for_cores(&idle, 0);
        assert_eq!(account.usage.reallocations, 1, "{account:#?}");
    }
}
