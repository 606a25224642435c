//! What `minos doctor` finds, with real daemons and with stand-ins for broken ones.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixListener;
use std::path::Path;
use std::thread;

use nix::sys::stat::{Mode, SFlag, mknod};
use serde_json::Value;
use unicode_width::UnicodeWidthStr;

use crate::status::daemon;
use crate::{Sandbox, items, succeed};

/// Also checks what holds for every report.
fn report(socket: &Path) -> Value {
    let output = Sandbox::new()
        .minos("doctor --json --socket")
        .arg(socket)
        .output()
        .unwrap();
    let report: Value = serde_json::from_slice(&output.stdout).unwrap();
    let checks = items(&report["checks"]);
    let has_problem = checks.iter().any(|check| check["verdict"] == "problem");
    assert_eq!(output.status.code(), Some(has_problem.into()), "{report:#}");
    assert_eq!(report["verdict"] == "problem", has_problem);
    let manual = include_str!("../../../docs/monitoring.md");
    for check in checks {
        assert_eq!(check["fix"].is_null(), check["verdict"] == "ok", "{check}");
        assert!(
            manual.contains(&format!("`{}`", check["name"].as_str().unwrap())),
            "{check}"
        );
    }
    report
}

#[track_caller]
fn assert_found(report: &Value, name: &str, verdict: &str, words: &[&str]) {
    let check = items(&report["checks"])
        .iter()
        .find(|it| it["name"] == name)
        .unwrap();
    assert_eq!(check["verdict"], verdict, "{check}");
    assert!(
        words.iter().all(|it| check.to_string().contains(it)),
        "{check}"
    );
}

/// The report on something that gives these answers, one per connection.
fn report_on_stand_in(answers: &'static [&str]) -> Value {
    let directory = tempfile::tempdir().unwrap();
    let socket = directory.path().join("minosd.sock");
    let listener = UnixListener::bind(&socket).unwrap();
    thread::spawn(move || {
        for answer in answers {
            let (mut stream, _) = listener.accept().unwrap();
            BufReader::new(&stream)
                .read_line(&mut String::new())
                .unwrap();
            writeln!(stream, "{}", answer.replace('\n', "")).unwrap();
        }
    });
    report(&socket)
}

#[test]
fn working_daemon_passes_and_is_left_with_no_job() {
    let daemon = daemon(4);
    let report = report(daemon.socket());
    assert_eq!(report["verdict"], "warning");
    assert_found(&report, "daemon", "ok", &["4 virtual cores"]);
    assert_found(&report, "version", "ok", &[env!("CARGO_PKG_VERSION")]);
    assert_found(&report, "join", "ok", &[]);
    assert_found(&report, "pinning", "warning", &["--virtual-cpus"]);
    assert_eq!(daemon.status().unwrap().jobs, []);

    let (text, _) = succeed(
        Sandbox::new()
            .minos("doctor")
            .env("MINOS_SOCKET", daemon.socket()),
    );
    assert!(
        text.contains("0 problems") && text.contains("fix: "),
        "{text}"
    );
    assert!(
        text.lines()
            .all(|line| line.width() <= 80 || !line.trim().contains(' ')),
        "{text}"
    );
}

#[test]
fn each_reason_for_silence_has_its_own_fix() {
    let directory = tempfile::tempdir().unwrap();
    let path = |name: &str| directory.path().join(name);
    fs::write(path("file"), "").unwrap();
    // A listener that was closed could live on in a child that another test is starting.
    mknod(&path("stale"), SFlag::S_IFSOCK, Mode::S_IRWXU, 0).unwrap();
    let _never_accepts = UnixListener::bind(path("hung")).unwrap();
    for (name, words) in [
        ("hung", ["is hung", "restart it"]),
        (
            "absent",
            ["no daemon is listening", "start one with `minosd --socket"],
        ),
        ("stale", ["is stale", "start it again"]),
        ("file", ["not a socket", "move it away"]),
        ("a/b/c", ["cannot write to", "MINOS_SOCKET"]),
        (&"x".repeat(200), ["107 bytes", "MINOS_SOCKET"]),
    ] {
        let report = report(&path(name));
        assert_found(&report, "daemon", "problem", &words);
        assert_found(&report, "memfd", "ok", &[]);
    }
}

#[test]
fn other_protocol_and_other_program_are_told_apart() {
    let report = report_on_stand_in(&[r#"{"version":99}"#]);
    assert_found(&report, "daemon", "problem", &["version 99", "one release"]);
    let report = report_on_stand_in(&["HTTP/1.1 400 Bad Request"]);
    assert_found(&report, "daemon", "problem", &["does not answer as minosd"]);
}

#[test]
fn other_release_is_a_warning_and_a_refused_job_is_a_problem() {
    let report = report_on_stand_in(&[
        r#"{"version":1,"type":"status","policy":"dynamic","virtual_cpus":false,"cores":[],"jobs":[],
            "daemon":{"release":"0.0.1","may_pin_others":false,"hands_off_directly":false},
            "totals":{"joins":0,"work_s":0,"waste_s":0,"reallocations":0,"direct_handoffs":0,"evictions":0}}"#,
        r#"{"version":1,"type":"refused","reason":"it is full"}"#,
    ]);
    assert_found(&report, "version", "warning", &["0.0.1", "restart"]);
    assert_found(&report, "join", "problem", &["it is full"]);
    assert_found(&report, "handoffs", "warning", &["5.16"]);
}

#[test]
fn hostile_path_stays_text() {
    let sandbox = Sandbox::new();
    let socket = sandbox.results().join("\x1b[2J\u{202e}");
    let output = sandbox
        .minos("doctor --socket")
        .arg(socket)
        .output()
        .unwrap();
    let text = String::from_utf8(output.stdout).unwrap();
    assert!(
        text.starts_with("PROBLEM") && !text.contains(['\x1b', '\u{202e}']),
        "{text:?}"
    );
}
