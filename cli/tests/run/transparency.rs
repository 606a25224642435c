//! The caller sees the command, not Minos.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::ExitStatusExt;
use std::process::Stdio;

use minos_host::process::State;
use nix::sys::signal::Signal;

use crate::job::{Job, overseers, send, state, wait_for_end};
use crate::machine::{MINOS, Machine, output};
use crate::wait_until;

/// With `--stats` there is a process in between.
pub const BOTH_WAYS: [&str; 2] = ["", "--stats"];

fn quiet_job(machine: &Machine, options: &str, words: &[&str]) -> Job {
    Job::start(machine.run(options, words).stderr(Stdio::null()))
}

#[test]
fn input_arguments_and_exit_status_pass_through() {
    let machine = Machine::new();
    let words = [
        "sh",
        "-c",
        "printf '[%s]' \"$@\"; cat; exit 42",
        "sh",
        "--stats",
        "",
        "a b",
    ];
    for options in BOTH_WAYS {
        let job = quiet_job(&machine, options, &words);
        job.type_in("typed\n");
        let (status, lines) = job.finish();
        assert_eq!(
            (status.code(), lines.concat().as_str()),
            (Some(42), "[--stats][][a b]typed")
        );
    }
}

#[test]
fn death_by_signal_is_death_by_that_signal() {
    let machine = Machine::new();
    for options in BOTH_WAYS {
        for signal in [
            Signal::SIGTERM,
            Signal::SIGKILL,
            Signal::SIGSEGV,
            Signal::SIGPIPE,
        ] {
            let script = format!("ulimit -c 0; kill -{} $$", signal as i32);
            let job = quiet_job(&machine, options, &["sh", "-c", &script]);
            assert_eq!(job.finish().0.signal(), Some(signal as i32), "{options}");
        }
    }
}

#[test]
fn signal_to_minos_run_reaches_the_command() {
    let machine = Machine::new();
    let script = "trap 'exit 7' TERM; echo; sleep 1000 >/dev/null & wait";
    for options in BOTH_WAYS {
        let job = quiet_job(&machine, options, &["sh", "-c", script]);
        job.line();
        send(job.pid(), Signal::SIGTERM);
        assert_eq!(job.finish().0.code(), Some(7));
    }
}

#[test]
fn stopping_minos_run_stops_the_command() {
    let machine = Machine::new();
    for options in BOTH_WAYS {
        let shell = quiet_job(&machine, options, &["sh"]);
        let both = [shell.pid(), shell.launch("echo $$")];
        send(shell.pid(), Signal::SIGTSTP);
        wait_until("both stop", || {
            both.iter().all(|&it| state(it) == State::Stopped)
        });
        send(shell.pid(), Signal::SIGCONT);
        assert_eq!(shell.ask("echo back"), "back");
    }
}

#[test]
fn ignored_and_blocked_signals_are_inherited() {
    let machine = Machine::new();
    let probe = ["grep", "-E", "^Sig(Ign|Blk)", "/proc/self/status"];
    for setting in [
        "--default-signal",
        "--ignore-signal=PIPE,CHLD,HUP",
        "--block-signal=USR1",
    ] {
        let expected = output(machine.plain(&["env", setting]).args(probe));
        for run in [&["run"][..], &["run", "--stats"]] {
            let mut command = machine.plain(&["env", setting, MINOS]);
            command.args(run).args(probe).stderr(Stdio::null());
            assert_eq!(output(&mut command), expected, "{setting} {run:?}");
        }
    }
}

#[test]
fn command_has_no_extra_child_or_descriptor() {
    let machine = Machine::new();
    let words = [
        "sh",
        "-c",
        "read all </proc/$$/task/$$/children; echo $all; ls /proc/self/fd",
    ];
    let expected = output(&mut machine.plain(&words));
    for options in BOTH_WAYS {
        assert_eq!(
            output(machine.run(options, &words).stderr(Stdio::null())),
            expected
        );
    }
}

#[test]
fn reader_sees_the_command_close_its_output() {
    let machine = Machine::new();
    for options in BOTH_WAYS {
        let job = quiet_job(&machine, options, &["sh", "-c", "exec >&-; read line"]);
        wait_until("its output ends", || job.has_closed_output());
    }
}

#[test]
fn no_process_and_no_job_is_left() {
    let machine = Machine::new();
    let shell = machine.start("", &["sh"]);
    shell.ask("echo");
    let overseers = overseers(shell.pid());
    assert!(shell.finish().0.success());
    wait_for_end(&overseers);
    wait_until("the job has gone", || machine.jobs().is_empty());
}

#[test]
fn missing_command_gives_127_and_one_that_cannot_be_executed_126() {
    let machine = Machine::new();
    fs::write(machine.folder().join("data"), "").unwrap();
    for options in BOTH_WAYS {
        for (program, code) in [
            ("no-such-program", 127),
            ("./absent", 127),
            ("./data", 126),
            ("/", 126),
        ] {
            let output = machine.run(options, &[program]).output().unwrap();
            let message = String::from_utf8(output.stderr).unwrap();
            assert_eq!(output.status.code(), Some(code), "{message}");
            assert!(
                message.starts_with(&format!("error: cannot run {program}: ")),
                "{message}"
            );
            assert!(message.contains("\nhelp: "), "{message}");
        }
    }
}

#[test]
fn script_with_no_interpreter_line_runs_as_in_a_shell() {
    let machine = Machine::new();
    // A file that this process wrote could still be open in another test's fork.
    output(&mut machine.plain(&["sh", "-c", "echo 'echo ran' >script"]));
    fs::set_permissions(
        machine.folder().join("script"),
        PermissionsExt::from_mode(0o700),
    )
    .unwrap();
    for options in BOTH_WAYS {
        assert_eq!(
            output(machine.run(options, &["./script"]).stderr(Stdio::null())),
            "ran"
        );
    }
}

#[test]
fn without_a_daemon_it_warns_in_one_line_and_runs_the_command() {
    let machine = Machine::without_daemon();
    let words = ["sh", "-c", "nproc; exit 3"];
    let expected = machine.plain(&words).output().unwrap();
    for options in BOTH_WAYS {
        let output = machine.run(options, &words).output().unwrap();
        assert_eq!(
            (output.status, &output.stdout),
            (expected.status, &expected.stdout)
        );
        let warning = String::from_utf8(output.stderr).unwrap();
        let is_warning = |line: &&str| !line.contains("statistics are unavailable");
        assert_eq!(warning.lines().filter(is_warning).count(), 1, "{warning}");
        assert!(
            warning.contains("warning") && warning.contains("`minosd"),
            "{warning}"
        );
    }
}
