//! The process that watches the command and speaks for it to the daemon.

mod fit;

use std::io;
use std::os::fd::{AsFd, AsRawFd, OwnedFd, RawFd};
use std::time::Duration;

use minos_host::{CpuSet, affinity, clock, process, sched};
use minos_protocol::membership::{Applicant, Heartbeat};
use minos_protocol::message::Join;
use minos_protocol::socket;
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};

use crate::confinement::Confinement;
use crate::detach;
use crate::holding::Holder;
use crate::jobserver::Jobserver;
use crate::needs::{Estimator, Needs};
use crate::page::{Activity, Mask, Page, Role};
use crate::ptrace;
use crate::spinning::Gangs;
use crate::tenancy::Tenancy;
use crate::tree::{Root, Tree};
use fit::Fit;

// All in nanoseconds.
/// Between looks at the command, while some job is short of cores and while none is.
const CONTENDED_PERIOD: u64 = 4_000_000;
const CALM_PERIOD: u64 = 20_000_000;
/// Linked teams need no looking after, and each look stalls one. While only they are at work, looks
/// come a step less often.
const LINKED_PERIOD: u64 = 80_000_000;
/// The longest pause, however large the tree. The preload library gives up after twice this.
const LONGEST_PERIOD: u64 = 250_000_000;
/// A command whose needs have not changed for this long is looked at as if no job were short.
const STEADY: u64 = 100_000_000;

/// A shell in which nothing has run for this long is looked at as seldom as can be.
const DORMANT: u64 = 1_000_000_000;

/// Looking takes at most one part in this of a core.
const LOOKING_SHARE: u64 = 50;

pub(crate) struct Supervisor {
    pub root: Root,
    /// Becomes readable when the command ends. For a shell, and on a kernel without one, looks show that.
    pub end: Option<OwnedFd>,
    pub page: Page,
    pub join: Join,
    pub allowed: CpuSet,
    pub tenancy: Option<Tenancy>,
    pub jobserver: Option<Jobserver>,
    /// How many CPUs the command believes that it has.
    pub width: usize,
}

/// What the supervisor has seen and done.
struct Watch {
    tree: Tree,
    estimator: Estimator,
    confinement: Confinement,
    gangs: Gangs,
    holder: Holder,
    fit: Fit,
    build_demand: usize,
    next_look: u64,
    /// The CPU time that the last look took.
    last_cost: u64,
    /// The command's needs and processes, and since when it has had them.
    steady: ((Needs, usize), u64),
    applicant: Applicant,
    heartbeat: Heartbeat,
}

enum Wake {
    End,
    /// The daemon or the jobserver has news.
    News,
    Other,
}

impl Supervisor {
    pub fn descriptors(&self) -> Vec<RawFd> {
        let mut all = vec![self.page.fd.as_raw_fd()];
        all.extend(self.end.iter().map(AsRawFd::as_raw_fd));
        all.extend(
            self.tenancy
                .iter()
                .flat_map(|it| it.daemon.descriptors().map(|fd| fd.as_raw_fd())),
        );
        all.extend(
            self.jobserver
                .iter()
                .flat_map(|it| [it.reader.as_raw_fd(), it.writer.as_raw_fd()]),
        );
        all
    }

    /// The guardian's life: runs the supervisor, and frees the command if that cannot.
    pub fn guard(mut self, marker: &str) {
        let _ = nix::sys::prctl::set_name(c"minos-guard");
        // `pkill minos` must not get both.
        let _ = ending_signals().thread_block();
        let supervisor = detach::fork(|| self.serve(marker).expect("the guardian cleans up"));
        // Only the supervisor may keep the job alive at the daemon.
        self.tenancy = None;
        // Threads that it holds go on only if it goes on, or dies.
        if supervisor.is_ok_and(|it| detach::wait(it, || self.page.is_holding())) {
            return;
        }
        let past = [Mask::Confined, Mask::ConfinedBefore].map(|mask| self.page.mask(mask));
        let mut watch = self.watch(marker, past.into());

        // Not knowing how many tokens are out, it errs on the side of progress.
        self.release(&mut watch);
    }

    fn watch(&self, marker: &str, past: Vec<CpuSet>) -> Watch {
        Watch {
            tree: Tree::new(&self.root, marker.into()),
            estimator: Estimator::default(),
            confinement: Confinement::new(self.allowed.clone(), self.width, past),
            gangs: Gangs::default(),
            holder: Holder::default(),
            fit: Fit::default(),
            build_demand: 0,
            next_look: 0,
            last_cost: 0,
            steady: Default::default(),
            applicant: Applicant::default(),
            heartbeat: Heartbeat::default(),
        }
    }

    fn serve(&mut self, marker: &str) -> io::Result<()> {
        let _ = nix::sys::prctl::set_name(c"minos-run");
        sched::request_short_slice();
        ptrace::prepare()?;
        let mut signals = ending_signals();
        signals.add(Signal::SIGCHLD);
        signals.thread_block()?;
        let signals = SignalFd::with_flags(&signals, SfdFlags::SFD_NONBLOCK)?;
        let (mut watch, mut wake) = (self.watch(marker, Vec::new()), Wake::News);
        while !matches!(wake, Wake::End) {
            let now = clock::now();
            watch.holder.collect();
            let claims = self.page.claims().into_iter();
            let linked =
                claims.filter_map(|it| (it.role == Role::LinkedThread).then_some(it.thread));
            if watch.estimator.note_linked(linked.collect()) || now >= watch.next_look {
                self.look(&mut watch, now);
                wake = Wake::News;
            }
            if matches!(wake, Wake::News) {
                self.act(&mut watch, now);
            }
            let (mut held, now) = (watch.fit.waiting.clone(), clock::now());
            let due = watch.gangs.advance(&watch.holder, &mut held, now);
            watch.next_look = watch.next_look.min(due.unwrap_or(u64::MAX));
            watch.holder.hold(&held, &self.page, now);
            wake = self.wait(&mut watch, &signals)?;
        }
        watch.holder.release(&self.page);
        self.tenancy.take().inspect(|it| it.daemon.hang_up());
        self.release(&mut watch);
        Ok(())
    }

    /// A shell's job lasts while anything that it started does. That may take a few looks to find.
    fn has_ended(&self, watch: &Watch) -> bool {
        let processes = &watch.tree.processes;
        match self.root.is_shell() {
            true => processes.is_empty() && clock::now() > watch.steady.1 + STEADY,
            false => !processes.contains_key(&self.root.pid),
        }
    }

    /// Sleeps until the next look, the daemon's poke, or a held thread's stop.
    fn wait(&mut self, watch: &mut Watch, signals: &SignalFd) -> io::Result<Wake> {
        let owed = self.jobserver.as_ref().filter(|it| it.is_owed());
        let daemon = self.tenancy.as_ref().map(|it| it.daemon.stream.as_fd());
        if self.end.is_none() && self.has_ended(watch) {
            return Ok(Wake::End);
        }
        let sources = [
            self.end.as_ref().map_or(signals.as_fd(), AsFd::as_fd),
            signals.as_fd(),
        ]
        .into_iter()
        .chain(daemon)
        .chain(owed.map(|it| it.reader.as_fd()));
        let mut sources = Vec::from_iter(sources.map(|fd| PollFd::new(fd, PollFlags::POLLIN)));
        let until = watch
            .next_look
            .min(watch.gangs.deadline().unwrap_or(u64::MAX));
        let pause = Duration::from_nanos(until.saturating_sub(clock::now()));
        match ppoll(&mut sources, Some(pause.into()), None) {
            Ok(_) | Err(nix::Error::EINTR) => {}
            Err(errno) => return Err(errno.into()),
        }
        let is_ready = |at: usize| sources.get(at).and_then(PollFd::any) == Some(true);
        let is_told_to_end = is_ready(1)
            && (signals.read_signal()?).is_some_and(|it| it.ssi_signo != Signal::SIGCHLD as u32);
        let has_ended = is_told_to_end || is_ready(0) && self.end.is_some();
        let (is_poked, has_token) = (is_ready(2), is_ready(3));
        if let Some(it) = self
            .tenancy
            .take_if(|it| is_poked && it.daemon.take_pokes().is_none())
        {
            it.daemon.hang_up();
            watch.applicant.hurry();
        }
        Ok(match has_ended {
            true => Wake::End,
            false if is_poked || has_token => Wake::News,
            false => Wake::Other,
        })
    }

    fn look(&mut self, watch: &mut Watch, now: u64) {
        let cpu_time = || {
            clock::thread_cpu_time(minos_host::Tid::current()).map_or(0, |it| it.as_nanos() as u64)
        };
        let before = cpu_time();
        self.keep_membership(watch);
        let daemon = self
            .tenancy
            .as_ref()
            .and_then(|it| socket::peer(&it.daemon.stream));
        if let Some(daemon) = daemon.filter(|&it| it != self.root.pid) {
            watch.tree.overlook(daemon);
        }
        let teams = self.page.teams();
        let Watch { tree, holder, .. } = watch;
        holder.look(|it| tree.processes.contains_key(&it), now);
        tree.refresh(&self.page, holder);
        for (&pid, process) in &mut tree.processes {
            let pool = (teams.iter()).find(|it| it.process == pid && it.activity == Activity::Pool);
            process.has_rigid_pool = pool.is_some_and(|it| !it.is_elastic);
            if process.is_stopped {
                holder.spare(pid);
            }
        }
        let board = self.tenancy.as_ref().map(|it| &it.daemon.board);
        let is_contended = board.is_some_and(|it| it.is_anyone_asking());
        let is_crowded = board.is_some() && tree.runnable() > self.width;
        (watch.gangs).look(tree, &self.page, is_contended || is_crowded, now);
        let held = self.tenancy.as_ref().map_or(0, Tenancy::held);
        (watch.estimator).look(tree, &teams, watch.fit.is_closed, held);
        if let Some(jobserver) = self.jobserver.as_mut().filter(|_| self.tenancy.is_some()) {
            watch.build_demand = jobserver.demand(now);
        }

        let present = (watch.estimator.needs(), tree.processes.len());
        if present != watch.steady.0 {
            watch.steady = (present, now);
        }
        let is_steady = now > watch.steady.1 + STEADY;
        let is_all_linked = tree.runnable() == 0 && tree.has_linked_team() && held == 0;
        let mut running = tree.processes.values().flat_map(|it| &it.running);
        // A job that is waiting has no news, and each look delays the team whose turn it is.
        let is_urgent = match held == 0 && !watch.fit.waiting.is_empty() || watch.fit.is_closed {
            true => running.any(|&it| !holder.has(it)),
            false => {
                (is_contended && !is_all_linked && !is_steady) || !watch.fit.waiting.is_empty()
            }
        };
        let period = if is_urgent {
            CONTENDED_PERIOD
        } else if self.root.is_shell()
            && present.0.cores == 0
            && !is_all_linked
            && now > watch.steady.1 + DORMANT
        {
            LONGEST_PERIOD
        } else if is_all_linked && !is_contended {
            LINKED_PERIOD
        } else {
            CALM_PERIOD
        };
        // One costly look must not prolong a turn.
        let cost = cpu_time().saturating_sub(before);
        let usual_cost = std::mem::replace(&mut watch.last_cost, cost).min(cost);
        watch.next_look = now + period.max(LOOKING_SHARE * usual_cost).min(LONGEST_PERIOD);
    }

    /// Leaves a daemon that hangs, or whose idea of the job's CPUs is stale, and looks for another.
    fn keep_membership(&mut self, watch: &mut Watch) {
        let changed = affinity::allowed()
            .ok()
            .filter(|cpus| *cpus != self.allowed);
        let wants_cores = watch.estimator.needs().cores > 0;
        let is_over = |it: &mut Tenancy| {
            changed.is_some()
                || watch
                    .heartbeat
                    .has_stopped(&it.daemon, &it.region, || wants_cores)
        };
        self.tenancy
            .take_if(is_over)
            .inspect(|it| it.daemon.hang_up());
        if let Some(allowed) = changed {
            self.join.cpus = allowed.to_string();
            self.page.set_mask(Mask::Unconfined, &allowed);
            self.page
                .set_mask(Mask::Reported, &allowed.iter().take(self.width).collect());
            watch.confinement.rebase(allowed.clone());
            watch.applicant.hurry();
            self.allowed = allowed;
        }
        let application = || Some((socket::default_path(), self.join.clone()));
        if self.tenancy.is_none()
            && let Some(Ok(membership)) = watch.applicant.try_to_join(application, 0)
        {
            self.page.set_job(membership.1.id);
            watch.heartbeat = Heartbeat::default();
            self.tenancy = Some(Tenancy::new(membership));
        }
    }

    /// Frees whatever is left of the command. A thread may start another while it is being freed.
    fn release(&mut self, watch: &mut Watch) {
        self.page.end();
        if watch.confinement.has_ever_confined() {
            let everybody = process::all().unwrap_or_default();
            watch.tree.adopt(everybody.into_iter(), &self.page);
            watch.confinement.distrust(&watch.tree);
        }
        for _ in 0..3 {
            watch.tree.refresh(&self.page, &watch.holder);
            self.let_run(watch);
        }
    }
}

fn ending_signals() -> SigSet {
    SigSet::from_iter([Signal::SIGTERM, Signal::SIGINT, Signal::SIGHUP])
}
