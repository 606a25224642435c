//! The one kernel thread of a job that needs no core: it starts workers, watches them, and joins
//! and leaves the daemon.

use std::io::{self, Write};
use std::os::fd::AsFd;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use minos_host::{Pid, Tid, affinity, cgroup, sched};
use minos_protocol::membership::{Applicant, Heartbeat, Membership};
use minos_protocol::socket::ClientError;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use super::Link;
use super::inherited::Heirs;
use super::leftovers::Leftovers;
use super::roster::Standing;
use super::watch::Watch;
use crate::pool::{Pool, Settings};

/// Between rounds while a worker runs.
const ROUND: Duration = Duration::from_millis(10);
/// Between rounds otherwise.
const DOZE: Duration = Duration::from_millis(200);
/// Rounds without a running worker before the steward dozes.
const ROUNDS_TO_DOZE: u32 = 5;
/// Between searches for threads that inherited a pin.
const HEIR_SEARCH: Duration = Duration::from_millis(50);
/// Between readings of the cgroup's quota.
const QUOTA_CHECK: Duration = Duration::from_secs(1);
/// How long a new job waits to be welcomed before it starts on its own.
const WELCOME_MS: u16 = 500;
/// Workers that are started before there is any work, because starting one takes a while.
const FIRST_HIRES: usize = 4;

pub(crate) struct Steward {
    pool: Arc<Pool>,
    link: Arc<Link>,
    workers: Vec<JoinHandle<()>>,
    watch: Watch,
    leftovers: Leftovers,
    heirs: Heirs,
    quiet_rounds: u32,
    last_round: Instant,
    last_heir_search: Instant,
    /// The cgroup's quota, and when it was read.
    quota: (Option<usize>, Instant),
    heartbeat: Heartbeat,
    search: Search,
}

/// Looks for the daemon, and tells the user once why one that is there cannot be used.
#[derive(Default)]
struct Search {
    applicant: Applicant,
    has_complained: bool,
}

impl Search {
    fn try_to_join(&mut self, settings: &Settings, patience_ms: u16) -> Option<Link> {
        use io::ErrorKind::{ConnectionReset, UnexpectedEof};
        match self
            .applicant
            .try_to_join(|| settings.application(), patience_ms)?
        {
            Ok(membership) => return Some(Link::managed(membership)),
            // These come and go with the daemon, and are no news.
            Err(ClientError::NoDaemon(_) | ClientError::TimedOut) => {}
            Err(ClientError::Io(error))
                if matches!(error.kind(), UnexpectedEof | ConnectionReset) => {}
            Err(_) if std::mem::replace(&mut self.has_complained, true) => {}
            Err(error) => drop(writeln!(
                io::stderr(),
                "minos: warning: running without the daemon: {error}"
            )),
        }
        None
    }
}

impl Steward {
    /// Makes a pool, joins the daemon if there is one, and starts the steward.
    pub fn start(settings: Settings) -> io::Result<(Arc<Pool>, JoinHandle<()>)> {
        let mut search = Search::default();
        let link = match search.try_to_join(&settings, WELCOME_MS) {
            Some(link) => link,
            None => Link::on_its_own(&settings, 0)?,
        };
        let pool = Pool::new(settings, link)?;
        let link = pool.change(|roster| {
            roster.hire_up_to(roster.link.max_cores.min(FIRST_HIRES));
            roster.link.clone()
        });
        let now = Instant::now();
        let steward = Self {
            pool: pool.clone(),
            link,
            workers: Vec::new(),
            watch: Watch::default(),
            leftovers: Leftovers::default(),
            heirs: Heirs::new(),
            quiet_rounds: 0,
            last_round: now,
            last_heir_search: now,
            quota: (cgroup::cpu_quota(Pid::current()), now),
            heartbeat: Heartbeat::default(),
            search,
        };
        let thread = thread::Builder::new()
            .name("minos-steward".into())
            .spawn(|| steward.serve())?;
        Ok((pool, thread))
    }

    fn serve(mut self) {
        // The thread that started the runtime may be a pinned worker of another.
        // Otherwise its mask is left alone, so that the kernel widens it with the cpuset.
        if affinity::allowed().is_ok_and(|cpus| cpus != *self.pool.settings.allowed.read()) {
            self.pool.settings.unpin(Tid::current(), None);
        }
        sched::request_short_slice();
        self.pool.change(|roster| roster.find_willing_cores());
        while !self.is_finished() {
            self.hire();
            self.link.region.beat();
            let is_connected = self.wait();
            if self.last_round.elapsed() >= ROUND {
                self.make_round();
            }
            if self.have_limits_changed() || !is_connected || self.is_daemon_hung() {
                self.leave_daemon();
            }
            if self.link.daemon.is_none() {
                self.join_daemon();
            }
        }
        self.hang_up();
        for worker in self.workers {
            let _ = worker.join();
        }
    }

    fn hire(&mut self) {
        loop {
            let mut roster = self.pool.roster();
            let Some(worker) = (roster.to_hire > 0).then(|| roster.reserve()).flatten() else {
                return;
            };
            roster.to_hire -= 1;
            roster.starting += 1;
            drop(roster);

            let pool = self.pool.clone();
            let thread = thread::Builder::new().name(format!("minos-w{}", worker.0));
            match thread.spawn(move || crate::threads::work(&pool, worker)) {
                Ok(thread) => self.workers.push(thread),
                Err(_) => {
                    // The job makes do with the workers that it has until the next round.
                    let mut roster = self.pool.roster();
                    roster.starting -= 1;
                    roster.to_hire += 1;
                    return roster.release(worker);
                }
            }
        }
    }

    /// Sleeps until the next round or until called. False if the daemon has hung up.
    fn wait(&mut self) -> bool {
        let mut roster = self.pool.roster();
        let is_running = roster.seated + roster.loose.len() > 0;
        if is_running {
            self.quiet_rounds = 0;
        }
        roster.is_steward_dozing = self.quiet_rounds >= ROUNDS_TO_DOZE;
        let pause = match (roster.is_closing, roster.is_steward_dozing) {
            (true, _) => Duration::ZERO,
            (false, true) => DOZE,
            (false, false) => ROUND.saturating_sub(self.last_round.elapsed()),
        };
        drop(roster);

        let stream = self.link.daemon.as_ref().map(|daemon| &daemon.stream);
        let mut sources = vec![PollFd::new(
            self.pool.steward_alarm.as_fd(),
            PollFlags::POLLIN,
        )];
        sources.extend(stream.map(|stream| PollFd::new(stream.as_fd(), PollFlags::POLLIN)));
        sources.extend(
            self.search
                .applicant
                .pending()
                .map(|call| PollFd::new(call, PollFlags::POLLIN)),
        );
        let _ = poll(
            &mut sources,
            PollTimeout::from(pause.as_millis() as u16 + 1),
        );
        let is_readable = |index: usize| sources.get(index).and_then(PollFd::any) == Some(true);
        if is_readable(0) {
            let _ = self.pool.steward_alarm.read();
        }
        let Some(daemon) = self.link.daemon.as_ref().filter(|_| is_readable(1)) else {
            return true;
        };
        let is_poked = daemon.take_pokes();
        if is_poked == Some(true) {
            self.pool.change(|roster| roster.find_willing_cores());
        }
        is_poked.is_some()
    }

    fn make_round(&mut self) {
        self.last_round = Instant::now();
        self.quiet_rounds = self.quiet_rounds.saturating_add(1);
        self.leftovers.make_round(&self.pool);
        self.watch.make_round(&self.pool);
        // Only a worker that runs can start anything.
        if self.link.pins()
            && self.quiet_rounds <= ROUNDS_TO_DOZE + 1
            && self.last_heir_search.elapsed() >= HEIR_SEARCH
        {
            self.last_heir_search = Instant::now();
            self.heirs.free(&self.pool);
        }
    }

    /// Whether the job's CPUs or its quota have changed. The steward is never pinned, so its own
    /// affinity follows cpusets, hot-plug and `taskset -a`.
    fn have_limits_changed(&mut self) -> bool {
        if self.pool.settings.is_supervised {
            return false;
        }
        let mut has_changed = false;
        if self.quota.1.elapsed() >= QUOTA_CHECK && self.quiet_rounds < ROUNDS_TO_DOZE {
            let quota = cgroup::cpu_quota(Pid::current());
            has_changed = std::mem::replace(&mut self.quota, (quota, Instant::now())).0 != quota;
        }
        let settings = &self.pool.settings;
        let Some(cpus) = affinity::allowed()
            .ok()
            .filter(|it| *it != *settings.allowed.read())
        else {
            return has_changed;
        };
        *settings.allowed.write() = cpus;
        for (_, _, member) in self.pool.roster().members() {
            settings.unpin(member.tid, member.own_cpus.as_ref());
        }
        true
    }

    fn is_daemon_hung(&mut self) -> bool {
        let wants_cores = || {
            let roster = self.pool.roster();
            roster.seated + roster.loose.len() + roster.ready.len() > 0
                || !self.pool.queues.is_empty()
        };
        let daemon = self.link.daemon.as_ref();
        daemon.is_some_and(|daemon| {
            self.heartbeat
                .has_stopped(daemon, &self.link.region, wants_cores)
        })
    }

    fn join_daemon(&mut self) {
        if let Some(link) = self.search.try_to_join(&self.pool.settings, 0) {
            self.heirs = Heirs::new();
            self.relink(|_, workers| {
                (workers <= link.region.shape().workers.into()).then_some(link)
            });
        }
    }

    /// Goes on alone, with the limits that hold now.
    fn leave_daemon(&mut self) {
        let was_pinned = self.link.pins();
        self.hang_up();
        self.relink(|settings, workers| {
            Some(Link::on_its_own(settings, workers).unwrap_or_else(|error| {
                crate::fail(
                    format_args!("no memory to go on without the daemon: {error}"),
                    "raise `ulimit -v` or vm.max_map_count",
                )
            }))
        });
        self.search.applicant.hurry();
        if was_pinned {
            self.heirs.free(&self.pool);
        }
    }

    fn hang_up(&self) {
        self.link.daemon.iter().for_each(Membership::hang_up);
    }

    fn relink(&mut self, link_for: impl FnOnce(&Settings, usize) -> Option<Link>) {
        self.link = self.pool.change(|roster| {
            if let Some(link) = link_for(&self.pool.settings, roster.len()) {
                roster.relink(link, &self.pool.settings);
            }
            roster.link.clone()
        });
        self.heartbeat = Heartbeat::default();
    }

    /// Dismisses the workers of a closing pool once they have no thread left.
    fn is_finished(&self) -> bool {
        let roster = self.pool.roster();
        let is_finished = roster.is_closing
            && roster.starting == 0
            && self.pool.queues.is_empty()
            && roster.members().all(|(_, standing, member)| {
                standing == Standing::Idle
                    && member.mailbox.started_threads.load(Ordering::Relaxed) == 0
            });
        if is_finished {
            for (worker, _, _) in roster.members() {
                roster.link.worker(worker).word().recall();
                roster.link.wake(worker);
            }
        }
        is_finished
    }
}
