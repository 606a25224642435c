//! The process that watches the command and speaks for it to the daemon.

use std::io;
use std::os::fd::{AsFd, AsRawFd, OwnedFd, RawFd};
use std::time::Duration;

use minos_host::{CpuSet, Pid, affinity, clock, process, sched};
use minos_protocol::membership::{Applicant, Heartbeat};
use minos_protocol::message::Join;
use minos_protocol::socket;
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::SignalFd;

use crate::confinement::Confinement;
use crate::detach;
use crate::jobserver::Jobserver;
use crate::needs::{Estimator, Needs};
use crate::page::{Mask, Page, Role};
use crate::suspects::Suspects;
use crate::tenancy::Tenancy;
use crate::tree::Tree;

// All in nanoseconds.
/// Between looks at the command, while some job is short of cores and while none is.
const CONTENDED_PERIOD: u64 = 4_000_000;
const CALM_PERIOD: u64 = 20_000_000;
/// Linked teams need no looking after, and each look stalls one. While only they are at work, looks
/// come a step less often.
const LINKED_PERIOD: u64 = 80_000_000;
/// The longest pause, however large the tree. The preload library gives up after twice this.
const LONGEST_PERIOD: u64 = 250_000_000;
/// How long short regions get to end by themselves before their threads are signalled.
const PARKING_DELAY: u64 = 500_000;
/// How long a confinement or a limit on teams outlasts the need for it.
const LINGER: u64 = 100_000_000;

/// Looking takes at most one part in this of a core.
const LOOKING_SHARE: u64 = 50;

pub(crate) struct Supervisor {
    pub root: Pid,
    /// Becomes readable when the command ends. On a kernel without one, the next look shows that.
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
    suspects: Suspects,
    build_demand: usize,
    next_look: u64,
    is_closed: bool,
    /// Until when the job counts as short of cores.
    short_until: u64,
    /// The limit on elastic teams, and when it was last changed.
    team_limit: (Option<usize>, u64),
    applicant: Applicant,
    heartbeat: Heartbeat,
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
        if supervisor.is_ok_and(detach::wait) {
            return;
        }
        let past = [Mask::Confined, Mask::ConfinedBefore].map(|mask| self.page.mask(mask));
        let mut watch = self.watch(marker, past.into());

        // Not knowing how many tokens are out, it errs on the side of progress.
        self.release(&mut watch);
    }

    fn watch(&self, marker: &str, past: Vec<CpuSet>) -> Watch {
        Watch {
            tree: Tree::new(self.root, marker.into()),
            estimator: Estimator::default(),
            confinement: Confinement::new(self.allowed.clone(), past),
            suspects: Suspects::default(),
            build_demand: 0,
            next_look: 0,
            is_closed: false,
            short_until: 0,
            team_limit: (None, 0),
            applicant: Applicant::default(),
            heartbeat: Heartbeat::default(),
        }
    }

    fn serve(&mut self, marker: &str) -> io::Result<()> {
        let _ = nix::sys::prctl::set_name(c"minos-run");
        sched::request_short_slice();
        let (stop, mut watch) = (
            SignalFd::new(&ending_signals())?,
            self.watch(marker, Vec::new()),
        );
        loop {
            let now = clock::now();
            let claims = self.page.claims().into_iter();
            let linked =
                claims.filter_map(|it| (it.role == Role::LinkedThread).then_some(it.thread));
            if watch.estimator.note_linked(linked.collect()) || now >= watch.next_look {
                self.look(&mut watch, now);
            }
            self.act(&mut watch, now);
            if !self.wait(&mut watch, &stop)? {
                break;
            }
        }
        self.tenancy.take().inspect(|it| it.daemon.hang_up());
        self.release(&mut watch);
        Ok(())
    }

    /// Sleeps until the next look or the daemon's poke. False when it is time to end.
    fn wait(&mut self, watch: &mut Watch, stop: &SignalFd) -> io::Result<bool> {
        let slots = (self.tenancy.as_ref()).map(|it| it.slots(self.width, clock::now()));
        let owed = self
            .jobserver
            .as_ref()
            .filter(|it| slots.is_some_and(|slots| it.is_over(slots)));
        let daemon = self.tenancy.as_ref().map(|it| it.daemon.stream.as_fd());
        if self.end.is_none() && !watch.tree.processes.contains_key(&self.root) {
            return Ok(false);
        }
        let sources = [
            self.end.as_ref().map_or(stop.as_fd(), AsFd::as_fd),
            stop.as_fd(),
        ]
        .into_iter()
        .chain(daemon)
        .chain(owed.map(|it| it.reader.as_fd()));
        let mut sources = Vec::from_iter(sources.map(|fd| PollFd::new(fd, PollFlags::POLLIN)));
        let pause = Duration::from_nanos(watch.next_look.saturating_sub(clock::now()));
        match ppoll(&mut sources, Some(pause.into()), None) {
            Ok(_) | Err(nix::Error::EINTR) => {}
            Err(errno) => return Err(errno.into()),
        }
        let is_ready = |at: usize| sources.get(at).and_then(PollFd::any) == Some(true);
        let (has_ended, is_poked) = (is_ready(0) || is_ready(1), is_ready(2));
        if let Some(it) = self
            .tenancy
            .take_if(|it| is_poked && it.daemon.take_pokes().is_none())
        {
            it.daemon.hang_up();
            watch.applicant.hurry();
        }
        Ok(!has_ended)
    }

    fn look(&mut self, watch: &mut Watch, now: u64) {
        let cpu_time = || {
            clock::thread_cpu_time(minos_host::Tid::current()).map_or(0, |it| it.as_nanos() as u64)
        };
        let before = cpu_time();
        self.keep_membership(watch);
        let teams = self.page.teams();
        watch.tree.refresh(&self.page);
        let held = self.tenancy.as_ref().map_or(0, Tenancy::held);
        watch
            .estimator
            .look(&watch.tree, &teams, watch.is_closed, held);
        if let Some(jobserver) = self.jobserver.as_mut().filter(|_| self.tenancy.is_some()) {
            watch.build_demand = jobserver.demand(now);
        }
        if watch.is_closed {
            for pid in &watch.estimator.parkable {
                let running = watch
                    .tree
                    .processes
                    .get(pid)
                    .into_iter()
                    .flat_map(|it| &it.running);
                running.for_each(|&thread| process::signal_thread(*pid, thread, Signal::SIGURG));
            }
        }
        let is_contended = self
            .tenancy
            .as_ref()
            .is_some_and(|it| it.daemon.board.is_anyone_asking());
        (watch.suspects).look(&watch.tree, &self.page, is_contended, now);
        let is_all_linked = watch.tree.is_all_linked() && held == 0;
        // A team that is waiting has no news, and each look delays the team whose turn it is.
        let is_urgent = match watch.is_closed {
            true => watch.tree.runnable() > 0,
            false => (is_contended && !is_all_linked) || self.jobserver.is_some(),
        };
        let period = if is_urgent {
            CONTENDED_PERIOD
        } else if is_all_linked && !is_contended && watch.suspects.is_empty() {
            LINKED_PERIOD
        } else {
            CALM_PERIOD
        };
        watch.next_look = now
            + period
                .max(LOOKING_SHARE * cpu_time().saturating_sub(before))
                .min(LONGEST_PERIOD);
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

    /// Fits the command to the cores that it holds.
    fn act(&mut self, watch: &mut Watch, now: u64) {
        self.page.beat(now);
        let Some(tenancy) = &mut self.tenancy else {
            return self.let_run(watch);
        };
        let wanted = watch.estimator.needs();
        let wanted_cores = if wanted.is_rigid {
            wanted.cores
        } else {
            wanted.cores.max(watch.build_demand)
        };
        let needs = Needs {
            cores: wanted_cores.min(tenancy.daemon.max_cores),
            ..wanted
        };
        tenancy.choose(needs.cores, now);
        let held = tenancy.held();

        let is_closed = needs.is_rigid && held < needs.cores;
        self.page.set_closed(is_closed);
        if is_closed && !watch.is_closed {
            watch.next_look = watch.next_look.min(now + PARKING_DELAY);
        }
        watch.is_closed = is_closed;

        // A job that has all it wants is left unconfined, so that it can widen at once.
        let is_capped = wanted.cores > needs.cores && held == needs.cores;
        if is_capped || (wanted.cores > held && tenancy.is_refused(now)) {
            watch.short_until = now + LINGER;
        }
        let is_short = now < watch.short_until;
        // With no core at all there is nowhere to confine it to, and it competes as under plain Linux.
        let cpus = tenancy
            .cpus()
            .filter(|cpus| is_short && !is_closed && !cpus.is_empty());
        watch.confinement.apply(cpus, &watch.tree, &self.page);

        let slots = tenancy.slots(self.width, now);
        // A team pays for each change of size, so it grows only now and then.
        let (limit, (present, since)) = (is_short.then_some(slots.max(1)), watch.team_limit);
        if limit != present
            && (now >= since + LINGER
                || limit.unwrap_or(usize::MAX) < present.unwrap_or(usize::MAX))
        {
            watch.team_limit = (limit, now);
            self.page.set_team_limit(limit);
        }

        self.jobserver.iter_mut().for_each(|it| it.allow(slots));
        tenancy.settle(needs, now);
    }

    /// Lets the command run as it would without Minos.
    fn let_run(&mut self, watch: &mut Watch) {
        self.page.set_closed(false);
        self.page.set_team_limit(None);
        (watch.is_closed, watch.team_limit) = (false, (None, 0));
        self.jobserver
            .iter_mut()
            .for_each(|it| it.allow(self.width));
        watch.confinement.apply(None, &watch.tree, &self.page);
    }

    /// Frees whatever is left of the command. A thread may start another while it is being freed.
    fn release(&mut self, watch: &mut Watch) {
        self.page.end();
        watch.suspects.clear(&self.page);
        if watch.confinement.has_ever_confined() {
            let everybody = process::all().unwrap_or_default();
            watch
                .tree
                .adopt(everybody.into_iter(), &self.page.self_pinned());
            watch.confinement.distrust(&watch.tree);
        }
        for _ in 0..3 {
            watch.tree.refresh(&self.page);
            self.let_run(watch);
        }
    }
}

fn ending_signals() -> SigSet {
    SigSet::from_iter([Signal::SIGTERM, Signal::SIGINT, Signal::SIGHUP])
}
