//! Jobs that break the protocol, and daemons that speak another.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::{UnixListener, UnixStream};
use std::thread;

use fastrand::Rng;
use minos_host::{CpuSet, Tid, affinity};
use minos_policies::Policy;
use minos_protocol::message::{self, Reply, Request};
use minos_protocol::socket::ClientError;
use minos_tests::mock::{self, MockJob};
use minos_tests::{Daemon, PATIENCE, Socket, wait_for, wait_until};

use crate::{FIXTURE, allowed, minosd, some_cpus};

/// Sends `bytes` as a request, and returns the line that comes back.
pub fn exchange(daemon: &Daemon, bytes: &[u8]) -> Vec<u8> {
    let mut stream = UnixStream::connect(daemon.socket()).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    // The daemon may refuse before it has heard everything.
    let _ = stream.write_all(bytes);
    let mut line = Vec::new();
    BufReader::new(stream).read_until(b'\n', &mut line).unwrap();
    line
}

#[track_caller]
pub fn reason(line: &[u8]) -> String {
    match message::decode(line).unwrap() {
        Reply::Refused { reason } => reason,
        reply => panic!("not a refusal: {reply:?}"),
    }
}

/// Has an honest job join and compute, with the right checksums, while `nuisance` repeats.
fn assert_honest_job_is_served(daemon: &Daemon, mut nuisance: impl FnMut()) {
    let mut honest = daemon.job("checked 1");
    daemon.wait_for_job(&honest, "has joined", |_| true);
    let (start, mut rounds) = (honest.ask("steps"), 0);
    wait_until("the honest job has got somewhere", || {
        nuisance();
        rounds += 1;
        rounds >= 20 && honest.ask("steps") > start + 20
    });
    daemon.wait_for_job(&honest, "has been given cores", |it| it.usage.work_s > 0.0);
    honest.finish();
}

#[test]
fn garbage_in_a_region_harms_no_other_job() {
    let mut rng = Rng::with_seed(1);
    // That policy never preempts, so any job that stays busy keeps the others waiting.
    for policy in Policy::all()
        .iter()
        .filter(|it| it.name() != "dyn-aff-nopri")
    {
        let daemon = minosd(&format!("--policy {policy} --virtual-cpus 2"));
        let vandal = MockJob::join(daemon.socket());
        assert_honest_job_is_served(&daemon, || {
            // Small values are the ones that mean something.
            let mask = rng.choice([u32::MAX, 0x0001_0007, 3]).unwrap();
            let floor = rng.choice([0, 0, 0, u32::MAX]).unwrap();
            vandal.spoil_region(|| rng.u32(..) & mask | floor);
            vandal.ring_daemon();
        });
        drop(vandal);
        daemon.wait_for_cores(&daemon.job("hungry"), 2);
    }
}

#[test]
fn garbage_in_the_belfry_harms_no_other_job() {
    let mut rng = Rng::with_seed(1);
    let daemon = minosd("--virtual-cpus 2");
    let vandal = MockJob::join(daemon.socket());
    let mut rival = daemon.job("checked 2");
    assert_honest_job_is_served(&daemon, || {
        let mask = rng.choice([u32::MAX, 0x0001_0003]).unwrap();
        vandal.spoil_belfry(3, || rng.u32(..) & mask);
    });
    rival.wait_for_progress();
    rival.finish();
}

#[test]
fn doorbell_flood_stalls_nobody_and_the_ringer_is_heard_afterwards() {
    let daemon = minosd("--virtual-cpus 1");
    let ringer = MockJob::join(daemon.socket());
    assert_honest_job_is_served(&daemon, || (0..5000).for_each(|_| ringer.ring_daemon()));
    ringer.ask();
    wait_until("the ringer has the core", || ringer.take_core());
}

#[test]
fn clients_that_never_finish_asking_or_never_read_stall_nobody() {
    // The status of this many cores is more than a socket holds.
    let daemon = minosd("--virtual-cpus 8192");
    let status = message::encode(&Request::Status);
    let (head, tail) = status.split_at(9);
    let send = |bytes| {
        let mut stream = UnixStream::connect(daemon.socket()).unwrap();
        stream.write_all(bytes).unwrap();
        stream
    };
    let (mut slow, _others) = (send(head), [&[], head, &status].map(send));
    let job = MockJob::join(daemon.socket());

    slow.write_all(tail).unwrap();
    let mut line = Vec::new();
    BufReader::new(slow).read_until(b'\n', &mut line).unwrap();
    assert!(matches!(message::decode(&line), Ok(Reply::Status(_))));
    job.ask();
    wait_until("the job has a core", || {
        daemon.status().jobs[0].cores.len() == 1
    });
}

#[test]
fn job_that_writes_to_its_socket_is_dismissed() {
    let daemon = minosd("--virtual-cpus 1");
    let mut job = MockJob::join(daemon.socket());
    job.stream.write_all(b"{").unwrap();
    wait_for("it is gone", || daemon.status().jobs, Vec::is_empty);
}

#[test]
fn requests_that_are_unknown_or_malformed_are_refused_and_change_nothing() {
    let daemon = minosd("--virtual-cpus 1");
    let before = daemon.status();
    for (request, cause) in [
        (r#"{"version":1,"type":"dance"}"#, "dance"),
        (
            r#"{"version":1,"type":"join","name":"","cpus":"9-"}"#,
            "bad CPU list",
        ),
        (r#"{"version":99,"type":"join"}"#, "protocol version 99"),
        ("\u{1b}[2J", "not a Minos message"),
    ] {
        let reason = reason(&exchange(&daemon, format!("{request}\n").as_bytes()));
        assert!(reason.contains(cause), "{reason}");
    }
    assert_eq!(daemon.status(), before);
}

#[test]
fn thread_of_another_process_is_never_pinned() {
    let daemon = minosd(&format!("--cpus {}", some_cpus(1)));
    let bystander = FIXTURE.start(Socket::private().path(), &["resident"]);
    let socket = daemon.socket();
    let mask_once_named = |thread| {
        let job = MockJob::join(socket);
        job.name_thread(thread);
        job.ask();
        wait_until("the job has the core", || job.take_core());
        affinity::get(thread).unwrap()
    };
    assert_eq!(mask_once_named(Tid(bystander.pid().0)), allowed());
    // The same steps do pin a thread of the job's own.
    let own = thread::scope(|s| s.spawn(|| mask_once_named(Tid::current())).join());
    assert_eq!(own.unwrap(), some_cpus(1));
}

#[test]
fn job_that_claims_cpus_outside_its_affinity_is_not_given_them() {
    let cpus = some_cpus(2);
    if cpus.len() < 2 {
        return eprintln!("skipped: needs two CPUs");
    }
    let daemon = minosd(&format!("--policy equipartition --cpus {cpus}"));
    let own = cpus.iter().last().unwrap();
    let liar = daemon.job(&format!("boastful {own}"));
    assert_eq!(liar.read_line(), "1", "the most cores that it may have");
    assert_eq!(daemon.wait_for_cores(&liar, 1).cores, [own.0]);

    let refusal = mock::apply(daemon.socket(), &CpuSet::default()).err();
    assert!(
        matches!(refusal, Some(ClientError::Refused(_))),
        "{refusal:?}"
    );
}

/// Answers a job's first two attempts to join with `answer`, and returns its one warning.
fn warning_after(answer: &[u8]) -> String {
    let socket = Socket::private();
    let listener = UnixListener::bind(socket.path()).unwrap();
    listener.set_nonblocking(true).unwrap();
    let mut job = FIXTURE.start(socket.path(), &["single"]);
    let accept = || {
        wait_for("the job calls", || listener.accept(), Result::is_ok)
            .unwrap()
            .0
    };
    for mut stream in (0..2).map(|_| accept()) {
        BufReader::new(&stream)
            .read_line(&mut String::new())
            .unwrap();
        stream.write_all(answer).unwrap();
    }
    // By its third call it has dealt with the second answer.
    let _third = accept();
    job.wait_for_progress();
    job.finish();
    let warning = job.stderr();
    assert_eq!(warning.lines().count(), 1, "{warning}");
    assert!(warning.contains("running without the daemon"), "{warning}");
    warning
}

#[test]
fn job_warns_once_and_runs_alone_when_the_daemon_speaks_another_version() {
    let warning = warning_after(b"{\"version\":99,\"type\":\"welcome\"}\n");
    assert!(warning.contains("protocol version 99"), "{warning}");
}

#[test]
fn job_warns_once_and_runs_alone_when_the_daemon_refuses_its_version() {
    let refusal = exchange(&minosd("--virtual-cpus 1"), b"{\"version\":99}\n");
    assert!(warning_after(&refusal).contains(&reason(&refusal)));
}
