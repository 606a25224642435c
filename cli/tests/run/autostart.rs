//! The daemon that `minos run` starts, and `minos stop`.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixListener;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use minos_host::process::State;
use minos_host::{Pid, Tid, affinity};
use minos_protocol::message::Request;
use minos_protocol::socket::{self, Call, TEST_ROOT_VARIABLE};
use minos_protocol::status::Status;
use nix::sys::signal::Signal;
use tempfile::TempDir;

use crate::confinement::Squeezed;
use crate::job::{Job, is_free, send, state, wait_for_end};
use crate::machine::{self, MINOS, Machine, output};
use crate::roles::separate_daemon;
use crate::{compiled, wait_until};

/// A host with default sockets of its own, and no daemon yet.
pub struct Newcomer {
    machine: Machine,
    root: TempDir,
}

impl Newcomer {
    pub fn new() -> Self {
        let root = tempfile::tempdir().unwrap();
        for folder in ["tmp", "run", "minos"] {
            fs::create_dir(root.path().join(folder)).unwrap();
        }
        let machine = Machine::without_daemon();
        Self { machine, root }
    }

    pub fn command(&self, words: &[&str]) -> Command {
        let mut command = self.machine.plain(words);
        command.env_remove("MINOS_SOCKET");
        command.env(TEST_ROOT_VARIABLE, self.root.path());
        command.env("XDG_CONFIG_HOME", self.root.path());
        command
    }

    fn minos(&self, words: &str) -> Command {
        self.command(&Vec::from_iter([MINOS].into_iter().chain(words.split(' '))))
    }

    /// The daemon's own command line, in the executable that carries it.
    fn minosd(&self, words: &str) -> Job {
        let line = format!("exec -a minosd {MINOS} {words} --log off");
        Job::start(&mut self.command(&["bash", "-c", &line]))
    }

    pub fn status(&self) -> Option<Status> {
        serde_json::from_slice(&self.minos("status --json").output().unwrap().stdout).ok()
    }

    pub fn has_job(&self, name: &str) -> bool {
        self.status()
            .is_some_and(|it| it.jobs.iter().any(|it| it.name == name))
    }

    fn folder(&self) -> PathBuf {
        (self.root.path()).join(format!("tmp/minos-{}", nix::unistd::geteuid()))
    }

    fn file(&self, extension: &str) -> Option<PathBuf> {
        let mut files = fs::read_dir(self.folder())
            .ok()?
            .map(|it| it.unwrap().path());
        files.find(|it| it.extension().is_some_and(|it| it == extension))
    }

    fn log(&self) -> String {
        fs::read_to_string(self.file("log").unwrap()).unwrap()
    }

    fn daemon(&self) -> Pid {
        socket::peer(Call::start(&self.file("sock").unwrap(), &Request::Status).unwrap()).unwrap()
    }
}

impl Drop for Newcomer {
    fn drop(&mut self) {
        let _ = self.minos("stop").output();
    }
}

fn warning(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert_eq!(
        (output.status.code(), &*output.stdout),
        (Some(0), &b"ran\n"[..])
    );
    String::from_utf8(output.stderr).unwrap()
}

#[test]
fn first_command_starts_a_daemon_that_keeps_nothing_of_it() {
    let host = Newcomer::new();
    let script = format!(
        "exec 7>&1; ulimit -St 5; exec taskset -c {} {MINOS} run echo ran",
        affinity::current().unwrap()
    );
    // This returns only when no process has the pipe.
    assert_eq!(
        output(host.command(&["sh", "-c", &script]).env("SECRET", "1")),
        "ran"
    );

    let daemon = host.daemon();
    let about = |file: &str| fs::read_to_string(format!("/proc/{daemon}/{file}")).unwrap();
    assert_eq!(about("comm"), "minosd\n");
    assert!(about("cmdline").contains("--exit-when-idle\x005m"));
    assert!(
        !about("limits")
            .lines()
            .any(|it| it.contains("cpu time") && it.contains(" 5 "))
    );
    assert!(!about("environ").contains("SECRET"));
    assert_eq!(
        fs::read_link(format!("/proc/{daemon}/cwd")).unwrap(),
        PathBuf::from("/")
    );
    let session = nix::unistd::getsid(Some(nix::unistd::Pid::from_raw(daemon.0)));
    assert_eq!(session.unwrap().as_raw(), daemon.0);
    let shared = affinity::allowed()
        .unwrap()
        .intersection(&affinity::get(Tid(1)).unwrap());
    assert!(shared.is_subset(&affinity::get(Tid(daemon.0)).unwrap()));
    wait_until("it logs", || host.log().contains("ready"));
}

#[test]
fn hundred_commands_at_once_get_one_daemon() {
    let host = Newcomer::new();
    let (gate, opener) = std::io::pipe().unwrap();
    let script = format!("read go; exec {MINOS} run true");
    let start = |_| {
        let mut command = host.command(&["sh", "-c", &script]);
        command
            .stdin(gate.try_clone().unwrap())
            .stderr(Stdio::null());
        command.spawn().unwrap()
    };
    let commands = Vec::from_iter((0..100).map(start));
    drop(opener);
    for mut command in commands {
        assert!(command.wait().unwrap().success());
    }
    wait_until("it has served jobs", || {
        host.status().is_some_and(|it| it.totals.joins > 1)
    });
    let log = host.log();
    assert_eq!(log.matches(" ready ").count(), 1, "{log}");
}

#[test]
fn variable_or_a_named_socket_turns_the_start_off() {
    let host = Newcomer::new();
    for line in [
        format!("MINOS_AUTOSTART=0 {MINOS} run"),
        format!("MINOS_SOCKET=absent.sock {MINOS} run"),
        format!("{MINOS} run --socket absent.sock"),
    ] {
        let mut command = host.command(&["sh", "-c", &format!("{line} echo ran")]);
        assert!(warning(&mut command).contains("no daemon is listening"));
        assert_eq!(host.file("log"), None);
    }
}

#[test]
fn socket_of_a_cpuset_that_has_no_daemon_does_not_turn_the_start_off() {
    let host = Newcomer::new();
    let script = format!("eval \"$({MINOS} shell)\"; {MINOS} run printenv; {MINOS} policy");
    let mut command = host.command(&["sh", "-c", &script]);
    let said = output(command.env(
        "MINOS_SOCKET",
        host.folder().join("cpuset-0123456789abcdef.sock"),
    ));
    assert!(
        !said.contains("0123456789abcdef") && said.ends_with("dyn-aff-delay"),
        "{said}"
    );
}

#[test]
fn command_runs_under_a_limit_on_file_size_that_minos_does_not_fit() {
    let host = Newcomer::new();
    let script = format!("ulimit -f 20; exec {MINOS} run echo ran");
    assert!(warning(&mut host.command(&["sh", "-c", &script])).contains("unmanaged"));
}

#[test]
fn command_that_began_with_no_daemon_joins_one_that_appears() {
    let host = Newcomer::new();
    let team = compiled::openmp("shapes");
    let mut command = host.minos(&format!("run --name early {team} split_by_maximum"));
    let early = Job::start(command.env("MINOS_AUTOSTART", "0").stderr(Stdio::null()));
    early.line();
    assert!(host.status().is_none());
    let _daemon = host.minosd("--virtual-cpus 4");
    wait_until("its supervisor and its team have joined", || {
        let jobs = host.status().unwrap_or_default().jobs;
        jobs.iter().any(|it| it.supervised) && jobs.iter().any(|it| !it.supervised)
    });
}

#[test]
fn daemon_that_cannot_start_says_why_and_the_command_runs() {
    let host = Newcomer::new();
    fs::write(
        host.root.path().join("minos/minosd.toml"),
        "polcy = 'dynamic'",
    )
    .unwrap();
    let said = warning(&mut host.minos("run echo ran"));
    assert!(
        said.contains("minosd.toml, line 1") && said.contains("policy"),
        "{said}"
    );
    assert_eq!(said.lines().count(), 1, "{said}");
}

#[test]
fn folder_that_others_can_write_to_gets_no_daemon() {
    let host = Newcomer::new();
    fs::create_dir(host.folder()).unwrap();
    fs::set_permissions(host.folder(), fs::Permissions::from_mode(0o777)).unwrap();
    assert!(warning(&mut host.minos("run echo ran")).contains("not a directory of your own"));
    assert_eq!(fs::read_dir(host.folder()).unwrap().count(), 0);
}

#[test]
fn killed_daemon_is_replaced_by_the_next_command_and_its_jobs_come_back() {
    let host = Newcomer::new();
    let first = Job::start(&mut host.minos("run --name first cat"));
    first.ask("started");
    let daemon = host.daemon();
    send(daemon, Signal::SIGKILL);
    wait_for_end(&[daemon]);
    assert_eq!(output(&mut host.minos("run echo ran")), "ran");
    wait_until("it has joined again", || host.has_job("first"));
}

#[test]
fn shared_daemon_is_preferred_and_takes_over_from_one_that_was_started() {
    let host = Newcomer::new();
    let first = Job::start(&mut host.minos("run --name first cat"));
    first.ask("started");
    if !host.file("sock").unwrap().ends_with("minosd.sock") {
        return crate::skip("the tests are in a cpuset");
    }
    let (own, path) = (
        host.daemon(),
        host.root.path().join("run/minos/minosd.sock"),
    );
    let _shared = host.minosd("--shared --virtual-cpus 3");
    wait_until("it listens", || socket::is_listening(&path));
    let second = Job::start(&mut host.minos("run --name second cat"));
    second.ask("started");
    wait_for_end(&[own]);
    wait_until("both have moved", || {
        socket::status(&path).unwrap().jobs.len() == 2
    });

    assert_eq!(output(&mut host.minos("run echo ran")), "ran");
    assert_eq!(host.file("sock"), None);
    assert!(output(&mut host.minos("stop")).starts_with("no daemon of yours"));
    assert!(socket::is_listening(&path));
}

#[test]
fn idle_daemon_ends_but_not_while_it_has_a_job() {
    let host = Newcomer::new();
    let mut command = host.minos("run --name lasting cat");
    let job = Job::start(command.env("MINOS_AUTOSTART", "0").stderr(Stdio::null()));
    job.ask("started");
    let mut daemon = host.minosd("--exit-when-idle 1s");
    let age = || host.status()?.jobs.first().map(|it| it.usage.elapsed_s);
    wait_until("the job has outlasted the idle time", || {
        // On a slow host it may end before the job has found it.
        if state(daemon.pid()) == State::Dead {
            daemon = host.minosd("--exit-when-idle 1s");
        }
        age().is_some_and(|it| it > 1.2)
    });
    drop(job);
    assert!(daemon.finish().0.success());
    assert_eq!(host.file("sock"), None);
}

#[test]
fn stop_ends_the_daemon_even_if_it_hangs_and_its_jobs_go_on() {
    for hangs in [false, true] {
        let host = Newcomer::new();
        let job = Job::start(&mut host.minos("run cat"));
        job.ask("started");
        wait_until("it is a job", || host.has_job("cat"));
        let daemon = host.daemon();
        if hangs {
            send(daemon, Signal::SIGSTOP);
        }
        let freed = if hangs { "" } else { ", and freed 1 job" };
        let said = output(&mut host.minos("stop"));
        assert_eq!(said, format!("stopped minosd (process {daemon}){freed}"));
        assert_eq!(host.file("sock"), None);
        assert_eq!(job.ask("still here"), "still here");
        assert!(output(&mut host.minos("stop --json")).contains(r#""stopped": null"#));
    }
}

#[test]
fn stop_leaves_nothing_confined() {
    let Some(cpus) = machine::two_cpus() else {
        return;
    };
    let (machine, _daemon, _folder) = separate_daemon(&cpus.to_string());
    let it = Squeezed::on(machine, "", "");
    output(&mut it.machine.plain(&[MINOS, "stop"]));
    wait_until("all are free", || {
        [it.spinner, it.rival.pid()].into_iter().all(is_free)
    });
}

#[test]
fn stop_leaves_another_program_on_the_socket_alone() {
    let host = Newcomer::new();
    let path = host.root.path().join("other.sock");
    let _this_process = UnixListener::bind(&path).unwrap();
    let mut stop = host.minos(&format!("stop --socket {}", path.display()));
    assert_eq!(stop.output().unwrap().status.code(), Some(1));
}

#[test]
fn socket_flag_holds_for_the_command_and_its_teams_wherever_they_go() {
    let (named, other) = (Machine::new(), Machine::new());
    let script = format!("cd /; exec {} split_by_maximum", compiled::openmp("shapes"));
    let mut command = other.run("--socket minosd.sock", &["sh", "-c", &script]);
    let job = Job::start(command.current_dir(named.socket.parent().unwrap()));
    named.wait_for(&job, "it has joined", |it| it.supervised);
    named.wait_for_linked(job.pid(), "its team has", |it| it.demand > 0);
    assert_eq!(other.jobs(), []);
}
