//! Recording programs that link libminos, by sampling their demand.
//!
//! This stands in for the daemon, and gives each job all the cores for good. They are virtual, and
//! the job's workers take turns on the real CPUs. So the job runs much as it would on that many
//! cores, only slower, and CPU time that it uses while it demands N cores is work that N share.

use std::collections::BTreeMap;
use std::io::{self, BufRead, BufReader, Read};
use std::mem;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::Path;
use std::time::Duration;

use minos_host::{Cpu, Pid, Tid, affinity, clock, descriptors, process};
use minos_protocol::message::{self, Join, MAX_REQUEST_BYTES, Reply, Request, Welcome};
use minos_protocol::{Belfry, Board, Region, Shape, socket};
use nix::sys::eventfd::{EfdFlags, EventFd};
use nix::time::{ClockId, clock_getcpuclockid};

use super::levels::Levels;
use super::strands::{SLEEP_NS, Strands};

/// Between samples.
pub(super) const PERIOD: Duration = Duration::from_micros(100);

/// How long a client may take to say what it wants.
const PATIENCE: Duration = Duration::from_secs(1);

pub(super) struct Sampler {
    cores: usize,
    listener: UnixListener,
    board: (Board, OwnedFd),
    /// The real ones, of which there is at least one.
    cpus: Vec<Cpu>,
    processes: BTreeMap<Pid, Process>,
    /// Those of a `minos run` within the command, which only need to be kept waiting.
    supervisors: Vec<Job>,
    /// How many processes have joined.
    pub joined: usize,
    /// Their CPU time.
    pub work_ns: u64,
}

struct Process {
    jobs: Vec<Job>,
    clock: ClockId,
    levels: Levels,
    /// Its CPU clock, which moves only at a tick or a switch of threads.
    used: u64,
    /// Each demand since that last moved, and for how long.
    demands: Vec<(u32, u64)>,
    /// The last sample's time and demand.
    last: (u64, u32),
    /// When the present phase began, and when it last did any work.
    began: u64,
    worked: u64,
}

/// One runtime.
struct Job {
    stream: UnixStream,
    region: Region,
}

impl Sampler {
    pub fn listen(socket: &Path, cores: usize) -> io::Result<Self> {
        let (listener, board) = (UnixListener::bind(socket)?, Board::create()?);
        listener.set_nonblocking(true)?;
        // A worker with no work then sleeps at once, and is no longer part of the demand.
        board.0.set_asking(1);
        Ok(Self {
            cores,
            listener,
            board,
            cpus: affinity::allowed()?.iter().collect(),
            processes: BTreeMap::new(),
            supervisors: Vec::new(),
            joined: 0,
            work_ns: 0,
        })
    }

    /// Readable when it is time to [`Self::admit`].
    pub fn door(&self) -> BorrowedFd<'_> {
        self.listener.as_fd()
    }

    /// Whether [`Self::sample`] is due every [`PERIOD`].
    pub fn is_busy(&self) -> bool {
        !self.processes.is_empty()
    }

    pub fn has(&self, process: Pid) -> bool {
        self.processes.contains_key(&process)
    }

    /// A client that is turned away goes on alone, and its work counts as unseen.
    pub fn admit(&mut self) {
        self.supervisors.retain(Job::is_connected);
        while let Ok((stream, _)) = self.listener.accept() {
            let _ = self.answer(stream);
        }
    }

    fn answer(&mut self, stream: UnixStream) -> io::Result<()> {
        stream.set_read_timeout(Some(PATIENCE))?;
        let mut line = Vec::new();
        BufReader::new((&stream).take(MAX_REQUEST_BYTES as u64)).read_until(b'\n', &mut line)?;
        let (Ok(Request::Join(join)), Some(pid)) = (message::decode(&line), socket::peer(&stream))
        else {
            let reason = "this command is being recorded, and has no daemon".into();
            let refusal = message::encode(&Reply::Refused { reason });
            return descriptors::send(&stream, &refusal, &[]).map(drop);
        };
        if join.is_supervised {
            let job = self.welcome(stream, &join)?;
            self.supervisors.push(job);
            return Ok(());
        }
        if !self.has(pid) {
            let process = Process::new(pid, self.cores)?;
            self.confine(pid);
            self.joined += 1;
            self.processes.insert(pid, process);
        }
        let job = self.welcome(stream, &join)?;
        (self.processes.entry(pid)).and_modify(|it| it.jobs.push(job));
        Ok(())
    }

    /// Keeps the program's own threads, and so its serial work, off the CPU that this one samples
    /// from, if there is another. The runtime's workers start later, and have all the CPUs.
    fn confine(&self, pid: Pid) {
        let (own, others) = (self.cpus[0], &self.cpus[1..]);
        let cpu = others.get(self.joined % others.len().max(1));
        let _ = affinity::pin(Tid::current(), own);
        for thread in process::threads(pid).unwrap_or_default() {
            let _ = affinity::pin(thread, *cpu.unwrap_or(&own));
        }
    }

    fn welcome(&self, stream: UnixStream, join: &Join) -> io::Result<Job> {
        let shape = Shape::for_cores(self.cores);
        let (region, region_fd) = Region::create(shape)?;
        let most = join.max_cores.map_or(usize::MAX, |it| it.get() as usize);
        (region.cores().take(most)).for_each(|(_, slot)| slot.word().grant(None));
        let welcome = Welcome {
            id: self.joined as u64,
            shape,
            cpus: (0..self.cores as u32).collect(),
            virtual_cpus: true,
            max_cores: most.min(self.cores) as u32,
            bells: Belfry::bells_for(1, shape),
            first_bell: Belfry::first_bell(0, shape).0,
        };
        let belfry = Belfry::create(welcome.bells)?;
        let doorbell = EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK)?;
        let parts = [
            region_fd.as_fd(),
            self.board.1.as_fd(),
            belfry.as_fd(),
            doorbell.as_fd(),
        ];
        descriptors::send(&stream, &message::encode(&Reply::Welcome(welcome)), &parts)?;
        stream.set_nonblocking(true)?;
        Ok(Job { stream, region })
    }

    pub fn sample(&mut self, strands: &mut Strands) {
        self.board.0.beat();
        self.processes.retain(|&pid, process| {
            let before = process.used;
            let is_alive = process.sample(pid, strands);
            self.work_ns += process.used - before;
            if !is_alive {
                process.end_phase(pid, strands);
            }
            is_alive
        });
    }

    /// The command has ended.
    pub fn finish(&mut self, strands: &mut Strands) {
        self.sample(strands);
        for (pid, mut process) in mem::take(&mut self.processes) {
            process.end_phase(pid, strands);
        }
    }
}

impl Process {
    fn new(pid: Pid, cores: usize) -> io::Result<Self> {
        let clock = clock_getcpuclockid(nix::unistd::Pid::from_raw(pid.0))?;
        let so_far = Duration::from(clock.now()?).as_nanos() as u64;
        let now = clock::now();
        Ok(Self {
            jobs: Vec::new(),
            clock,
            levels: Levels::new(cores),
            used: 0,
            demands: Vec::new(),
            last: (now, 1),
            began: now.saturating_sub(so_far),
            worked: now,
        })
    }

    /// False once the process has gone.
    fn sample(&mut self, pid: Pid, strands: &mut Strands) -> bool {
        let Ok(used) = self.clock.now().map(Duration::from) else {
            return false;
        };
        let now = clock::now();
        self.note_demand(now);
        let work = (used.as_nanos() as u64).saturating_sub(self.used);
        if work == 0 {
            return true;
        }
        if now.saturating_sub(work) > self.worked + SLEEP_NS && self.used > 0 {
            self.end_phase(pid, strands);
            self.began = now - work;
        }
        self.jobs.retain(Job::is_connected);
        let elapsed: u64 = self.demands.iter().map(|it| it.1).sum();
        for (demand, time) in self.demands.drain(..) {
            let share = work as f64 * time as f64 / elapsed as f64;
            if let Some(phase) = self.levels.add(demand.into(), share) {
                strands.add(pid.0, mem::replace(&mut self.began, now)..now, phase);
            }
        }
        (self.used, self.worked) = (self.used + work, now);
        true
    }

    fn note_demand(&mut self, now: u64) {
        let regions = self.jobs.iter().map(|it| &it.region);
        let demands = regions.map(|it| it.demand().observe_without_rings());
        let demand = demands.fold(0, u32::saturating_add);
        let (then, before) = mem::replace(&mut self.last, (now, demand));
        // A sample is late when many workers are in its way, so the higher demand is the likelier.
        let is_late = now - then > 4 * PERIOD.as_nanos() as u64;
        let demand = if is_late { demand.max(before) } else { demand };
        match self.demands.last_mut() {
            Some((last, time)) if *last == demand => *time += now - then,
            _ => self.demands.push((demand, (now - then).max(1))),
        }
    }

    fn end_phase(&mut self, pid: Pid, strands: &mut Strands) {
        if let Some(phase) = self.levels.finish() {
            strands.add(pid.0, self.began..self.worked, phase);
        }
    }
}

impl Job {
    /// A job writes nothing after it has joined.
    fn is_connected(&self) -> bool {
        ((&self.stream).read(&mut [0])).is_err_and(|it| it.kind() == io::ErrorKind::WouldBlock)
    }
}
