//! Starting the user's own daemon when there is none.

use std::fs::{self, File, TryLockError};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{self, Read, Seek};
use std::os::fd::AsFd;
use std::os::unix::fs::OpenOptionsExt;
use std::os::unix::process::CommandExt;
use std::path::{self, Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};
use std::{env, thread};

use minos_host::{CpuSet, Tid, affinity};
use minos_protocol::socket::{self, SOCKET_VARIABLE, TEST_ROOT_VARIABLE};
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::socket::UnixAddr;

use crate::{cache, detach};

/// The name under which this executable is run to be the daemon.
pub const DAEMON_NAME: &str = "minosd";

const VARIABLE: &str = "MINOS_AUTOSTART";
const IDLE_TIME: &str = "5m";

/// The daemon outlives the command, so it gets nothing else of the command's environment.
const KEPT_VARIABLES: [&str; 3] = ["HOME", "XDG_CONFIG_HOME", TEST_ROOT_VARIABLE];

/// How long a command waits for the daemon to listen. It joins later if that comes later.
const PATIENCE: Duration = Duration::from_secs(3);
const PAUSE: Duration = Duration::from_micros(500);

/// A longer log is emptied when the next daemon starts.
const LOG_BYTES: u64 = 1 << 20;

/// Whether `minos run` would start a daemon if it found none.
pub fn starts_daemon() -> bool {
    let value = env::var(VARIABLE).unwrap_or_default().to_ascii_lowercase();
    socket::overridden_path().is_none_or(|it| is_cpusets(&it))
        && !["0", "false", "no", "off"].contains(&value.trim())
}

/// Whether Minos chose this socket, and not the user. A batch job may inherit it from another host.
fn is_cpusets(socket: &Path) -> bool {
    let name = socket.file_name().and_then(|it| it.to_str());
    let hash = name.and_then(|it| it.strip_prefix("cpuset-")?.strip_suffix(".sock"));
    hash.is_some_and(|it| it.len() == 16 && u64::from_str_radix(it, 16).is_ok())
}

/// Where `minos run` would have a daemon listen.
///
/// One that starts within a cpuset, as in a batch job, cannot leave it. It gets a socket of its own,
/// or it would hold the user's other jobs to the same CPUs.
pub fn own_socket() -> PathBuf {
    let usual = socket::listening_path(false);
    match socket::overridden_path() {
        Some(_) => usual,
        None => socket_for(usual, &reachable_cpus(), &machine_cpus()),
    }
}

fn socket_for(usual: PathBuf, reachable: &CpuSet, machine: &CpuSet) -> PathBuf {
    if machine.is_subset(reachable) {
        return usual;
    }
    // A list of scattered CPUs would not fit a socket's path.
    let mut hasher = DefaultHasher::new();
    reachable.to_string().hash(&mut hasher);
    usual.with_file_name(format!("cpuset-{:016x}.sock", hasher.finish()))
}

/// Those of the first process, which leave out isolated CPUs and any beyond a container's.
fn machine_cpus() -> CpuSet {
    affinity::get(Tid(1)).unwrap_or_default()
}

/// The CPUs that this thread would have, were it not for `taskset`.
fn reachable_cpus() -> CpuSet {
    let (allowed, machine) = (affinity::allowed().unwrap_or_default(), machine_cpus());
    if machine.is_subset(&allowed) {
        return allowed;
    }
    // The kernel cuts a mask down to the cpuset.
    let _ = affinity::set(
        Tid::current(),
        &machine.iter().chain(allowed.iter()).collect(),
    );
    let reachable = affinity::allowed().unwrap_or_default();
    let _ = affinity::set(Tid::current(), &allowed);
    reachable
}

/// Makes `socket` the daemon's for this process and for all that it starts, wherever they go.
pub(crate) fn use_socket(socket: &Path) -> io::Result<()> {
    let absolute = path::absolute(socket).ok();
    let absolute = absolute.filter(|it| UnixAddr::new(it).is_ok());
    let socket = absolute.as_deref().unwrap_or(socket);
    detach::set_variable(SOCKET_VARIABLE, Some(socket.as_os_str()))
}

/// Returns when the user's daemon listens, whoever has started it. It needs [`starts_daemon`].
pub(crate) fn start() -> io::Result<()> {
    if socket::overridden_path().is_some() {
        detach::set_variable(SOCKET_VARIABLE, None)?;
        if socket::is_listening(&socket::default_path()) {
            return Ok(());
        }
    }
    let socket = own_socket();
    cache::make_own(socket.parent().unwrap_or(Path::new(".")))?;
    if socket != socket::listening_path(false) {
        use_socket(&socket)?;
    }
    let path = socket.with_extension("log");
    // Locks belong to an open file, so the daemon gets the log by another.
    let lock = open_log(&path)?;
    let deadline = Instant::now() + PATIENCE;
    while !socket::is_listening(&socket) {
        match lock.try_lock() {
            Ok(()) if socket::is_listening(&socket) => break,
            Ok(()) => return launch(&socket, &path, deadline),
            Err(TryLockError::WouldBlock) if Instant::now() < deadline => thread::sleep(4 * PAUSE),
            Err(TryLockError::WouldBlock) => return Err(too_slow(&path)),
            Err(TryLockError::Error(error)) => return Err(error),
        }
    }
    Ok(())
}

fn open_log(path: &Path) -> io::Result<File> {
    let mut options = File::options();
    options.read(true).append(true).create(true).mode(0o600);
    let named = |error| io::Error::other(format!("{}: {error}", path.display()));
    options.open(path).map_err(named)
}

fn launch(socket: &Path, log_path: &Path, deadline: Instant) -> io::Result<()> {
    if fs::metadata(log_path)?.len() > LOG_BYTES {
        File::create(log_path)?;
    }
    let mut log = open_log(log_path)?;
    let earlier = log.metadata()?.len();
    // The daemon writes nothing here, so the pipe only tells of its end.
    let (end, output) = io::pipe()?;
    let (allowed, own) = (affinity::allowed()?, Tid::current());
    affinity::set(own, &reachable_cpus())?;
    let spawned = detach::spawn(command(socket), output.into(), open_log(log_path)?.into());
    affinity::set(own, &allowed)?;
    spawned?;

    let mut has_ended = false;
    while !socket::is_listening(socket) {
        if has_ended {
            let mut said = Vec::new();
            log.seek(io::SeekFrom::Start(earlier))?;
            log.take(4096).read_to_end(&mut said)?;
            return Err(last_words(&String::from_utf8_lossy(&said), log_path));
        }
        if Instant::now() > deadline {
            return Err(too_slow(log_path));
        }
        let mut end = [PollFd::new(end.as_fd(), PollFlags::POLLIN)];
        has_ended = ppoll(&mut end, Some(PAUSE.into()), None) == Ok(1);
    }
    Ok(())
}

fn command(socket: &Path) -> Command {
    // This leads to the program even if an upgrade has replaced its file.
    let mut command = Command::new("/proc/self/exe");
    let kept = KEPT_VARIABLES.map(|name| Some((name, env::var_os(name)?)));
    command.env_clear().envs(kept.into_iter().flatten());
    command.arg0(DAEMON_NAME);
    command.args(["--exit-when-idle", IDLE_TIME, "--socket"]);
    command.arg(socket);
    command
}

fn too_slow(log: &Path) -> io::Error {
    let seconds = PATIENCE.as_secs();
    io::Error::other(format!(
        "it is not ready after {seconds}s; see {}",
        log.display()
    ))
}

/// The daemon's error and its way out, in one line.
fn last_words(said: &str, log: &Path) -> io::Error {
    let words = said
        .lines()
        .filter_map(|line| (line.strip_prefix("error: ")).or_else(|| line.strip_prefix("help: ")));
    match Vec::from_iter(words).join("; ") {
        words if words.is_empty() => io::Error::other(format!("it ended; see {}", log.display())),
        words => io::Error::other(words),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_cpuset_has_a_socket_of_its_own() {
        let usual = PathBuf::from("/tmp/minos-4294967294/minosd.sock");
        let machine = "0-1023".parse().unwrap();
        let socket = |cpus: &str| socket_for(usual.clone(), &cpus.parse().unwrap(), &machine);
        assert_eq!(socket("0-1023"), usual);
        assert_eq!(socket("0-1027"), usual);
        assert_eq!(socket("0-3"), socket("0,1,2,3"));
        assert_ne!(socket("0-3"), socket("4-7"));
        let scattered = Vec::from_iter((0..1024).step_by(2).map(|it| it.to_string())).join(",");
        assert!(is_cpusets(&socket(&scattered)) && !is_cpusets(&usual));
        assert!(UnixAddr::new(&socket(&scattered)).is_ok());
    }
}
