//! Whether a job that is started here would find a daemon, and be served well by it.

use std::fs;
use std::io::ErrorKind;
use std::num::NonZeroU32;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::Path;
use std::time::Duration;

use minos_host::process::{self, State};
use minos_host::{Cpu, CpuSet, Pid, Tid, affinity};
use minos_protocol::message::{DecodeError, Join, Reply, Request};
use minos_protocol::socket::{self, Call, ClientError};
use minos_protocol::status::Status;
use nix::sys::socket::{UnixAddr, getsockopt, sockopt};
use nix::unistd::{AccessFlags, access, geteuid};

use super::{Check, Outcome};
use crate::status::{Socket, headline};

const PATIENCE: Duration = Duration::from_secs(3);
const RELEASE: &str = env!("CARGO_PKG_VERSION");
const ELSEWHERE: &str = "set MINOS_SOCKET to another path, for the daemon and its jobs";

/// Who listens on the socket, according to the kernel.
#[derive(Clone, Copy)]
struct Peer {
    /// None if it is outside this PID namespace.
    pid: Option<Pid>,
    user: u32,
}

pub fn checks(socket: &Socket) -> Vec<Check> {
    let path = socket.path();
    let (status, peer) = match ask(&path) {
        Ok(answer) => answer,
        Err(outcome) => return vec![outcome.named("daemon")],
    };
    let allowed = affinity::allowed().unwrap_or_default();
    let process = peer
        .pid
        .map_or(String::new(), |pid| format!("process {pid} of "));
    let (place, summary) = (path.display(), headline(&status));
    let found = format!("{process}user {} on {place}; {summary}", peer.user);
    let mut checks = vec![
        Outcome::ok(found).named("daemon"),
        release(&status).named("version"),
        join(&path, &allowed).named("join"),
        pinning(&status, peer.user, geteuid().as_raw()).named("pinning"),
    ];
    checks.extend(coverage(&status, &allowed).map(|it| it.named("cores")));
    checks.push(handoffs(&status).named("handoffs"));
    let shared = socket::listening_path(true);
    if socket.given().is_none() && shared != path && socket::status(&shared).is_ok() {
        let finding = format!(
            "a shared daemon on {} hands out cores too",
            shared.display()
        );
        checks.push(Outcome::warning(finding, "end your own with `minos stop`").named("rival"));
    }
    checks
}

fn ask(path: &Path) -> Result<(Status, Peer), Outcome> {
    let call = Call::start(path, &Request::Status).map_err(|it| diagnose(it, path, None))?;
    let peer = getsockopt(&call, sockopt::PeerCredentials)
        .map_err(|errno| diagnose(ClientError::Io(errno.into()), path, None))?;
    let peer = Peer {
        pid: socket::peer(&call),
        user: peer.uid(),
    };
    match call.finish(PATIENCE).map(|answer| answer.reply) {
        Ok(Reply::Status(status)) => Ok((status, peer)),
        Ok(_) => Err(diagnose(ClientError::Unexpected, path, peer.pid)),
        Err(error) => Err(diagnose(error, path, peer.pid)),
    }
}

fn diagnose(error: ClientError, path: &Path, listener: Option<Pid>) -> Outcome {
    let place = path.display();
    let upgrade = "install minos and minosd from one release, and restart minosd";
    match error {
        ClientError::NoDaemon(_) => absent(path),
        ClientError::TimedOut => hung(path, listener),
        ClientError::Untrusted(owner) => Outcome::problem(
            format!("{place} belongs to user {owner}, so jobs will not trust it"),
            format!(
                "to share that daemon, put its socket in a directory that user {owner} owns, \
                 inside one that root owns, with nobody else able to write to either; or {ELSEWHERE}"
            ),
        ),
        ClientError::Decode(DecodeError::Version(_)) => Outcome::problem(error, upgrade),
        ClientError::Refused(_) => Outcome::problem(error, "do as the refusal says"),
        ClientError::Io(_) if UnixAddr::new(path).is_err() => Outcome::problem(
            format!("{place} is longer than the 107 bytes that a socket's path can have"),
            ELSEWHERE,
        ),
        ClientError::Io(cause) if cause.kind() == ErrorKind::PermissionDenied => Outcome::problem(
            format!("you have no permission to connect to {place}"),
            format!(
                "have its daemon started with --shared, in a directory that you may enter; or {ELSEWHERE}"
            ),
        ),
        _ if listener.is_some() => Outcome::problem(
            format!("what listens on {place} does not answer as minosd does: {error}"),
            format!("if it is minosd, see its log; if not, {ELSEWHERE}"),
        ),
        _ => Outcome::problem(
            format!("{place}: {error}"),
            format!("correct the path, or {ELSEWHERE}"),
        ),
    }
}

/// Nothing listens. Also says what would keep a daemon from starting there.
fn absent(path: &Path) -> Outcome {
    let place = path.display();
    let start = match path == socket::listening_path(false) {
        true => "`minosd`".into(),
        false => format!("`minosd --socket {place}`"),
    };
    let is_free = fs::metadata(path).map_or(true, |it| it.file_type().is_socket())
        && obstacle(path, geteuid().as_raw()).is_none();
    if is_free && path == socket::listening_path(false) && minos_run::starts_daemon() {
        return Outcome::ok("none is running; `minos run` starts one when it is needed");
    }
    match fs::metadata(path) {
        Ok(file) if file.file_type().is_socket() => Outcome::problem(
            format!("{place} is stale: the daemon that made it has died"),
            format!("start it again, as with {start}, which replaces the socket"),
        ),
        Ok(_) => Outcome::problem(
            format!("{place} is not a socket"),
            format!("move it away, or {ELSEWHERE}"),
        ),
        Err(_) => match obstacle(path, geteuid().as_raw()) {
            Some(obstacle) => Outcome::problem(
                format!("no daemon is listening on {place}, and {obstacle}"),
                format!("start the service that owns the path, or {ELSEWHERE}"),
            ),
            None => Outcome::problem(
                format!("no daemon is listening on {place}"),
                format!("start one with {start}"),
            ),
        },
    }
}

/// Why `user`'s daemon could not make the socket.
fn obstacle(socket: &Path, user: u32) -> Option<String> {
    let socket = std::path::absolute(socket).ok()?;
    let directory = socket.parent()?;
    // The daemon makes the last directory, and no more.
    let existing = match fs::metadata(directory) {
        Ok(found) if ![0, user].contains(&found.uid()) => {
            return Some(format!("its directory belongs to user {}", found.uid()));
        }
        Ok(_) => directory,
        Err(_) => directory.parent()?,
    };
    let refusal = access(existing, AccessFlags::W_OK | AccessFlags::X_OK).err()?;
    Some(format!(
        "you cannot write to {}: {}",
        existing.display(),
        refusal.desc()
    ))
}

fn hung(path: &Path, listener: Option<Pid>) -> Outcome {
    let silent = format!("the daemon on {} does not answer", path.display());
    match listener {
        Some(pid) if process::state(pid, Tid(pid.0)).ok() == Some(State::Stopped) => {
            Outcome::problem(
                format!("{silent}: process {pid} is stopped"),
                format!("resume it with `kill -CONT {pid}`"),
            )
        }
        Some(pid) => Outcome::problem(
            format!("{silent}: process {pid} is hung or starved"),
            "restart it; its jobs carry on and join again",
        ),
        None => Outcome::problem(
            silent,
            "resume or restart it; its jobs carry on and join again",
        ),
    }
}

fn release(status: &Status) -> Outcome {
    let fix = "restart minosd if you have upgraded, or install both from one release";
    match status.daemon.release.as_str() {
        RELEASE => Outcome::ok(format!("minos and minosd are both {RELEASE}")),
        theirs => Outcome::warning(format!("minos is {RELEASE}, but minosd is {theirs}"), fix),
    }
}

/// Joins and leaves at once. Only the daemon knows every reason that it has to refuse.
fn join(path: &Path, allowed: &CpuSet) -> Outcome {
    let mut join = Join::new("minos doctor", allowed);
    join.max_cores = Some(NonZeroU32::MIN);
    match Call::start(path, &Request::Join(join)).and_then(|call| call.finish(PATIENCE)) {
        Ok(_) => Outcome::ok("the daemon admits a job from here"),
        Err(ClientError::Refused(reason)) => Outcome::problem(
            format!("the daemon refuses a job from here: {reason}"),
            "run jobs on some of the daemon's CPUs, in its PID namespace or one below, and within its limits",
        ),
        Err(error) => diagnose(error, path, None),
    }
}

fn pinning(status: &Status, daemon_user: u32, user: u32) -> Outcome {
    if status.virtual_cpus {
        let finding = "the cores are virtual, so nothing is pinned";
        Outcome::warning(
            finding,
            "for real work, start minosd without --virtual-cpus",
        )
    } else if daemon_user == user || status.daemon.may_pin_others {
        Outcome::ok("the daemon may pin your jobs")
    } else {
        Outcome::warning(
            format!(
                "the daemon runs as user {daemon_user} without CAP_SYS_NICE, so it cannot move your workers"
            ),
            "grant it that, as with AmbientCapabilities=CAP_SYS_NICE in its unit",
        )
    }
}

fn coverage(status: &Status, allowed: &CpuSet) -> Option<Outcome> {
    if status.virtual_cpus {
        return None;
    }
    let managed = CpuSet::from_iter(status.cores.iter().map(|core| Cpu(core.cpu)));
    let unused = CpuSet::from_iter(allowed.iter().filter(|&cpu| !managed.contains(cpu)));
    Some(match unused.is_empty() {
        true => Outcome::ok("the daemon hands out every CPU that you may use"),
        false => Outcome::warning(
            format!("the daemon hands out CPUs {managed}, so your jobs will not use {unused}"),
            "unless that is meant, widen the daemon's --cpus or its cpuset",
        ),
    })
}

fn handoffs(status: &Status) -> Outcome {
    match status.daemon.hands_off_directly {
        true => Outcome::ok("cores can pass directly between jobs"),
        false => Outcome::warning(
            "the daemon has no futex_waitv, so every hand-off goes through it",
            "use Linux 5.16 or later, and allow the call in the daemon's seccomp filter",
        ),
    }
}

#[cfg(test)]
mod tests {
    use minos_protocol::status::{CoreStatus, DaemonStatus};

    use super::*;
    use crate::doctor::Verdict;

    fn status(may_pin_others: bool) -> Status {
        let core = |cpu| CoreStatus {
            cpu,
            ..CoreStatus::default()
        };
        Status {
            cores: (0..4).map(core).collect(),
            daemon: DaemonStatus {
                release: RELEASE.into(),
                may_pin_others,
                hands_off_directly: true,
            },
            ..Status::default()
        }
    }

    #[test]
    fn only_another_users_daemon_needs_the_capability() {
        assert_eq!(pinning(&status(false), 7, 7).verdict, Verdict::Ok);
        assert_eq!(pinning(&status(true), 8, 7).verdict, Verdict::Ok);
        assert!(
            pinning(&status(false), 8, 7)
                .fix
                .unwrap()
                .contains("CAP_SYS_NICE")
        );
    }

    #[test]
    fn cpus_that_the_daemon_lacks_are_named() {
        let against = |cpus: &str| coverage(&status(true), &cpus.parse().unwrap()).unwrap();
        assert_eq!(against("1-2").verdict, Verdict::Ok);
        assert!(against("2-7").finding.ends_with("will not use 4-7"));
    }

    #[test]
    fn socket_of_another_user_is_a_problem_that_names_them() {
        let outcome = diagnose(ClientError::Untrusted(1234), Path::new("/a/b"), None);
        assert_eq!(outcome.verdict, Verdict::Problem);
        assert!(
            outcome.finding.contains("user 1234") && outcome.fix.unwrap().contains("MINOS_SOCKET")
        );
    }

    #[test]
    fn directory_of_another_user_is_an_obstacle() {
        let directory = tempfile::tempdir().unwrap();
        let (socket, me) = (directory.path().join("minosd.sock"), geteuid().as_raw());
        assert_eq!(obstacle(&socket, me), None);
        // Root's directories are trusted.
        let owner = if me == 0 { 1234 } else { me };
        if std::os::unix::fs::chown(&directory, Some(owner), None).is_ok() {
            let found = obstacle(&socket, owner + 1).unwrap();
            assert!(found.ends_with(&format!("belongs to user {owner}")));
        }
    }
}
