//! Steering a daemon: its file, reloads, switches of policy, and what it tells a service manager.

use std::collections::HashSet;
use std::fs;
use std::os::unix::net::UnixDatagram;
use std::path::PathBuf;

use minos_policies::Policy;
use minos_protocol::message::{Reply, Request};
use minos_protocol::socket::{self, Call, ClientError};
use minos_protocol::status::CoreStatus;
use minos_protocol::trace::{Arrival, Subscription};
use minos_tests::{Daemon, Fixture, PATIENCE, Process, Socket, mock, wait_for, wait_until};
use nix::sys::signal::Signal;

use crate::{FIXTURE, allowed, minosd};

/// A configuration file where a daemon looks for one by default, if given `variable`.
struct File(Socket);

impl File {
    fn new(text: &str) -> Self {
        let this = Self(Socket::private());
        fs::create_dir(this.path().parent().unwrap()).unwrap();
        this.write(text);
        this
    }

    fn path(&self) -> PathBuf {
        self.0.path().with_file_name("minos/minosd.toml")
    }

    fn write(&self, text: &str) {
        fs::write(self.path(), text).unwrap();
    }

    fn daemon(&self, flags: &str) -> Daemon {
        minosd(&format!("--config {} {flags}", self.path().display()))
    }

    /// Starts `minosd` with this as its default file, and `variables` besides.
    fn launch(&self, variables: &[&str], flags: &[&str]) -> Process {
        let home = format!(
            "XDG_CONFIG_HOME={}",
            self.0.path().parent().unwrap().display()
        );
        let args = [&[&*home], variables, &[FIXTURE.0, "minosd"], flags].concat();
        Fixture("env").start(self.0.path(), &args)
    }

    /// Has the daemon read `text`, and returns the line that it logs about that.
    #[track_caller]
    fn reload(&self, daemon: &mut Process, text: &str) -> String {
        let outcomes = |daemon: &Process| {
            let log = daemon.stderr();
            let lines = log.split_inclusive('\n').filter(|it| it.ends_with('\n'));
            Vec::from_iter(lines.filter(|it| it.contains(" reload")).map(String::from))
        };
        let before = outcomes(daemon).len();
        self.write(text);
        daemon.signal(Signal::SIGHUP);
        let mut lines = wait_for("it reloads", || outcomes(daemon), |it| it.len() > before);
        lines.remove(before)
    }
}

fn switch(daemon: &Daemon, policy: &str) -> Result<Reply, ClientError> {
    let request = Request::SetPolicy {
        policy: policy.into(),
    };
    Ok(Call::start(daemon.socket(), &request)?
        .finish(PATIENCE)?
        .reply)
}

fn settings(daemon: &Daemon) -> (String, usize) {
    let status = daemon.status();
    (status.policy, status.cores.len())
}

#[test]
fn flags_override_the_file_also_after_a_reload() {
    let file = File::new("policy = 'dynamic'\nvirtual_cpus = 3");
    let mut daemon = file.daemon("--policy dyn-aff");
    assert_eq!(settings(&daemon), ("dyn-aff".into(), 3));
    switch(&daemon, "adaptive").unwrap();
    file.reload(
        &mut daemon.process,
        "policy = 'equipartition'\nvirtual_cpus = 5",
    );
    assert_eq!(settings(&daemon), ("dyn-aff".into(), 5));

    file.write("cpus = '60000'");
    assert_eq!(settings(&file.daemon("--virtual-cpus 2")).1, 2);
    assert!(settings(&file.daemon("--cpus all")).1 > 0);
}

#[test]
fn reload_keeps_the_jobs_unless_the_cores_change() {
    let file = File::new("virtual_cpus = 2");
    let mut daemon = file.daemon("");
    let mut job = daemon.job("hungry");
    let id = daemon.wait_for_cores(&job, 2).id;

    file.reload(&mut daemon.process, "virtual_cpus = 2\npolicy = 'dynamic'");
    assert_eq!(settings(&daemon), ("dynamic".into(), 2));
    assert_eq!(daemon.wait_for_cores(&job, 2).id, id);

    file.reload(&mut daemon.process, "virtual_cpus = 1");
    assert_eq!(settings(&daemon), ("dyn-aff-delay".into(), 1));
    assert_ne!(daemon.wait_for_cores(&job, 1).id, id);
    job.wait_for_progress();
    job.finish();
}

#[test]
fn bad_file_changes_nothing_and_the_log_gives_its_line() {
    let file = File::new("policy = 'dyn-aff'\nvirtual_cpus = 2");
    let mut daemon = file.daemon("");
    for (fault, cause) in [
        ("grase = '1ms'", "did you mean `grace`"),
        ("cpus = '60000'", "CPU 60000 is not available"),
        ("version = 2", "upgrade minosd"),
    ] {
        let line = file.reload(&mut daemon.process, &format!("policy = 'dynamic'\n{fault}"));
        assert!(line.contains("line 2: ") && line.contains(cause), "{line}");
        assert_eq!(settings(&daemon), ("dyn-aff".into(), 2));
    }
    fs::remove_file(file.path()).unwrap();
    daemon.process.signal(Signal::SIGHUP);
    wait_until("it fails", || {
        daemon.process.stderr().contains("cannot read it")
    });
    assert_eq!(settings(&daemon), ("dyn-aff".into(), 2));
}

#[test]
fn lowered_limit_refuses_newcomers_and_keeps_those_present() {
    let file = File::new("");
    let mut daemon = file.daemon("--virtual-cpus 1");
    let socket = daemon.socket().to_owned();
    let apply = || mock::apply(&socket, &allowed());
    let _jobs = [(); 2].map(|()| apply().unwrap());
    for (key, subject) in [("jobs", "the daemon"), ("jobs_per_user", "user")] {
        file.reload(&mut daemon.process, &format!("[limits]\n{key} = 1"));
        let Err(ClientError::Refused(why)) = apply() else {
            panic!("{key} was exceeded")
        };
        assert!(
            why.starts_with(subject) && why.contains("limit of 1 jobs"),
            "{why}"
        );
        assert_eq!(daemon.status().jobs.len(), 2);
    }
    file.reload(&mut daemon.process, "");
    apply().unwrap();
}

#[test]
fn check_reads_the_default_file_if_there_is_one_and_starts_nothing() {
    let file = File::new("policy = 'Dynamic'");
    let check = || file.launch(&[], &["--check-config"]);
    let policy = || {
        let mut check = check();
        check.succeed();
        assert_eq!(check.read_line(), "version = 1");
        check.read_line()
    };
    assert_eq!(policy(), "policy = \"dynamic\"");

    file.write("\ncpus = '60000'");
    let place = format!("error: {}, line 2: ", file.path().display());
    for exit in [check().wait(), file.launch(&[], &[]).wait()] {
        assert_eq!(exit.status.code(), Some(1));
        assert!(exit.stderr.starts_with(&place), "{exit:?}");
        assert!(exit.stderr.contains("\nhelp: write cpus = "), "{exit:?}");
    }

    fs::remove_file(file.path()).unwrap();
    assert_eq!(policy(), "policy = \"dyn-aff-delay\"");
    assert!(!file.0.path().exists());
}

#[test]
fn endless_file_is_refused() {
    let exit = File::new("").launch(&[], &["--config", "/dev/zero"]).wait();
    assert!(exit.stderr.contains("larger than 1 MiB"), "{exit:?}");
}

#[test]
fn jobs_and_their_accounts_survive_every_switch_of_policy() {
    let daemon = minosd("--virtual-cpus 3");
    let mut jobs = ["checked 1", "checked 2"].map(|role| daemon.job(role));
    let mut accounts = jobs
        .each_ref()
        .map(|job| daemon.wait_for_job(job, "has joined", |_| true));
    let names = Vec::from_iter(Policy::all().iter().map(|policy| policy.name()));
    for (index, from) in names.iter().enumerate() {
        // There and back again covers both orders of each pair.
        for to in names[index + 1..].iter().flat_map(|to| [from, to, from]) {
            switch(&daemon, to).unwrap();
            assert_eq!(daemon.status().policy, *to);
            for (job, before) in jobs.iter().zip(&mut accounts) {
                // That policy may keep a job waiting for as long as another is busy.
                if *to != "dyn-aff-nopri" {
                    job.wait_for_progress();
                }
                let after = daemon.wait_for_job(job, "is there", |_| true);
                assert_eq!(after.id, before.id);
                assert!(after.usage.reallocations >= before.usage.reallocations);
                *before = after;
            }
        }
    }
    let Err(ClientError::Refused(why)) = switch(&daemon, "fastest") else {
        panic!("an unknown policy was taken")
    };
    assert!(why.contains("the policies are"), "{why}");
    switch(&daemon, "dynamic").unwrap();
    jobs.iter_mut().for_each(Process::finish);
}

#[test]
fn switch_moves_cores_as_the_new_policy_would_have_them() {
    let daemon = minosd("--virtual-cpus 4 --policy equipartition");
    let (hungry, resident) = (daemon.job("hungry"), daemon.job("resident"));
    assert_eq!(resident.read_line(), "computed");
    for (policy, cores) in [("dynamic", 4), ("equipartition", 2), ("adaptive", 4)] {
        switch(&daemon, policy).unwrap();
        daemon.wait_for_cores(&hungry, cores);
    }
}

#[test]
fn traced_tenures_have_rules_and_never_overlap_across_a_change_of_cores() {
    let file = File::new("virtual_cpus = 2\npolicy = 'dyn-aff'");
    let mut daemon = file.daemon("");
    let (mut trace, _) = Subscription::start(daemon.socket()).unwrap();
    let jobs = ["checked 1", "checked 2", "checked 3"].map(|role| daemon.job(role));
    let (mut free_at, mut kinds) = ([0; 3], HashSet::new());
    let mut follow_until = |is_awaited: fn(&(u32, bool)) -> bool| {
        wait_until("such a tenure has ended", || {
            let Ok(Arrival::Message(batch)) = trace.next_batch(None, None) else {
                panic!("the trace broke off")
            };
            for tenure in batch.ended {
                let last_end = std::mem::replace(&mut free_at[tenure.cpu as usize], tenure.end);
                assert!(
                    [last_end, tenure.start, tenure.end].is_sorted(),
                    "{tenure:?}"
                );
                assert!(tenure.rule.is_some(), "{tenure:?}");
                assert!(batch.jobs.iter().any(|job| job.id == tenure.job));
                kinds.insert((tenure.cpu, tenure.direct));
            }
            kinds.iter().any(is_awaited)
        });
    };
    follow_until(|&(_, direct)| direct == minos_host::futex::can_wait_either());
    file.reload(&mut daemon.process, "virtual_cpus = 3");
    // With a core for each job, no tenure need end until the jobs do.
    let is_held = |core: Option<&CoreStatus>| core.is_some_and(|it| it.job.is_some());
    wait_until("the new core is held", || {
        is_held(daemon.status().cores.get(2))
    });
    drop(jobs);
    follow_until(|&(cpu, _)| cpu == 2);
}

/// A daemon, and a stand-in for the systemd that started it.
struct Service {
    process: Process,
    notices: UnixDatagram,
    file: File,
}

impl Service {
    fn start(variable: &str) -> Self {
        let file = File::new("virtual_cpus = 1");
        let path = file.0.path().with_file_name("notify");
        let notices = UnixDatagram::bind(&path).unwrap();
        notices.set_read_timeout(Some(PATIENCE)).unwrap();
        let socket = format!("NOTIFY_SOCKET={}", path.display());
        Self {
            process: file.launch(&[&socket, variable], &[]),
            notices,
            file,
        }
    }

    #[track_caller]
    fn expect(&self, start: &str) {
        let mut buffer = [0; 4096];
        let length = self.notices.recv(&mut buffer).unwrap();
        let notice = String::from_utf8_lossy(&buffer[..length]);
        assert!(notice.starts_with(start), "{notice:?} for {start:?}");
    }
}

#[test]
fn service_manager_hears_of_the_start_each_reload_and_the_stop() {
    let mut service = Service::start("WATCHDOG_USEC=");
    service.expect("READY=1\nSTATUS=Using /");
    socket::status(service.file.0.path()).unwrap();
    for (text, status) in [("nonsense", "The last reload failed: "), ("", "Using ")] {
        service.file.reload(&mut service.process, text);
        service.expect("RELOADING=1\nMONOTONIC_USEC=");
        service.expect(&format!("READY=1\nSTATUS={status}"));
    }
    service.process.signal(Signal::SIGTERM);
    service.expect("STOPPING=1\n");
    service.process.succeed();
}

#[test]
fn idle_daemon_feeds_the_watchdog() {
    let service = Service::start("WATCHDOG_USEC=20000");
    service.expect("READY=1\n");
    (0..3).for_each(|_| service.expect("WATCHDOG=1\n"));
}
