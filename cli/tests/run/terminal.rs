//! Job control in an interactive shell.

use minos_host::Pid;
use minos_host::process::State;

use crate::job::{Job, state, wait_for_end};
use crate::machine::{MINOS, Machine};
use crate::transparency::BOTH_WAYS;
use crate::{compiled, wait_until};

pub const CTRL_C: &str = "\x03";
pub const CTRL_D: &str = "\x04";
pub const CTRL_Z: &str = "\x1a";

pub fn terminal(machine: &Machine, words: &[&str]) -> Job {
    let mut command = machine.plain(&[&compiled::plain("terminal")]);
    let terminal = Job::start(command.args(words).env("PS1", ""));
    terminal.line();
    terminal
}

/// A shell on a terminal, and the `cat` that is in its foreground after `prologue`.
fn cat_in_shell(machine: &Machine, options: &str, prologue: &str) -> (Job, Pid) {
    let shell = terminal(machine, &["sh", "-i"]);
    let cat = shell.launch(&format!(
        "{MINOS} run {options} -- sh -c '{prologue} echo $$; exec cat'"
    ));
    assert_eq!(shell.ask("typed"), "typed");
    (shell, cat)
}

#[track_caller]
pub fn assert_status(shell: &Job, status: u8) {
    shell.type_in("echo status $?\n");
    let mut lines = std::iter::repeat_with(|| shell.line());
    let line = lines.find(|it| it.starts_with("status ")).unwrap();
    assert_eq!(line, format!("status {status}"));
}

#[test]
fn ctrl_c_ends_the_command() {
    let machine = Machine::new();
    for options in BOTH_WAYS {
        let (shell, cat) = cat_in_shell(&machine, options, "");
        shell.type_in(CTRL_C);
        wait_for_end(&[cat]);
        assert_status(&shell, 130);
    }
}

#[test]
fn ctrl_z_stops_the_command_and_fg_resumes_it() {
    let machine = Machine::new();
    for options in BOTH_WAYS {
        let (shell, cat) = cat_in_shell(&machine, options, "");
        for _ in 0..2 {
            shell.type_in(CTRL_Z);
            wait_until("it stops", || state(cat) == State::Stopped);
            assert_status(&shell, 148);
            shell.type_in("fg\n");
            wait_until("it resumes", || state(cat) != State::Stopped);
            shell.type_in("again\n");
            shell.expect("again");
        }
        shell.type_in(CTRL_D);
        wait_for_end(&[cat]);
        assert_status(&shell, 0);
    }
}

#[test]
fn command_that_ignores_both_keys_stays_in_the_foreground() {
    let machine = Machine::new();
    for options in BOTH_WAYS {
        let (shell, cat) = cat_in_shell(&machine, options, "trap \"\" INT TSTP;");
        assert_eq!(shell.ask(&format!("{CTRL_C}{CTRL_Z}again")), "again");
        shell.type_in(CTRL_D);
        wait_for_end(&[cat]);
        assert_status(&shell, 0);
    }
}

#[test]
fn hang_up_reaches_a_command_that_leads_its_session() {
    let machine = Machine::new();
    for run in [&[MINOS, "run"][..], &[MINOS, "run", "--stats"]] {
        let terminal = terminal(
            &machine,
            &[run, &["sh", "-c", "echo $$; exec sleep 100"]].concat(),
        );
        let command = terminal.id();
        drop(terminal);
        wait_for_end(&[command]);
    }
}
