//! What `minos status` reports.

use std::os::fd::AsFd;
use std::time::Duration;

use minos_host::affinity;
use minos_protocol::message::{Join, Reply, Request};
use minos_protocol::socket::Call;
use minos_protocol::{Nature, Region};
use minosd::{Config, Cpus, Loopback};

use crate::{REFERENCE, Sandbox, assert_documented, fail, items, json, succeed};

pub const HOSTILE_NAME: &str = "é\x1b[2J\n\u{9b}\u{202e}😀";

pub fn daemon(cores: usize) -> Loopback {
    let mut config = Config::default();
    config.cpus = Cpus::Virtual(cores);
    Loopback::start(config).unwrap()
}

#[test]
fn missing_daemon_is_an_error_that_says_how_to_start_one() {
    let message = fail(&mut Sandbox::new().minos("status --json"));
    assert!(message.contains("absent.sock"), "{message}");
    assert!(
        message.contains("help: start one with `minosd`"),
        "{message}"
    );
}

#[test]
fn idle_daemon_of_256_cores_takes_three_lines() {
    let daemon = daemon(256);
    let sandbox = Sandbox::new();
    let (text, _) = succeed(sandbox.minos("status").env("MINOS_SOCKET", daemon.socket()));
    assert_eq!(
        text,
        "dyn-aff-delay: 256 virtual cores, 0 jobs\nCPUs: 0-255\nFree: 0-255\n"
    );
}

#[test]
fn job_is_shown_with_its_core_and_its_name_stays_text() {
    let daemon = daemon(4);
    let builder = minos::Builder::new().name(HOSTILE_NAME);
    let runtime = builder.socket(daemon.socket()).build().unwrap();
    let sandbox = Sandbox::new();
    let status = || {
        let mut command = sandbox.minos("status --socket");
        command.arg(daemon.socket());
        command
    };
    let (text, raw, report) = runtime.run(|| {
        let raw = succeed(status().arg("--json")).0;
        (succeed(&mut status()).0, raw, json(&mut status()))
    });

    let pid = std::process::id();
    assert!(text.contains(&format!("CPUs of {pid}: ")), "{text}");
    assert!(!text.contains(['\x1b', '\u{9b}', '\u{202e}']), "{text:?}");
    assert_eq!(text.lines().count(), 12, "{text}");
    assert!(raw.is_ascii(), "{raw:?}");

    assert_documented(REFERENCE, &report);
    let job = &report["jobs"][0];
    assert_eq!(job["pid"], pid);
    assert_eq!(job["user"], nix::unistd::geteuid().as_raw());
    assert_eq!([&job["supervised"], &job["rigid"]], [false; 2]);
    assert_eq!(job["name"], daemon.status().unwrap().jobs[0].name);
    let held = items(&report["cores"]).iter().filter(|it| it["job"] == pid);
    let held = Vec::from_iter(held.map(|core| core["cpu"].clone()));
    assert_eq!(held, items(&job["cores"]));
}

#[test]
fn command_under_minos_run_is_marked_as_such() {
    let (sandbox, daemon) = (Sandbox::new(), daemon(4));
    let mut command = sandbox.minos("run --");
    command.args([env!("CARGO_BIN_EXE_minos"), "status"]);
    command.env("XDG_CACHE_HOME", sandbox.results());
    let report = json(command.env("MINOS_SOCKET", daemon.socket()));
    assert_eq!(report["jobs"][0]["supervised"], true, "{report:#}");
}

#[test]
fn job_that_says_it_is_rigid_is_marked_as_such() {
    let daemon = daemon(4);
    let join = Request::Join(Join::new("team", &affinity::allowed().unwrap()));
    let call = Call::start(daemon.socket(), &join).unwrap();
    let answer = call.finish(Duration::from_secs(60)).unwrap();
    let Reply::Welcome(welcome) = &answer.reply else {
        panic!("{:?}", answer.reply)
    };
    let region = Region::map(answer.descriptors[0].as_fd(), welcome.shape).unwrap();
    region.set_nature(Nature::Rigid);
    let mut command = Sandbox::new().minos("status --socket");
    let (text, _) = succeed(command.arg(daemon.socket()));
    assert!(text.contains("team  takes turns"), "{text}");
}
