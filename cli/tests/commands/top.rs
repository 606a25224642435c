//! `minos top` on a pseudo-terminal, as a terminal emulator sees it.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::symlink;
use std::os::unix::net::UnixListener;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::Path;
use std::process::{Child, Command, ExitStatus};
use std::time::{Duration, Instant};

use minos_host::process::{self, State};
use minos_host::terminal::Pty;
use minos_host::{Pid, Tid};
use nix::poll::{PollFd, PollFlags, poll};
use nix::sys::signal::{Signal, kill};
use nix::sys::termios::{LocalFlags, tcgetattr};

use crate::status::{HOSTILE_NAME, daemon};
use crate::{Sandbox, fail, succeed};

const PATIENCE: Duration = Duration::from_secs(60);

struct Top {
    child: Child,
    /// None once the terminal has hung up.
    user: Option<File>,
    program: File,
    emulator: vt100::Parser,
}

impl Top {
    fn start(socket: &Path, no_color: &str) -> Self {
        let Pty { user, program } = Pty::open((80, 24)).unwrap();
        let end = || program.try_clone().unwrap();
        // Whatever runs the tests may be ignoring some signals.
        let child = Command::new("env")
            .args(["--default-signal", env!("CARGO_BIN_EXE_minos")])
            .args(["top", "--interval", "50ms", "--socket"])
            .arg(socket)
            .envs([("TERM", "xterm"), ("NO_COLOR", no_color)])
            .process_group(0)
            .stdin(end())
            .stdout(end())
            .stderr(end())
            .spawn();
        Self {
            child: child.unwrap(),
            user: Some(user),
            program,
            emulator: vt100::Parser::new(24, 80, 0),
        }
    }

    #[track_caller]
    fn wait_until(&mut self, what: &str, mut holds: impl FnMut(&mut Self) -> bool) {
        let start = Instant::now();
        while !holds(self) {
            let screen = self.screen().contents();
            assert!(start.elapsed() < PATIENCE, "never saw {what}:\n{screen}");
            let terminal = self
                .user
                .iter()
                .map(|it| PollFd::new(it.as_fd(), PollFlags::POLLIN));
            if poll(&mut Vec::from_iter(terminal), 5u8) == Ok(1) {
                let mut bytes = [0; 4096];
                let count = self.user.as_ref().unwrap().read(&mut bytes).unwrap();
                self.emulator.process(&bytes[..count]);
            }
        }
    }

    #[track_caller]
    fn wait_for_text(&mut self, text: &str) {
        self.wait_until(text, |top| top.screen().contents().contains(text));
    }

    #[track_caller]
    fn wait_for_exit(&mut self) -> ExitStatus {
        self.wait_until("it end", |top| top.child.try_wait().unwrap().is_some());
        self.child.wait().unwrap()
    }

    fn screen(&self) -> &vt100::Screen {
        self.emulator.screen()
    }

    /// Whether it is on the main screen, shows its cursor, and edits lines.
    fn normality(&self) -> [bool; 3] {
        let modes = tcgetattr(&self.program).unwrap().local_flags;
        let edits = modes.contains(LocalFlags::ECHO | LocalFlags::ICANON);
        [
            !self.screen().alternate_screen(),
            !self.screen().hide_cursor(),
            edits,
        ]
    }

    #[track_caller]
    fn wait_for_normal_terminal(&mut self) {
        self.wait_until("a normal terminal", |top| top.normality() == [true; 3]);
    }

    fn type_keys(&self, keys: &str) {
        self.user
            .as_ref()
            .unwrap()
            .write_all(keys.as_bytes())
            .unwrap();
    }

    fn signal(&self, signal: Signal) {
        kill(
            nix::unistd::Pid::from_raw(self.child.id().cast_signed()),
            signal,
        )
        .unwrap();
    }

    fn has_colour(&self) -> bool {
        let mut cells = (0..24).flat_map(|y| (0..80).filter_map(move |x| self.screen().cell(y, x)));
        cells.any(|cell| cell.fgcolor() != vt100::Color::Default)
    }
}

impl Drop for Top {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

#[test]
fn job_is_shown_as_text_and_in_colour_unless_that_is_turned_off() {
    let daemon = daemon(4);
    let builder = minos::Builder::new().name(HOSTILE_NAME);
    let runtime = builder.socket(daemon.socket()).build().unwrap();
    for no_color in ["", "1"] {
        let mut top = Top::start(daemon.socket(), no_color);
        runtime.run(|| top.wait_for_text(r"A é\u{1b}[2J"));
        assert_eq!(top.has_colour(), no_color.is_empty());
        top.type_keys("\x1b[B");
        top.wait_for_text(r"\n\u{9b}\u{202e}😀");
    }
}

#[test]
fn quitting_and_signals_restore_the_terminal() {
    let daemon = daemon(4);
    let signals = [Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP].map(Some);
    for signal in [None].into_iter().chain(signals) {
        let mut top = Top::start(daemon.socket(), "");
        top.wait_for_text("No jobs");
        assert_eq!(top.normality(), [false; 3]);
        match signal {
            Some(signal) => top.signal(signal),
            None => top.type_keys("q"),
        }
        let ending = top.wait_for_exit();
        assert_eq!(ending.signal(), signal.map(|it| it as i32));
        assert_eq!(ending.success(), signal.is_none());
        top.wait_for_normal_terminal();
        assert_eq!(top.screen().contents(), "");
    }
}

#[test]
fn suspending_gives_the_terminal_back_and_resuming_redraws() {
    let daemon = daemon(4);
    let mut top = Top::start(daemon.socket(), "");
    let pid = top.child.id().cast_signed();
    for _ in 0..2 {
        top.wait_for_text("No jobs");
        assert_eq!(top.normality(), [false; 3]);
        top.signal(Signal::SIGTSTP);
        top.wait_until("it stop", |_| {
            process::state(Pid(pid), Tid(pid)).unwrap() == State::Stopped
        });
        top.wait_for_normal_terminal();
        top.signal(Signal::SIGCONT);
    }
}

#[test]
fn resizing_lays_the_cores_out_again() {
    let daemon = daemon(256);
    let mut top = Top::start(daemon.socket(), "");
    top.wait_for_text(&format!("192 {}]", ".".repeat(64)));
    top.emulator.screen_mut().set_size(20, 40);
    let mut stty = Command::new("stty");
    succeed(
        stty.args(["rows", "20", "cols", "40"])
            .stdin(top.program.try_clone().unwrap()),
    );
    top.signal(Signal::SIGWINCH);
    top.wait_for_text(&format!("224 {}]", ".".repeat(32)));
}

#[test]
fn daemon_may_come_go_and_come_back() {
    let directory = tempfile::tempdir().unwrap();
    let socket = directory.path().join("minosd.sock");
    let mut top = Top::start(&socket, "");
    for cores in [4, 9] {
        top.wait_for_text("no daemon is listening");
        let daemon = daemon(cores);
        symlink(daemon.socket(), &socket).unwrap();
        top.wait_for_text(&format!("{cores} virtual cores"));
        fs::remove_file(&socket).unwrap();
    }
}

#[test]
fn keys_work_while_the_daemon_hangs() {
    let directory = tempfile::tempdir().unwrap();
    let socket = directory.path().join("minosd.sock");
    let _never_accepts = UnixListener::bind(&socket).unwrap();
    let mut top = Top::start(&socket, "");
    top.wait_for_text("did not answer");
    top.type_keys("q");
    assert!(top.wait_for_exit().success());
}

#[test]
fn it_ends_when_its_terminal_hangs_up() {
    let daemon = daemon(4);
    let mut top = Top::start(daemon.socket(), "");
    top.wait_for_text("No jobs");
    top.user = None;
    assert!(top.wait_for_exit().success());
}

#[test]
fn pipe_and_bad_interval_are_errors_that_say_what_to_do() {
    let message = fail(&mut Sandbox::new().minos("top"));
    assert!(message.contains("not a terminal") && message.contains("minos status"));
    for (interval, advice) in [("0", "shortest interval is 50ms"), ("2", "2s")] {
        let message = fail(Sandbox::new().minos("top --interval").arg(interval));
        assert!(message.contains(advice), "{message}");
    }
}
