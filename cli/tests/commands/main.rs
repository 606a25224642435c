//! The `minos` binary as a user runs it.

mod bench;
mod browser;
mod compare;
mod doctor;
mod grain;
mod lifecycle;
mod manual;
mod metrics;
mod mix;
mod penalties;
mod policy;
mod recording;
mod report;
mod simulate;
mod status;
mod top;
mod trace;
mod values;

use std::fs::{self, File};
use std::io;
use std::process::{Command, Output};

use serde_json::Value;
use tempfile::TempDir;

const REFERENCE: &str = concat!(
    include_str!("../../../docs/mix.md"),
    include_str!("../../../docs/monitoring.md")
);

/// A private home for the command's socket and temporary files, and another for its results.
struct Sandbox(TempDir, TempDir);

impl Sandbox {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap())
    }

    fn minos(&self, args: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_minos"));
        command
            .args(args.split_whitespace())
            .env("TMPDIR", self.0.path())
            .env("MINOS_SOCKET", self.0.path().join("absent.sock"))
            .env("MINOS_RESULTS", self.results())
            .env("NO_COLOR", "1");
        command
    }

    fn results(&self) -> &std::path::Path {
        self.1.path()
    }

    fn is_empty(&self) -> bool {
        fs::read_dir(self.0.path()).unwrap().next().is_none()
    }
}

/// Standard output and standard error of a command that must succeed.
fn succeed(command: &mut Command) -> (String, String) {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{output:?}");
    let text = |bytes| String::from_utf8(bytes).unwrap();
    (text(output.stdout), text(output.stderr))
}

/// Standard error of a command that must fail, with no result.
fn fail(command: &mut Command) -> String {
    let output: Output = command.output().unwrap();
    assert!(matches!(output.status.code(), Some(1 | 2)), "{output:?}");
    assert!(output.stdout.is_empty(), "{output:?}");
    let message = String::from_utf8(output.stderr).unwrap();
    assert!(message.starts_with("error: "), "{message}");
    message
}

fn json(command: &mut Command) -> Value {
    serde_json::from_str(&succeed(command.arg("--json")).0).unwrap()
}

fn items(list: &Value) -> &[Value] {
    list.as_array().unwrap()
}

/// Checks that `manual` names every field in `value`, at any depth.
fn assert_documented(manual: &str, value: &Value) {
    for (name, field) in value.as_object().into_iter().flatten() {
        assert!(manual.contains(&format!("`{name}`")), "{name}");
        assert_documented(manual, field);
    }
    for item in value.as_array().into_iter().flatten() {
        assert_documented(manual, item);
    }
}

#[test]
fn every_command_has_help_with_examples_that_parse() {
    let minos = minos_cli::command();
    let commands = minos.get_subcommands().filter(|it| !it.is_hide_set());
    for command in commands.map(|it| it.get_name()).chain([""]) {
        let (help, _) = succeed(Sandbox::new().minos(command).arg("--help"));
        let (_, example) = help.split_once("Example").unwrap();
        assert!(example.contains(&format!("minos {command}")), "{help}");
        assert!(!help.contains("internal-job"), "{help}");
        for line in example.lines().skip(1).flat_map(|it| it.split("&&")) {
            let line = line.replace("eval \"$(", "").replace(")\"", "");
            let parsed = minos.clone().try_get_matches_from(line.split_whitespace());
            assert!(parsed.is_ok(), "{line}: {parsed:?}");
        }
    }
}

#[test]
fn closed_pipe_ends_quietly() {
    for args in ["mix --scale 0.001 --policy linux", "--help"] {
        let (reader, writer) = io::pipe().unwrap();
        drop(reader);
        let (_, progress) = succeed(Sandbox::new().minos(args).stdout(writer));
        let is_progress = |line: &str| line.starts_with('[') || line.starts_with("saved ");
        assert!(progress.lines().all(is_progress), "{progress}");
    }
}

#[test]
fn full_disk_is_an_error() {
    let sandbox = Sandbox::new();
    let mut command = sandbox.minos("mix --scale 0.001 --policy linux");
    let full = File::options().write(true).open("/dev/full").unwrap();
    let output = command.stdout(full).output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&output.stderr).contains("cannot write the result"));
}
