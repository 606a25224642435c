//! Several users, none of them root.

use std::fs::{self, Permissions};
use std::os::unix::fs::{PermissionsExt, chown};
use std::os::unix::net::UnixStream;
use std::path::Path;

use minos_protocol::status::Status;
use minos_tests::{Process, procfs, wait_for, wait_until};

use crate::machine::Machine;
use crate::pinning::{check_eviction, status, wait_for_pins, wait_until_on};
use crate::{cpus, start_under};

const SERVICE: u32 = 900;
const FIRST: u32 = 1001;
const SECOND: u32 = 1002;

const SHARED_SOCKET: &str = "/run/minos/minosd.sock";

fn as_user(user: u32) -> String {
    format!("/usr/bin/setpriv --reuid {user} --regid {user} --clear-groups")
}

/// Starts a job that is told nothing of any daemon.
fn start_plainly(user: u32, role: &str) -> Process {
    let wrapper = format!("-u MINOS_SOCKET {}", as_user(user));
    start_under(&wrapper, Path::new(""), role)
}

/// Gives `user` the folder of `socket`, which everybody may enter.
fn make_folder(socket: &Path, user: u32) {
    let folder = socket.parent().unwrap();
    fs::create_dir_all(folder).unwrap();
    chown(folder, Some(user), Some(user)).unwrap();
}

/// Starts the host's daemon as a service manager would, with CAP_SYS_NICE alone.
fn start_shared(options: &str) -> Process {
    make_folder(Path::new(SHARED_SOCKET), SERVICE);
    let wrapper = format!(
        "-u MINOS_SOCKET {} --inh-caps +sys_nice --ambient-caps +sys_nice",
        as_user(SERVICE)
    );
    let role = format!("minosd --shared {options}");
    let daemon = start_under(&wrapper, Path::new(""), &role);
    status(Path::new(SHARED_SOCKET));
    let facts = fs::read_to_string(format!("/proc/{}/status", daemon.pid())).unwrap();
    assert!(facts.contains("CapPrm:\t0000000000800000\n"), "{facts}");
    assert!(facts.contains(&format!("Uid:\t{SERVICE}\t")), "{facts}");
    daemon
}

/// Starts a daemon of the first user's, with no file mode in anybody's way.
fn start_reachable(socket: &Path, role: &str) -> Process {
    make_folder(socket, FIRST);
    let daemon = start_under(&as_user(FIRST), socket, role);
    wait_until("it listens", || UnixStream::connect(socket).is_ok());
    fs::set_permissions(socket, Permissions::from_mode(0o666)).unwrap();
    daemon
}

/// Checks that a job of the second user's gives `reason`, and does its work unpinned.
#[track_caller]
fn check_runs_alone(socket: &Path, reason: &str) {
    let mut job = start_under(&as_user(SECOND), socket, "holding");
    wait_for("it says why", || job.stderr(), |it| it.contains(reason));
    job.wait_for_progress();
    let tasks = procfs::tasks(job.pid());
    assert!(tasks.iter().all(|it| it.cpus == cpus("0-15")), "{tasks:?}");
    job.finish();
}

#[test]
fn user_with_many_jobs_gets_no_more_than_user_with_one() {
    let _machine = Machine::take();
    // Four jobs on all 16 CPUs are more than the emulator can keep up with.
    let _daemon = start_shared("--cpus 5-10");
    let socket = Path::new(SHARED_SOCKET);
    let many = [(); 3].map(|()| {
        let job = start_plainly(FIRST, "holding");
        job.wait_for_progress();
        job
    });
    let mut pids = Vec::from_iter(many.iter().map(Process::pid));
    wait_for_pins(socket, &pids, "one user has every core", |held| {
        held.iter().all(|it| it.len() == 2)
    });
    let one = start_plainly(SECOND, "holding");
    pids.push(one.pid());
    wait_for_pins(socket, &pids, "each user has half", |held| {
        held.iter().map(|it| it.len()).eq([1, 1, 1, 3])
    });

    // It must last. Shares by job would leave the second user a quarter.
    let core_seconds = |status: &Status| {
        let (mut own, mut all) = (0.0, 0.0);
        for job in &status.jobs {
            let held = job.usage.work_s + job.usage.waste_s;
            all += held;
            own += if job.pid == one.pid().0 { held } else { 0.0 };
        }
        (own, all)
    };
    let look = || core_seconds(&status(socket));
    let before = look();
    let after = wait_for("time has passed", look, |it| it.1 > before.1 + 18.0);
    let share = (after.0 - before.0) / (after.1 - before.1);
    assert!((0.45..0.55).contains(&share), "the share was {share}");
}

#[test]
fn shared_daemon_needs_only_cap_sys_nice_to_evict_another_users_worker() {
    let _machine = Machine::take();
    let _daemon = start_shared("--policy equipartition --cpus 2-3");
    let mut late = start_plainly(FIRST, "stubborn");
    check_eviction(Path::new(SHARED_SOCKET), &late, late.pid(), || {
        start_plainly(SECOND, "holding")
    });
    late.finish();
}

#[test]
fn per_user_daemon_serves_its_user_and_refuses_another() {
    let _machine = Machine::take();
    // Only root can have given out a folder there, so jobs trust it and the daemon must decide.
    let socket = Path::new("/run/first/minosd.sock");
    let _daemon = start_reachable(socket, "minosd --cpus 2-3");
    check_runs_alone(socket, "the daemon refused");
    let own = start_under(&as_user(FIRST), socket, "holding");
    wait_until_on(socket, own.pid(), "2-3");
}

#[test]
fn job_refuses_another_users_socket() {
    let _machine = Machine::take();
    // Anybody can make a folder there. This daemon would take any job.
    let socket = Path::new("/tmp/first/minosd.sock");
    let _daemon = start_reachable(socket, "minosd --shared");
    check_runs_alone(socket, &format!("belongs to user {FIRST}"));
}
