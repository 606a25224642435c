//! What `minos metrics` prints and writes.

use std::io::{ErrorKind, Read, Seek, Write};
use std::os::unix::fs::{MetadataExt, symlink};
use std::process::Command;
use std::{env, fs};

use minosd::Loopback;

use crate::status::{HOSTILE_NAME, daemon};
use crate::{Sandbox, fail, succeed};

fn metrics(daemon: &Loopback, flags: &str) -> String {
    let mut command = Sandbox::new().minos(&format!("metrics {flags} --socket"));
    succeed(command.arg(daemon.socket())).0
}

/// Whether `promtool` accepts `text`, and what it says. None if it is not installed.
fn promtool(text: &str) -> Option<(bool, String)> {
    let mut input = tempfile::tempfile().unwrap();
    input.write_all(text.as_bytes()).unwrap();
    input.rewind().unwrap();
    match Command::new("promtool")
        .args(["check", "metrics"])
        .stdin(input)
        .output()
    {
        Err(error) if error.kind() == ErrorKind::NotFound => None,
        output => {
            let output = output.unwrap();
            Some((
                output.status.success(),
                String::from_utf8(output.stderr).unwrap(),
            ))
        }
    }
}

#[test]
fn promtool_accepts_every_form_even_with_hostile_names() {
    let Some((accepts_nonsense, _)) = promtool("# TYPE a_ms counter\na_ms 1\n") else {
        let advice = "promtool is not installed; Debian has it in the package prometheus";
        assert!(env::var_os("CI").is_none(), "{advice}");
        // The test harness would hide `eprintln!`.
        return writeln!(std::io::stderr(), "skipped: {advice}").unwrap();
    };
    assert!(!accepts_nonsense);

    let daemon = daemon(4);
    let mut texts = vec![
        succeed(&mut Sandbox::new().minos("metrics")).0,
        metrics(&daemon, ""),
    ];
    let long = "行".repeat(500);
    let names = [
        HOSTILE_NAME,
        "\"} 1\nminos_up 0\n#\\",
        "",
        "twin",
        "twin",
        &long,
    ];
    let _jobs = names.map(|name| {
        let builder = minos::Builder::new().name(name).socket(daemon.socket());
        let runtime = builder.build().unwrap();
        texts.push(runtime.run(|| metrics(&daemon, "")));
        runtime
    });
    texts.push(metrics(&daemon, "--no-jobs"));
    for text in texts {
        assert_eq!(promtool(&text), Some((true, String::new())), "{text}");
    }
}

#[test]
fn each_job_has_series_of_its_own_and_its_name_stays_text() {
    let daemon = daemon(4);
    let _twins = [(); 2].map(|()| {
        let builder = minos::Builder::new().name(HOSTILE_NAME);
        let runtime = builder.socket(daemon.socket()).build().unwrap();
        runtime.run(|| ());
        runtime
    });
    let text = metrics(&daemon, "");
    assert!(
        text.contains("\nminos_up 1\n") && text.contains("\nminos_jobs 2\n"),
        "{text}"
    );
    for id in [1, 2] {
        let series = format!(
            "minos_job_demand_cores{{job_id=\"{id}\",pid=\"{}\",",
            std::process::id()
        );
        assert!(text.contains(&series), "{text}");
    }
    assert!(!text.contains(['\x1b', '\u{9b}', '\u{202e}']), "{text:?}");
    assert!(!metrics(&daemon, "--no-jobs").contains("minos_job_"));
}

#[test]
fn absent_daemon_is_reported_as_down_and_nothing_else() {
    let (text, warning) = succeed(&mut Sandbox::new().minos("metrics"));
    let samples = Vec::from_iter(text.lines().filter(|line| !line.starts_with('#')));
    assert_eq!(samples, ["minos_up 0"]);
    assert!(warning.starts_with("warning: no daemon"), "{warning}");
}

#[test]
fn output_is_replaced_whole_and_readable_by_the_collector() {
    let sandbox = Sandbox::new();
    let path = sandbox.results().join("minos.prom");
    fs::write(&path, "old").unwrap();
    let mut reader = fs::File::open(&path).unwrap();

    let mut command = sandbox.minos("metrics --output minos.prom");
    assert_eq!(succeed(command.current_dir(sandbox.results())).0, "");
    assert!(fs::read_to_string(&path).unwrap().ends_with("minos_up 0\n"));
    assert_eq!(fs::metadata(&path).unwrap().mode() & 0o777, 0o644);
    assert_eq!(fs::read_dir(sandbox.results()).unwrap().count(), 1);
    let mut seen = String::new();
    reader.read_to_string(&mut seen).unwrap();
    assert_eq!(seen, "old");
}

#[test]
fn output_that_cannot_be_replaced_is_an_error_and_is_left_alone() {
    let (sandbox, daemon) = (Sandbox::new(), daemon(1));
    let link = sandbox.results().join("link");
    symlink("elsewhere", &link).unwrap();
    for path in [
        &link,
        sandbox.results(),
        &sandbox.results().join("no/such.prom"),
    ] {
        let mut command = sandbox.minos("metrics --output");
        let message = fail(command.arg(path).env("MINOS_SOCKET", daemon.socket()));
        assert!(message.contains(path.to_str().unwrap()), "{message}");
    }
    assert!(link.is_symlink());
}

#[test]
fn counters_never_fall_and_include_jobs_that_no_scrape_saw() {
    let daemon = daemon(4);
    let value = |text: &str, name: &str| -> f64 {
        let sample = text.lines().find_map(|line| line.strip_prefix(name));
        sample.unwrap().trim().parse().unwrap()
    };
    let job = || minos::Builder::new().socket(daemon.socket()).build();
    let seen = job().unwrap();
    let during = seen.run(|| metrics(&daemon, ""));
    drop(seen);
    job().unwrap().run(|| ());
    let patience = std::time::Duration::from_secs(60);
    let accounts = [(); 2].map(|()| daemon.next_departure(patience).unwrap().usage);
    let after = metrics(&daemon, "");

    assert_eq!(value(&after, "minos_joins_total"), 2.0);
    let reallocations = accounts[0].reallocations + accounts[1].reallocations;
    let counted = value(&after, "minos_reallocations_total");
    assert_eq!(counted, reallocations as f64);
    assert!(value(&during, "minos_work_seconds_total") > 0.0);
    for name in ["minos_work_seconds_total", "minos_waste_seconds_total"] {
        assert!(value(&after, name) >= value(&during, name), "{name}");
    }
}
