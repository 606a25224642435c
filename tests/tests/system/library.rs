//! What the library tells a job about its cores, and the daemon about its threads.
//!
//! These runtimes are in the test's own process, so their cores are virtual: nothing is pinned.

use std::sync::Mutex;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::thread;

use minos::{Builder, Runtime};
use minos_tests::{PATIENCE, Socket, wait_for, wait_until, within_deadline};
use minosd::{Cpus, Loopback};

use crate::{allowed, loopback};

fn virtual_cores(policy: &str, cores: usize) -> Loopback {
    loopback(policy.parse().unwrap(), Cpus::Virtual(cores))
}

fn join(daemon: &Loopback, builder: Builder) -> Runtime {
    builder.socket(daemon.socket()).build().unwrap()
}

#[test]
fn grant_follows_the_daemon_and_the_jobs_own_limit() {
    within_deadline(|| {
        let daemon = virtual_cores("equipartition", 8);
        let wide = join(&daemon, Builder::new().name("wide"));
        let wait_for_grant = |runtime: &Runtime, cores| {
            wait_for(
                "the grant changes",
                || runtime.run(minos::grant),
                |it| it.cores == cores,
            )
        };
        assert!(wait_for_grant(&wide, 8).is_managed);

        let narrow = join(&daemon, Builder::new().name("narrow").max_cores(3));
        let grants = [wait_for_grant(&wide, 5), wait_for_grant(&narrow, 3)];
        let jobs = daemon.status().unwrap().jobs;
        assert_eq!(
            Vec::from_iter(jobs.iter().map(|job| (job.name.as_str(), &job.cores))),
            [("wide", &grants[0].cpus), ("narrow", &grants[1].cpus)]
        );
        assert_eq!([&wide, &narrow].map(|it| it.run(minos::max_cores)), [8, 3]);

        drop(narrow);
        assert_eq!(daemon.next_departure(PATIENCE).unwrap().name, "narrow");
        wait_for_grant(&wide, 8);
    });
}

#[test]
fn stats_are_the_daemons_account_of_this_job() {
    within_deadline(|| {
        let daemon = virtual_cores("equipartition", 4);
        let _other = join(&daemon, Builder::new().max_cores(1));
        let runtime = join(&daemon, Builder::new());
        wait_until("it has the rest", || runtime.run(minos::grant).cores == 3);

        let account = || daemon.status().unwrap().jobs.remove(1).usage;
        let (before, stats, after) = (account(), runtime.run(minos::stats).unwrap(), account());
        let held = (stats.work + stats.waste).as_secs_f64();
        assert!((before.elapsed_s..after.elapsed_s).contains(&stats.elapsed.as_secs_f64()));
        assert!((before.work_s + before.waste_s..after.work_s + after.waste_s).contains(&held));
        assert!((held / stats.elapsed.as_secs_f64() - stats.average_allocation).abs() < 1e-3);
        assert_eq!(stats.reallocations, 3);
        assert_eq!(stats.affinity_percent, after.affinity_percent);
    });
}

#[test]
fn job_with_no_daemon_has_its_own_cpus_and_no_stats() {
    let socket = Socket::private();
    let runtime = Builder::new()
        .socket(socket.path())
        .max_cores(3)
        .build()
        .unwrap();
    let (grant, stats) = runtime.run(|| (minos::grant(), minos::stats()));
    assert_eq!((grant.is_managed, grant.cores, stats), (false, 3, None));
    assert!(grant.cpus.into_iter().eq(allowed().iter().map(|cpu| cpu.0)));
}

/// Wakes three workers of a one-core job in order, the last of them critical, from a fourth that
/// keeps the core during `meanwhile`. Returns the number of the first to run.
fn first_served(runtime: &Runtime, meanwhile: impl FnOnce() + Send) -> usize {
    let (waiting, served) = (&AtomicUsize::new(0), &Mutex::new(Vec::new()));
    thread::scope(|s| {
        let alarms = [0, 1, 2].map(|number| {
            let (alarm, bed) = minos::sync::channel();
            s.spawn(move || {
                runtime.run(|| {
                    if number == 2 {
                        minos::mark_critical();
                    }
                    waiting.fetch_add(1, SeqCst);
                    bed.recv().unwrap();
                    served.lock().unwrap().push(number);
                });
            });
            wait_until("it is about to wait", || waiting.load(SeqCst) > number);
            alarm
        });
        runtime.run(|| {
            alarms.iter().for_each(|alarm| alarm.send(()).unwrap());
            meanwhile();
        });
    });
    served.lock().unwrap()[0]
}

#[test]
fn job_passes_its_core_to_the_critical_worker_first() {
    within_deadline(|| {
        let daemon = virtual_cores("dyn-aff", 1);
        assert_eq!(first_served(&join(&daemon, Builder::new()), || ()), 2);
    });
}

#[test]
fn daemon_gives_a_core_to_the_critical_worker_first() {
    within_deadline(|| {
        let daemon = virtual_cores("dyn-aff", 1);
        let [job, rival] = [(); 2].map(|()| join(&daemon, Builder::new()));
        let has_lost_the_core = AtomicBool::new(false);
        let first = thread::scope(|s| {
            first_served(&job, || {
                s.spawn(|| rival.run(|| has_lost_the_core.store(true, SeqCst)));
                // Not a sleep, or the job would pass the core on by itself.
                while !has_lost_the_core.load(SeqCst) {
                    thread::yield_now();
                }
            })
        });
        assert_eq!(first, 2);
    });
}
