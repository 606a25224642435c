//! The three binaries, as a user runs them with no daemon.

use std::ffi::OsStr;
use std::fs::File;
use std::os::unix::ffi::OsStrExt;
use std::process::{Command, Output, Stdio};

use minos_apps::App;
use serde_json::{Value, json};

fn run_into(app: App, args: &[impl AsRef<OsStr>], stdout: impl Into<Stdio>) -> Output {
    let binary = match app {
        App::Mva => env!("CARGO_BIN_EXE_mva"),
        App::Matrix => env!("CARGO_BIN_EXE_matrix"),
        App::Gravity => env!("CARGO_BIN_EXE_gravity"),
    };
    let directory = tempfile::tempdir().unwrap();
    Command::new(binary)
        .args(args)
        .env("MINOS_SOCKET", directory.path().join("absent.sock"))
        .env("NO_COLOR", "1")
        .stdout(stdout)
        .output()
        .unwrap()
}

fn stdout_of(app: App, args: &[&str]) -> String {
    let output = run_into(app, args, Stdio::piped());
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

fn json_of(app: App, args: &[&str]) -> Value {
    serde_json::from_str(&stdout_of(app, &[args, &["--json"]].concat())).unwrap()
}

fn usage_error_of(app: App, args: &[impl AsRef<OsStr>]) -> String {
    let output = run_into(app, args, Stdio::piped());
    assert_eq!(output.status.code(), Some(2), "{output:?}");
    assert!(output.stdout.is_empty(), "{output:?}");
    let message = String::from_utf8(output.stderr).unwrap();
    assert!(message.starts_with("error: "), "{message}");
    message
}

#[test]
fn json_repeats_the_options_and_gives_the_result() {
    for app in App::ALL {
        let report = json_of(app, &["--size", "40", "--repeat", "2", "--seed", "9"]);
        let (checksum, elapsed_s) = (&report["checksum"], &report["elapsed_s"]);
        assert_eq!(checksum.as_str().unwrap().len(), 16);
        assert!(elapsed_s.as_f64().unwrap() > 0.0);
        let expected = json!({
            "app": app.name(), "runtime": "minos", "size": 40, "repeat": 2, "seed": 9,
            "checksum": checksum, "elapsed_s": elapsed_s,
        });
        assert_eq!(report, expected);
    }
}

#[test]
fn checksum_follows_size_and_seed_but_not_repeat() {
    for app in App::ALL {
        let checksum = |args: &[&str]| json_of(app, args)["checksum"].clone();
        let plain = checksum(&["--size", "40"]);
        assert_eq!(checksum(&["--size", "40", "--repeat", "3"]), plain);
        assert_ne!(checksum(&["--size", "40", "--seed", "2"]), plain);
        assert_ne!(checksum(&["--size", "41"]), plain);
        assert!(stdout_of(app, &["--size", "40"]).contains(plain.as_str().unwrap()));
    }
}

#[test]
fn help_gives_the_default_size_and_an_example() {
    for app in App::ALL {
        let help = stdout_of(app, &["--help"]);
        assert!(help.contains(&format!("Usage: {app} ")), "{help}");
        assert!(
            help.contains(&format!("[default: {}]", app.default_size())),
            "{help}"
        );
        assert!(
            help.contains(&format!("Example:\n  {app} --size")),
            "{help}"
        );
    }
}

#[test]
fn impossible_counts_get_a_cause_and_a_fix() {
    for app in App::ALL {
        for (args, cause) in [
            (["--size", "0"], "1 or more"),
            (["--size", "18446744073709551615"], "\nhelp: pass another"),
            (["--repeat", "0"], "1 or more"),
        ] {
            let message = usage_error_of(app, &args);
            assert!(message.contains(cause), "{message}");
        }
    }
}

#[test]
fn a_size_beyond_the_memory_limit_is_refused() {
    let directory = tempfile::tempdir().unwrap();
    let output = Command::new("sh")
        .args(["-c", r#"ulimit -v 500000 && exec "$0" --size 20000"#])
        .arg(env!("CARGO_BIN_EXE_matrix"))
        .env("MINOS_SOCKET", directory.path().join("absent.sock"))
        .output()
        .unwrap();
    let message = String::from_utf8(output.stderr).unwrap();
    assert!(
        message.contains("needs about 2400 MB of memory"),
        "{message}"
    );
    assert_eq!(output.status.code(), Some(2));
}

#[test]
fn malformed_arguments_are_named() {
    for args in [["--size", "-1"], ["--seed", "x"], ["--sise", "1"]] {
        assert!(usage_error_of(App::Mva, &args).contains(args[0]));
    }
    let not_text = [OsStr::new("--size"), OsStr::from_bytes(b"\xff")];
    assert!(usage_error_of(App::Mva, &not_text).contains("UTF-8"));
}

#[test]
fn a_closed_pipe_ends_quietly() {
    for args in [
        &["--size", "10"][..],
        &["--size", "10", "--json"],
        &["--help"],
    ] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let output = run_into(App::Mva, args, writer);
        assert!(
            output.status.success() && output.stderr.is_empty(),
            "{output:?}"
        );
    }
}

#[test]
fn a_full_disk_is_an_error() {
    let full = File::options().write(true).open("/dev/full").unwrap();
    let output = run_into(App::Mva, &["--size", "10"], full);
    assert_eq!(output.status.code(), Some(1));
    assert!(output.stderr.starts_with(b"error: cannot write the result"));
}

#[test]
fn names_parse_in_any_case_and_serialise_in_lower_case() {
    for app in App::ALL {
        assert_eq!(app.name().to_uppercase().parse(), Ok(app));
        assert_eq!(json!(app), app.name());
        assert_eq!(
            serde_json::from_value::<App>(json!(app.name())).unwrap(),
            app
        );
    }
    let error = "fft".parse::<App>().unwrap_err().to_string();
    assert!(error.contains("\"fft\"") && error.contains("mva, matrix or gravity"));
}

#[test]
fn every_runtime_computes_the_same() {
    for app in App::ALL {
        let checksums = ["minos", "rayon", "serial"].map(|runtime| {
            let report = json_of(app, &["--size", "300", "--runtime", runtime]);
            assert_eq!(report["runtime"], runtime);
            report["checksum"].clone()
        });
        assert!(
            checksums.iter().all(|it| *it == checksums[0]),
            "{app}: {checksums:?}"
        );
    }
}
