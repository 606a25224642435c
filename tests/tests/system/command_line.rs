//! Starting and stopping `minosd`, and what it says when it cannot start.

use std::fs;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::Path;

use minos_policies::Policy;
use minos_tests::Socket;
use nix::sys::signal::Signal;

use crate::{FIXTURE, allowed, minosd};

/// Checks that `minosd` fails, with an error that holds each of `phrases`.
#[track_caller]
fn assert_refuses(socket: &Path, options: &[&str], phrases: &[&str]) {
    let exit = FIXTURE
        .start(socket, &[&["minosd"], options].concat())
        .wait();
    assert!(
        matches!(exit.status.code(), Some(1 | 2)),
        "{options:?}: {exit:?}"
    );
    assert!(exit.stderr.starts_with("error: "), "{options:?}: {exit:?}");
    for phrase in phrases {
        assert!(exit.stderr.contains(phrase), "no {phrase:?} in {exit:?}");
    }
}

#[track_caller]
fn assert_refuses_options(options: &[&str], phrases: &[&str]) {
    let socket = Socket::private();
    assert_refuses(socket.path(), options, phrases);
    assert!(!socket.path().exists());
}

#[track_caller]
fn assert_refuses_socket(path: &Path, cause: &str) {
    let path = path.to_str().unwrap();
    assert_refuses_options(&["--socket", path], &[path, cause, "help: "]);
}

#[test]
fn default_is_dyn_aff_delay_on_every_allowed_cpu() {
    let status = minosd("").status();
    assert_eq!(
        (status.policy.as_str(), status.virtual_cpus),
        ("dyn-aff-delay", false)
    );
    let cores = status.cores.iter().map(|core| (core.cpu, core.job));
    assert!(cores.eq(allowed().iter().map(|cpu| (cpu.0, None))));
}

#[test]
fn unknown_policy_is_refused_with_the_known_ones() {
    let mut phrases = Vec::from_iter(Policy::all().iter().map(|policy| policy.name()));
    phrases.push("fastest");
    assert_refuses_options(&["--policy", "fastest"], &phrases);
}

#[test]
fn malformed_cpu_list_is_refused() {
    for list in ["zero", "3-1", "0,,1", "1-", "0-99999999999"] {
        assert_refuses_options(&["--cpus", list], &["--cpus", list]);
    }
}

#[test]
fn no_cores_or_too_many_are_refused() {
    assert_refuses_options(&["--cpus", ""], &["cannot manage", "help: "]);
    for count in ["0", "1000000"] {
        assert_refuses_options(&["--virtual-cpus", count], &["from 1 to 8192"]);
    }
}

#[test]
fn cpu_that_the_daemon_may_not_use_is_refused_with_those_that_it_may() {
    let beyond = (allowed().iter().last().unwrap().0 + 1).to_string();
    let (error, help) = (
        format!("CPU {beyond} is not"),
        format!("--cpus {}", allowed()),
    );
    assert_refuses_options(&["--cpus", &beyond], &[&error, &help]);
}

#[test]
fn unusable_socket_path_is_refused() {
    let socket = Socket::private();
    let directory = socket.path().parent().unwrap();
    assert_refuses_socket(&directory.join("no/such/place"), "No such file");
    assert_refuses_socket(&directory.join("x".repeat(120)), "107 bytes");
    assert_refuses_socket(directory, "not a socket");
}

#[test]
fn file_at_the_socket_path_is_refused_and_survives() {
    let socket = Socket::private();
    fs::write(socket.path(), "notes").unwrap();
    assert_refuses_socket(socket.path(), "not a socket");
    assert_refuses_socket(&socket.path().join("below"), "Not a directory");
    assert_eq!(fs::read_to_string(socket.path()).unwrap(), "notes");
}

#[test]
fn another_programs_socket_is_refused_and_survives() {
    let socket = Socket::private();
    let _listener = UnixListener::bind(socket.path()).unwrap();
    assert_refuses_socket(socket.path(), "another program");
    UnixStream::connect(socket.path()).unwrap();
}

#[test]
fn second_daemon_is_refused_and_the_first_goes_on() {
    let daemon = minosd("--policy dynamic");
    for _ in 0..2 {
        assert_refuses(daemon.socket(), &[], &["already running", "help: "]);
    }
    assert_eq!(daemon.status().policy, "dynamic");
}

#[test]
fn socket_left_by_a_killed_daemon_does_not_stop_the_next() {
    let mut daemon = minosd("--virtual-cpus 2");
    daemon.process.kill();
    assert!(daemon.socket().exists());
    daemon.restart();
    daemon.wait_for_cores(&daemon.job("hungry"), 2);
}

#[test]
fn daemon_that_is_told_to_stop_leaves_nothing_behind() {
    for signal in [Signal::SIGINT, Signal::SIGTERM] {
        let mut daemon = minosd("");
        daemon.process.signal(signal);
        daemon.process.succeed();
        let directory = daemon.socket().parent().unwrap();
        assert_eq!(fs::read_dir(directory).unwrap().count(), 0);
    }
}
