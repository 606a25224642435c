//! Child processes that end with their test.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::{Child, ChildStdin, Command, ExitStatus, Stdio};
use std::sync::mpsc::{self, Receiver};
use std::{fs, thread};

use minos_host::Pid;
use minos_protocol::socket::SOCKET_VARIABLE;
use nix::sys::signal::{Signal, kill};
use tempfile::NamedTempFile;

use crate::{PATIENCE, wait_for, wait_until};

/// Tells the fixture which process it must not outlive.
pub const PARENT_VARIABLE: &str = "MINOS_FIXTURE_PARENT";

/// The path of the fixture binary, which Cargo tells to integration tests alone.
#[derive(Clone, Copy, Debug)]
pub struct Fixture(pub &'static str);

impl Fixture {
    /// Starts the fixture in the role that `args` name, with `socket` as its `MINOS_SOCKET`.
    ///
    /// Linux kills the process when the calling *thread* ends.
    pub fn start(self, socket: &Path, args: &[&str]) -> Process {
        self.start_with(socket, args, &[])
    }

    /// As [`Fixture::start`], with more environment variables.
    pub fn start_with(self, socket: &Path, args: &[&str], variables: &[(&str, &str)]) -> Process {
        let log = NamedTempFile::new().expect("a file for stderr");
        let mut child = Command::new(self.0)
            .args(args)
            .env(SOCKET_VARIABLE, socket)
            .env("XDG_CONFIG_HOME", "/nonexistent")
            .envs(socket.parent().map(|folder| ("XDG_CACHE_HOME", folder)))
            .env(PARENT_VARIABLE, Pid::current().to_string())
            .envs(variables.iter().copied())
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(log.reopen().expect("a second handle on the file"))
            .spawn()
            .expect("the fixture starts");
        let stdout = BufReader::new(child.stdout.take().expect("stdout is piped"));
        let (sender, lines) = mpsc::channel();
        thread::spawn(move || {
            let mut lines = stdout.lines().map_while(Result::ok);
            lines.try_for_each(|line| sender.send(line))
        });
        Process {
            role: args.join(" "),
            // Taken, or `Child::wait` would close it.
            stdin: child.stdin.take().expect("stdin is piped"),
            child,
            lines,
            log,
        }
    }
}

/// A running fixture. Dropping it kills and reaps it, and shows its stderr if the test has failed.
#[derive(Debug)]
pub struct Process {
    role: String,
    child: Child,
    stdin: ChildStdin,
    lines: Receiver<String>,
    log: NamedTempFile,
}

/// How a process ended.
#[derive(Debug)]
pub struct Exit {
    /// Its code or signal.
    pub status: ExitStatus,
    /// All that it wrote to stderr.
    pub stderr: String,
}

impl Exit {
    /// Whether the process called `abort`.
    pub fn is_abort(&self) -> bool {
        self.status.signal() == Some(Signal::SIGABRT as i32)
    }
}

impl Process {
    /// Its id.
    pub fn pid(&self) -> Pid {
        Pid(self.child.id() as i32)
    }

    /// Sends it a signal.
    #[track_caller]
    pub fn signal(&mut self, signal: Signal) {
        // Once it has been reaped, its id may be somebody else's.
        assert_eq!(self.status(), None, "`{}` has ended", self.role);
        kill(nix::unistd::Pid::from_raw(self.pid().0), signal).expect("a child can be signalled");
    }

    /// Kills and reaps it. Its stdin stays open.
    pub fn kill(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }

    /// The next line of its stdout.
    #[track_caller]
    pub fn read_line(&self) -> String {
        match self.lines.recv_timeout(PATIENCE) {
            Ok(line) => line,
            Err(error) => panic!("`{}` printed no line: {error}", self.role),
        }
    }

    /// The next line of its stdout, which is a process or thread id.
    #[track_caller]
    pub fn read_id(&self) -> i32 {
        self.read_line().parse().expect("an id")
    }

    /// Sends a scripted job a word that has no answer.
    #[track_caller]
    pub fn tell(&self, word: &str) {
        writeln!(&self.stdin, "{word}").expect("the job is listening");
    }

    /// Has a scripted job report one of its counters: `steps` or `peak`.
    #[track_caller]
    pub fn ask(&self, counter: &str) -> usize {
        self.tell(counter);
        self.read_line().parse().expect("a count")
    }

    /// Waits until a scripted job has done some more work.
    #[track_caller]
    pub fn wait_for_progress(&self) {
        let before = self.ask("steps");
        let what = format!("`{}` makes progress", self.role);
        wait_until(&what, || self.ask("steps") > before);
    }

    /// Tells a scripted job to stop, and checks that it ends well.
    #[track_caller]
    pub fn finish(&mut self) {
        self.tell("stop");
        self.succeed();
    }

    /// Waits for it to end, and checks that it ends well.
    #[track_caller]
    pub fn succeed(&mut self) {
        let status = self.wait().status;
        assert!(status.success(), "`{}` ended with {status}", self.role);
    }

    /// Waits for it to end.
    #[track_caller]
    pub fn wait(&mut self) -> Exit {
        let what = format!("`{}` ends", self.role);
        let status = wait_for(&what, || self.status(), Option::is_some);
        Exit {
            status: status.expect("it has ended"),
            stderr: self.stderr(),
        }
    }

    /// What it has written to stderr so far.
    pub fn stderr(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.log).unwrap_or_default()).into_owned()
    }

    /// How it ended, if it has.
    pub fn status(&mut self) -> Option<ExitStatus> {
        self.child.try_wait().expect("a child can be waited for")
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
        if thread::panicking() {
            let (role, pid) = (&self.role, self.pid());
            eprintln!("--- stderr of `{role}` (pid {pid})\n{}", self.stderr());
        }
    }
}
