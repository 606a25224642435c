//! Each limit that one user can reach is refused by name, and lifts once the load has gone.

use std::fs;
use std::os::unix::net::UnixStream;

use minos_host::process;
use minos_protocol::message::{self, MAX_REQUEST_BYTES, Request};
use minos_protocol::socket::{self, ClientError};
use minos_tests::{Daemon, Socket, mock, wait_for, wait_until};
use nix::sys::resource::{Resource, getrlimit};

use crate::misbehaviour::{exchange, reason};
use crate::{allowed, minosd};

const JOBS: usize = 4096;
const JOBS_PER_USER: usize = 2048;

fn has_descriptors_for(jobs: usize) -> bool {
    process::raise_file_limit().unwrap();
    let has_enough = getrlimit(Resource::RLIMIT_NOFILE).unwrap().0 >= 4 * jobs as u64;
    if !has_enough {
        eprintln!("skipped: needs a higher `ulimit -Hn`");
    }
    has_enough
}

fn wait_until_a_job_can_join(daemon: &Daemon) {
    wait_until("a job can join", || {
        mock::apply(daemon.socket(), &allowed()).is_ok()
    });
}

#[test]
fn huge_request_is_refused_with_the_limit() {
    let daemon = minosd("--virtual-cpus 1");
    let reason = reason(&exchange(&daemon, &vec![b' '; 16 << 20]));
    assert!(reason.contains(&MAX_REQUEST_BYTES.to_string()), "{reason}");
    wait_until_a_job_can_join(&daemon);
}

#[test]
fn too_many_silent_connections_are_refused_with_the_limit() {
    if !has_descriptors_for(JOBS_PER_USER) {
        return;
    }
    let daemon = minosd("--virtual-cpus 1");
    let mut silent = Vec::new();
    let crowd_and_ask = || {
        silent.extend((0..64).map(|_| UnixStream::connect(daemon.socket()).unwrap()));
        socket::status(daemon.socket()).err()
    };
    let refusal = wait_for("a call fails", crowd_and_ask, Option::is_some).unwrap();
    assert!(refusal.to_string().contains("512 "), "{refusal}");
    assert!(silent.len() >= 512);
    drop(silent);
    wait_until_a_job_can_join(&daemon);
}

#[test]
fn too_many_jobs_and_too_many_requests_are_refused_with_their_limits() {
    if !has_descriptors_for(JOBS_PER_USER) {
        return;
    }
    let daemon = minosd("--virtual-cpus 1 --log warn");
    let join = || mock::apply(daemon.socket(), &allowed()).map(|answer| answer.stream);
    let jobs = Vec::from_iter((0..JOBS_PER_USER).map(|_| join().unwrap()));
    let Err(ClientError::Refused(refusal)) = join() else {
        panic!("one job too many was not refused")
    };
    assert!(refusal.contains("2048 jobs"), "{refusal}");

    // With this many jobs in it, a status counts as hundreds of requests.
    let status = message::encode(&Request::Status);
    let ask = || Some(exchange(&daemon, &status)).filter(|line| line.len() < 1000);
    let refusal = reason(&wait_for("a status is refused", ask, Option::is_some).unwrap());
    assert!(refusal.contains("5000 requests"), "{refusal}");
    drop(jobs);
    wait_until_a_job_can_join(&daemon);
}

#[test]
fn daemon_has_room_for_the_most_jobs_that_its_config_can_allow() {
    if !has_descriptors_for(JOBS) {
        return;
    }
    let folder = Socket::private();
    let config = folder.path().with_file_name("minosd.toml");
    fs::write(&config, format!("[limits]\njobs_per_user = {JOBS}")).unwrap();
    let daemon = minosd(&format!(
        "--virtual-cpus 1 --log warn --config {}",
        config.display()
    ));
    let join = || mock::apply(daemon.socket(), &allowed()).map(|answer| answer.stream);
    let jobs = Vec::from_iter((0..JOBS).map(|_| join().unwrap()));
    let Err(ClientError::Refused(refusal)) = join() else {
        panic!("one job too many was not refused")
    };
    assert!(refusal.contains("4096 jobs"), "{refusal}");
    drop(jobs);
    wait_until_a_job_can_join(&daemon);
}
