//! Running a command once, and listening to its OpenMP teams and linked programs.

use std::env;
use std::fs::Permissions;
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::fs::PermissionsExt;
use std::process::{Child, Command, ExitStatus};
use std::time::{Duration, Instant};

use minos_host::{Pid, Tid, affinity, clock, process, sched};
use minos_protocol::recording::{self, Order};
use minos_protocol::socket::SOCKET_VARIABLE;
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::prctl;
use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::signal::{SigSet, SigmaskHow};
use nix::sys::time::TimeValLike;

use super::linked::{self, Sampler};
use super::recorded::{Recorded, Seen};
use super::strands::Strands;
use super::teams::Collector;
use crate::{Error, descendants};

/// Between looks at whether the command has ended, and at its other threads.
const LOOK: Duration = Duration::from_millis(20);
/// How long an interrupted command has to end, before and after it is sent SIGTERM.
const GRACE: Duration = Duration::from_secs(1);

/// These would keep a program on libgomp, and mean nothing on another machine's cores.
pub const BINDING_VARIABLES: [&str; 3] = ["OMP_PROC_BIND", "OMP_PLACES", "GOMP_CPU_AFFINITY"];

/// The idle threads of pools that are not recorded must not spin, or that would count as work.
const NO_SPINS: [(&str, &str); 3] = [
    ("GOMP_SPINCOUNT", "0"),
    ("KMP_BLOCKTIME", "0"),
    ("OPENBLAS_THREAD_TIMEOUT", "4"),
];

/// Why there is no recording.
#[derive(Debug)]
pub enum Unrecorded {
    /// The command did not start.
    Unstarted(io::Error),
    /// It failed.
    Failed(ExitStatus),
    /// The recorder did.
    Other(Error),
}

impl<E: Into<Error>> From<E> for Unrecorded {
    fn from(error: E) -> Self {
        Self::Other(error.into())
    }
}

/// Runs `command` as if it had `cores` cores, unless `stop` becomes readable first. The caller has
/// put Minos's OpenMP runtime in libgomp's place, and has no other child.
pub fn record(
    mut command: Command,
    cores: usize,
    stop: BorrowedFd<'_>,
) -> Result<Recorded, Unrecorded> {
    let folder = (tempfile::Builder::new().prefix("minos-"))
        .permissions(Permissions::from_mode(0o700))
        .tempdir()?;
    let [daemon, socket] = ["minosd.sock", "teams.sock"].map(|it| folder.path().join(it));
    let mut ears = Ears {
        sampler: Sampler::listen(&daemon, cores)?,
        collector: Collector::listen(&socket)?,
        strands: Strands::new(cores, Recorded::MOST_NUMBERS),
    };
    let order = Order {
        cores: cores as u32,
        socket,
    };
    command.env(recording::VARIABLE, order.describe());
    command.env(SOCKET_VARIABLE, daemon);
    command.env("OMP_NUM_THREADS", cores.to_string());
    command.envs(NO_SPINS);
    for name in BINDING_VARIABLES {
        command.env_remove(name);
    }

    let (allowed, used_before, start) = (affinity::allowed()?, children_ns()?, clock::now());
    prctl::set_child_subreaper(true).map_err(io::Error::from)?;
    let mut child = spawn(&mut command)?;
    sched::request_short_slice();
    let outcome = ears.listen(&mut child, stop);
    let end = clock::now();
    affinity::set(Tid::current(), &allowed)?;
    let status = outcome.inspect_err(|_| end_tree(&mut child))?;
    if !status.success() {
        return Err(Unrecorded::Failed(status));
    }

    let Ears {
        sampler,
        collector,
        strands,
    } = ears;
    let covered = sampler.work_ns + collector.used_ns;
    let unseen = children_ns()?.saturating_sub(used_before + covered);
    let seconds = |nanos: u64| nanos as f64 / 1e9;
    let seen = Seen {
        host_cores: allowed.len(),
        elapsed_s: seconds(end - start),
        openmp_processes: collector.reported,
        openmp_s: seconds(collector.work_ns),
        linked_processes: sampler.joined,
        linked_s: seconds(sampler.work_ns),
        other_processes_s: seconds(unseen),
        other_threads_s: seconds(collector.other_threads_ns()),
    };
    let words = [command.get_program()]
        .into_iter()
        .chain(command.get_args());
    let words = words.map(|it| it.to_string_lossy().into()).collect();
    let directory = env::current_dir().unwrap_or_default();
    let sums = strands.finish(start..end, unseen);
    Ok(Recorded::new(words, &directory, cores, seen, sums))
}

/// The command must not inherit the signals that the caller holds back.
fn spawn(command: &mut Command) -> Result<Child, Unrecorded> {
    let held = SigSet::empty().thread_swap_mask(SigmaskHow::SIG_SETMASK);
    let child = command.spawn();
    (held.and_then(|it| it.thread_set_mask())).map_err(io::Error::from)?;
    child.map_err(Unrecorded::Unstarted)
}

/// The CPU time of this process's children that have ended, with that of theirs.
fn children_ns() -> io::Result<u64> {
    let usage = getrusage(UsageWho::RUSAGE_CHILDREN)?;
    Ok((usage.user_time() + usage.system_time()).num_nanoseconds() as u64)
}

struct Ears {
    sampler: Sampler,
    collector: Collector,
    strands: Strands,
}

impl Ears {
    fn listen(&mut self, child: &mut Child, stop: BorrowedFd<'_>) -> Result<ExitStatus, Error> {
        let end = process::pidfd(Pid(child.id().cast_signed())).ok();
        let mut last_look = Instant::now();
        loop {
            let doors = [stop, self.sampler.door(), self.collector.door()];
            let sources = doors.into_iter().chain(end.as_ref().map(AsFd::as_fd));
            let mut sources = Vec::from_iter(sources.map(|it| PollFd::new(it, PollFlags::POLLIN)));
            let pause = match self.sampler.is_busy() {
                true => linked::PERIOD,
                false => LOOK,
            };
            match ppoll(&mut sources, Some(pause.into()), None) {
                Ok(_) | Err(Errno::EINTR) => {}
                Err(errno) => return Err(io::Error::from(errno).into()),
            }
            let is_ready = |at: usize| sources.get(at).and_then(PollFd::any) == Some(true);
            let [is_stopped, has_job, has_batch, has_ended] = [0, 1, 2, 3].map(is_ready);
            if is_stopped {
                return Err(Error::Interrupted);
            }
            if has_job {
                self.sampler.admit();
            }
            self.sampler.sample(&mut self.strands);
            if has_batch {
                self.collect();
            }
            if has_ended || last_look.elapsed() >= LOOK {
                self.collector.look_at_other_threads();
                descendants::reap_orphans(Some(child));
                last_look = Instant::now();
                if let Some(status) = child.try_wait()? {
                    self.finish();
                    return Ok(status);
                }
            }
        }
    }

    fn collect(&mut self) -> bool {
        (self.collector).collect(&mut self.strands, |it| self.sampler.has(it))
    }

    fn finish(&mut self) {
        // What the command has left running could go on reporting for ever.
        let start = Instant::now();
        while self.collect() && start.elapsed() < GRACE {}
        self.sampler.finish(&mut self.strands);
    }
}

/// Ends an interrupted command. After Ctrl-C it has had the signal too, and may be tidying up.
fn end_tree(child: &mut Child) {
    let start = Instant::now();
    while start.elapsed() < GRACE && matches!(child.try_wait(), Ok(None)) {
        std::thread::sleep(LOOK);
    }
    descendants::end_all(None, GRACE, 10 * GRACE, || ());
}
