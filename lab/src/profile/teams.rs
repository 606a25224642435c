//! Recording OpenMP programs, whose runtime reports each round from barrier to barrier.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::fs;
use std::io::{self, Read};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::UnixListener;
use std::path::Path;
use std::time::Duration;

use minos_host::{Pid, Tid, process};
use minos_protocol::recording::Batch;
use minos_protocol::socket;

use super::phase;
use super::strands::Strands;

/// How long a process may stand still in the middle of a batch.
const PATIENCE: Duration = Duration::from_secs(10);
const MOST_BYTES: u64 = 64 << 20;

pub(super) struct Collector {
    listener: UnixListener,
    processes: BTreeMap<Pid, Process>,
    /// How many processes have reported.
    pub reported: usize,
    /// Their CPU time, with their runtimes' waits and the cost of recording.
    pub used_ns: u64,
    /// The part of that which is in their rounds.
    pub work_ns: u64,
    /// The part which other threads used in processes that have ended.
    other_threads_ns: u64,
}

#[derive(Default)]
struct Process {
    leaders: HashSet<Tid>,
    /// The CPU time of each thread that is in no team, when it was last seen.
    others: HashMap<Tid, u64>,
}

impl Collector {
    pub fn listen(socket: &Path) -> io::Result<Self> {
        let listener = UnixListener::bind(socket)?;
        listener.set_nonblocking(true)?;
        Ok(Self {
            listener,
            processes: BTreeMap::new(),
            reported: 0,
            used_ns: 0,
            work_ns: 0,
            other_threads_ns: 0,
        })
    }

    /// Readable when it is time to [`Self::collect`].
    pub fn door(&self) -> BorrowedFd<'_> {
        self.listener.as_fd()
    }

    /// Takes one batch, unless its process `is_sampled` as a linked one. False if none was waiting.
    pub fn collect(&mut self, strands: &mut Strands, is_sampled: impl Fn(Pid) -> bool) -> bool {
        let Ok((stream, _)) = self.listener.accept() else {
            return false;
        };
        let mut line = Vec::new();
        let _ = stream.set_read_timeout(Some(PATIENCE));
        let _ = (&stream).take(MOST_BYTES).read_to_end(&mut line);
        let pid = socket::peer(&stream).filter(|&it| !is_sampled(it));
        // The work of a batch that is cut short counts as unseen.
        if let (Ok(batch), Some(pid)) = (serde_json::from_slice(&line), pid) {
            self.add(pid, batch, strands);
        }
        true
    }

    fn add(&mut self, pid: Pid, batch: Batch, strands: &mut Strands) {
        let process = self.processes.entry(pid).or_insert_with(|| {
            self.reported += 1;
            Process::default()
        });
        process.leaders.insert(Tid(batch.thread));
        process.others.remove(&Tid(batch.thread));
        self.used_ns += batch.process_ns;
        for round in batch.rounds {
            self.work_ns += round.serial_ns + round.threads_ns.iter().sum::<u64>();
            let phase = phase(round.serial_ns, round.threads_ns);
            strands.add(batch.thread, round.began..round.ended, phase);
        }
    }

    /// Notes what the threads that the runtime knows nothing of have used so far.
    pub fn look_at_other_threads(&mut self) {
        self.processes.retain(|&pid, it| {
            let Ok(threads) = process::threads(pid) else {
                self.other_threads_ns += it.others.values().sum::<u64>();
                return false;
            };
            let threads = threads.into_iter().filter(|tid| !it.leaders.contains(tid));
            (it.others).extend(threads.filter_map(|tid| Some((tid, foreign_time(pid, tid)?))));
            true
        });
    }

    /// At least this much of [`Self::used_ns`] is work that no round has.
    pub fn other_threads_ns(&self) -> u64 {
        let living = self.processes.values().flat_map(|it| it.others.values());
        self.other_threads_ns + living.sum::<u64>()
    }
}

/// The CPU time of a thread, unless it is one of the runtime's.
fn foreign_time(pid: Pid, thread: Tid) -> Option<u64> {
    let (name, _) = process::name_and_state(pid, thread).ok()?;
    if name.starts_with("minos-") {
        return None;
    }
    let fields = fs::read_to_string(format!("/proc/{pid}/task/{thread}/schedstat")).ok()?;
    fields.split_whitespace().next()?.parse().ok()
}
