//! `minos compare`.

use std::io::{Read, Write};
use std::os::unix::net::UnixListener;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};
use std::{fs, thread};

use minos_host::terminal::Pty;
use minos_host::{CpuSet, affinity};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::{Value, json};

use crate::{Sandbox, assert_documented, fail, items, json, succeed};

const MANUAL: &str = include_str!("../../../docs/compare.md");

/// Never ends. It lists itself in `pids`, with a child and an orphan in a session of its own that
/// ignores SIGTERM.
const SPRAWL: &str = r#"sleep 600 & echo $! >>pids
    (setsid sh -c 'trap "" TERM; echo $$ >>pids; exec sleep 600' &)
    echo $$ >>pids; wait"#;

/// The commands run in the folder for results.
fn compare(sandbox: &Sandbox, flags: &str, commands: &[&str]) -> Command {
    let mut command = sandbox.minos(&format!("compare {flags}"));
    command.args(commands).current_dir(sandbox.results());
    command.env("XDG_CACHE_HOME", sandbox.results());
    command.env("MINOS", env!("CARGO_BIN_EXE_minos"));
    command.env_remove("OMP_WAIT_POLICY");
    command
}

fn through_env(option: &str, command: &Command) -> Command {
    let mut env = Command::new("env");
    env.arg(option).arg(command.get_program());
    env.args(command.get_args());
    env.envs(command.get_envs().filter_map(|it| Some((it.0, it.1?))));
    env.current_dir(command.get_current_dir().unwrap());
    env
}

fn lines(sandbox: &Sandbox, file: &str) -> Vec<String> {
    let text = fs::read_to_string(sandbox.results().join(file)).unwrap_or_default();
    text.lines().map(Into::into).collect()
}

fn mode<'a>(report: &'a Value, name: &str) -> &'a Value {
    let mut modes = items(&report["modes"]).iter();
    modes.find(|it| it["mode"] == name).unwrap()
}

fn survivors(sandbox: &Sandbox) -> Vec<String> {
    let mut pids = lines(sandbox, "pids");
    pids.retain(|pid| Path::new("/proc").join(pid).exists());
    pids
}

fn wait_until(what: &str, condition: impl Fn() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(60);
    while !condition() {
        assert!(Instant::now() < deadline, "{what}");
        thread::sleep(Duration::from_millis(5));
    }
}

#[test]
fn modes_take_turns_and_every_field_is_documented() {
    let sandbox = Sandbox::new();
    let flags = "--rounds 3 --mode minos,linux,passive";
    let log = "echo ${MINOS_RUN:+minos}$OMP_WAIT_POLICY. >>log";
    let report = json(&mut compare(&sandbox, flags, &[log, "cat"]));
    assert_eq!(
        lines(&sandbox, "log").join(" "),
        ". passive. minos. passive. minos. . minos. . passive."
    );
    assert_eq!([&report["version"], &report["rounds"]], [1, 3]);
    for mode in items(&report["modes"]) {
        let mean = |run: &Value| {
            let times = items(&run["response_s"]).iter();
            times.map(|it| it.as_f64().unwrap()).sum::<f64>() / 2.0
        };
        let mut means = Vec::from_iter(items(&mode["runs"]).iter().map(mean));
        means.sort_by(f64::total_cmp);
        assert_eq!(mode["mean_response_s"], means[1]);
        assert_eq!(mode["mean_response_range_s"], json!([means[0], means[2]]));
    }
    assert_documented(MANUAL, &report);
    assert!(sandbox.is_empty());
}

#[test]
fn every_flag_is_documented() {
    let minos = minos_cli::command();
    let flags = minos.find_subcommand("compare").unwrap().get_arguments();
    for flag in flags.filter_map(|it| it.get_long()) {
        assert!(MANUAL.contains(&format!("`--{flag}")), "{flag}");
    }
}

#[test]
fn commands_run_together() {
    let sandbox = Sandbox::new();
    let meet = [
        "mkfifo pipe; cat pipe; rm pipe",
        "until [ -p pipe ]; do :; done; echo >pipe",
    ];
    let flags = "--rounds 1 --timeout 60s --mode linux,passive,minos";
    let report = json(&mut compare(&sandbox, flags, &meet));
    assert!((items(&report["modes"]).iter()).all(|it| it["is_lower_bound"] == false));
}

#[test]
fn serial_counts_from_the_common_start() {
    let sandbox = Sandbox::new();
    let commands = ["sleep 0.2; touch first", "rm first"];
    let report = json(&mut compare(
        &sandbox,
        "--rounds 1 --mode serial",
        &commands,
    ));
    let times = &mode(&report, "serial")["runs"][0]["response_s"];
    assert!(times[1].as_f64() > times[0].as_f64(), "{times}");
    assert_eq!(mode(&report, "serial")["all_ended_s"], times[1]);
}

#[test]
fn split_gives_cpus_of_their_own_or_says_why_not() {
    let sandbox = Sandbox::new();
    let allowed = affinity::allowed().unwrap();
    let log = ["grep Cpus_allowed_list /proc/self/status | cut -f2 >>log"; 2];
    let one = allowed.iter().last().unwrap();
    let flags = format!("--rounds 1 --mode linux,split --cpus {one}");
    let report = json(&mut compare(&sandbox, &flags, &log));
    let split = mode(&report, "split");
    assert_eq!(split["unavailable"], "2 commands cannot split 1 CPU");
    assert!(split["mean_response_s"].is_null());
    assert_eq!(lines(&sandbox, "log"), [one.to_string(), one.to_string()]);

    if allowed.len() > 1 {
        succeed(&mut compare(&sandbox, "--rounds 1 --mode split", &log));
        let shares = lines(&sandbox, "log").split_off(2);
        let [a, b] = [0, 1].map(|at| shares[at].parse::<CpuSet>().unwrap());
        assert!(a.intersection(&b).is_empty() && a.len() + b.len() == allowed.len());
    }
}

#[test]
fn only_minos_has_a_daemon_and_the_users_own_is_left_alone() {
    let sandbox = Sandbox::new();
    let own = sandbox.results().join("own.sock");
    let listener = UnixListener::bind(&own).unwrap();
    let ask = r#"if "$MINOS" status >/dev/null; then echo yes; else echo no; fi >>log"#;
    succeed(compare(&sandbox, "--rounds 1", &[ask]).env("MINOS_SOCKET", &own));
    assert_eq!(lines(&sandbox, "log"), ["no", "no", "yes"]);
    listener.set_nonblocking(true).unwrap();
    assert!(listener.accept().is_err());
}

#[test]
fn build_gets_its_jobserver_as_under_minos_run() {
    let sandbox = Sandbox::new();
    let rule = "all:\n\t@echo x$$MINOS_RUN_JOBSERVER >>log\n";
    fs::write(sandbox.results().join("Makefile"), rule).unwrap();
    for (flag, script) in [("", "make -j"), ("", ":; make"), ("--jobserver", ":; make")] {
        let flags = format!("--rounds 1 --mode minos {flag}");
        succeed(&mut compare(&sandbox, &flags, &[script]));
    }
    let is_served = Vec::from_iter(lines(&sandbox, "log").iter().map(|it| it != "x"));
    assert_eq!(is_served, [true, false, true]);
}

#[test]
fn changed_output_is_told_from_output_that_always_varies() {
    let sandbox = Sandbox::new();
    let commands = [
        "head -c 30000000 /dev/zero; echo $$ >&2",
        "echo $$",
        "echo ${MINOS_RUN:+managed}; head -c 3000000 /dev/zero",
    ];
    let flags = "--rounds 2 --mode linux,minos";
    let report = json(&mut compare(&sandbox, flags, &commands));
    let outputs = Vec::from_iter(items(&report["commands"]).iter().map(|it| &it["output"]));
    assert_eq!(outputs, ["same", "varies", "changed"]);
    assert_eq!(report["commands"][2]["differs_under"], json!(["minos"]));
}

#[test]
fn chart_fits_80_columns_and_shows_commands_as_text() {
    let sandbox = Sandbox::new();
    let hostile = format!(": '\x1b[2J<b>\n{}'", "長".repeat(90));
    let (chart, progress) = succeed(&mut compare(&sandbox, "--rounds 1", &[&hostile, "true"]));
    for line in chart.lines().chain(progress.lines()) {
        assert!(unicode_width::UnicodeWidthStr::width(line) <= 80, "{line}");
        assert!(!line.contains('\x1b'), "{line}");
    }
    assert!(chart.contains("\nminos   █") && chart.contains("too few to tell"));
    assert!(progress.starts_with("[round 1/1] linux"), "{progress}");

    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/../run/bench/picture");
    let (reader, mut writer) = std::io::pipe().unwrap();
    writer.write_all(chart.as_bytes()).unwrap();
    drop(writer);
    let (picture, _) = succeed(Command::new(script).stdin(reader));
    assert!(picture.contains("&lt;b&gt;") && picture.contains(r#"class="minos fastest""#));
    assert!(picture.ends_with("</svg>\n") && !picture.contains('█'));
}

#[test]
fn terminal_gets_colour_unless_no_color_is_set() {
    for (no_color, has_colour) in [("", true), ("1", false)] {
        let sandbox = Sandbox::new();
        let Pty { mut user, program } = Pty::open((80, 24)).unwrap();
        let mut command = compare(&sandbox, "--rounds 1 --mode minos", &["true"]);
        succeed(command.env("NO_COLOR", no_color).stdout(program));
        drop(command);
        let mut shown = Vec::new();
        // The end of a terminal's output is an error.
        let _ = user.read_to_end(&mut shown);
        assert!(String::from_utf8_lossy(&shown).contains("Mean response time"));
        assert_eq!(shown.contains(&0x1b), has_colour);
    }
}

#[test]
fn failing_command_is_shown_with_its_output_and_ends_the_others() {
    let sandbox = Sandbox::new();
    let failing = r"until [ $(cat pids | wc -l) = 3 ]; do sleep 0.01; done 2>&-
        seq 100000; printf 'no \033[2Jluck\377\n' >&2; exit 3";
    let message = fail(&mut compare(&sandbox, "", &[SPRAWL, failing]));
    assert!(message.starts_with("error: command 2 failed under linux in round 1 (exit status: 3)"));
    assert!(message.contains("| 100000\n") && message.contains(r"| no \u{1b}[2Jluck"));
    assert!(message.lines().count() < 30, "{message}");
    assert!(survivors(&sandbox).is_empty() && sandbox.is_empty());
}

#[test]
fn mistakes_get_a_way_out() {
    for (flags, command, advice) in [
        ("", "no-such-program-here", "one pair of quotes"),
        ("", "kill 0", "SIGTERM"),
        (
            "",
            "exec env --default-signal sh -c 'kill -TTIN $$'",
            "asked for the terminal",
        ),
        ("", " ", "cannot be empty"),
        ("--rounds 0", "true", "from 1 to 1000"),
        ("--timeout 0", "true", "leave --timeout out"),
        ("--timeout 5", "true", "has no unit"),
        ("--mode fast", "true", "passive"),
        ("--mode split", "true", "leave --mode out"),
        ("--cpus 9999", "true", "not available"),
    ] {
        let message = fail(&mut compare(&Sandbox::new(), flags, &[command]));
        assert!(message.contains(advice), "{message}");
    }
}

#[test]
fn run_that_is_cut_off_is_a_lower_bound_and_leaves_nothing() {
    let sandbox = Sandbox::new();
    let flags = "--rounds 1 --timeout 500ms --mode serial,minos";
    let report = json(&mut compare(&sandbox, flags, &[SPRAWL, "yes"]));
    for mode in items(&report["modes"]) {
        assert_eq!(mode["is_lower_bound"], true);
        assert_eq!(mode["mean_response_s"], 0.5);
    }
    assert_eq!(report["commands"][1]["output"], "unknown");
    assert!(survivors(&sandbox).is_empty() && sandbox.is_empty());
}

#[test]
fn what_a_command_leaves_running_ends_with_its_run() {
    let sandbox = Sandbox::new();
    let leave = "setsid sleep 600 & echo $! >>pids";
    succeed(&mut compare(&sandbox, "--rounds 1", &[leave]));
    assert_eq!(lines(&sandbox, "pids").len(), 3);
    assert!(survivors(&sandbox).is_empty());
}

#[test]
fn signal_leaves_no_process_and_lets_commands_tidy_up() {
    for signal in [Signal::SIGINT, Signal::SIGTERM, Signal::SIGKILL] {
        let sandbox = Sandbox::new();
        let tidy = format!("trap 'echo tidying && echo done >tidied; exit' TERM; {SPRAWL}");
        let command = compare(&sandbox, "--mode minos", &[SPRAWL, &tidy]);
        // Whatever runs the tests may be ignoring some signals.
        let mut command = through_env("--default-signal", &command);
        let minos = command.process_group(0).stderr(Stdio::piped());
        let minos = minos.spawn().unwrap();
        wait_until("they never started", || lines(&sandbox, "pids").len() == 6);
        kill(Pid::from_raw(-minos.id().cast_signed()), signal).unwrap();
        // Standard error stays open until all is cleaned up, even after SIGKILL.
        let output = minos.wait_with_output().unwrap();
        assert_eq!(output.status.signal(), Some(signal as i32));
        assert!(output.stderr.is_empty(), "{output:?}");
        assert!(survivors(&sandbox).is_empty());
        assert_eq!(lines(&sandbox, "tidied"), ["done"]);
        assert!(sandbox.is_empty() || signal == Signal::SIGKILL);
    }
}

#[test]
fn commands_are_timed_even_if_the_caller_ignores_children() {
    let sandbox = Sandbox::new();
    let command = compare(&sandbox, "--rounds 1 --json", &["true"]);
    let (report, _) = succeed(&mut through_env("--ignore-signal=CHLD", &command));
    assert!(report.contains(r#""output": "same""#), "{report}");
}

#[test]
fn run_during_which_it_was_stopped_is_repeated() {
    let sandbox = Sandbox::new();
    let script = "echo >>runs; until [ -e go ]; do sleep 0.01; done";
    let mut command = compare(&sandbox, "--rounds 1 --mode linux", &[script]);
    let minos = command
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    wait_until("it never started", || lines(&sandbox, "runs").len() == 1);
    for signal in [Signal::SIGSTOP, Signal::SIGCONT] {
        kill(Pid::from_raw(minos.id().cast_signed()), signal).unwrap();
    }
    fs::write(sandbox.results().join("go"), "").unwrap();
    assert!(minos.wait_with_output().unwrap().status.success());
    assert_eq!(lines(&sandbox, "runs").len(), 2);
}

#[test]
fn demonstration_has_two_parts_whose_outputs_match() {
    let sandbox = Sandbox::new();
    let flags = "--rounds 1 --timeout 10m --mode serial,minos";
    let report = json(&mut compare(&sandbox, flags, &[]));
    assert_eq!(report["title"], "Two unmodified OpenMP programs");
    for part in [&report, &report["second_part"]] {
        let outputs = Vec::from_iter(items(&part["commands"]).iter().map(|it| &it["output"]));
        assert_eq!(outputs, ["same"; 2]);
        assert!(mode(part, "minos")["mean_response_s"].is_f64());
    }
    assert_documented(MANUAL, &report);
    assert!(sandbox.is_empty());
}

#[test]
fn demonstration_goes_on_without_a_working_libgomp() {
    let sandbox = Sandbox::new();
    fs::write(sandbox.results().join("libgomp.so.1"), "").unwrap();
    let mut command = compare(&sandbox, "--rounds 1 --mode linux", &[]);
    let report = json(command.env("LD_LIBRARY_PATH", sandbox.results()));
    assert_eq!(report["title"], "Two programs linked to libminos");
    assert!(report["notes"].to_string().contains("they need libgomp"));
}
