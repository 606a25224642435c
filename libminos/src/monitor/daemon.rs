//! Joining the daemon, and leaving it when it fails or the job's limits change.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use minos_host::{Pid, affinity, cgroup};
use minos_protocol::membership::{Applicant, Heartbeat, Membership};
use minos_protocol::socket::ClientError;

use super::inherited::Heirs;
use crate::cores::{Link, Settings};
use crate::os;
use crate::threads::Pool;

/// Between searches for threads that inherited a pin.
const HEIR_SEARCH: Duration = Duration::from_millis(50);
/// Between readings of the cgroup's quota.
const QUOTA_CHECK: Duration = Duration::from_secs(1);
/// How long a new job waits to be welcomed before it starts on its own.
const WELCOME_MS: u16 = 500;

pub(super) struct Contact {
    link: Arc<Link>,
    search: Search,
    heartbeat: Heartbeat,
    heirs: Heirs,
    last_heir_search: Instant,
    /// The cgroup's quota, and when it was read.
    quota: (Option<usize>, Instant),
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
        let outcome = (self.applicant).try_to_join(|| settings.application(), patience_ms)?;
        match outcome.and_then(|membership| Ok(Link::managed(membership)?)) {
            Ok(link) => return Some(link),
            // These come and go with the daemon, and are no news.
            Err(ClientError::NoDaemon(_) | ClientError::TimedOut) => {}
            Err(ClientError::Io(error))
                if matches!(error.kind(), UnexpectedEof | ConnectionReset) => {}
            Err(_) if std::mem::replace(&mut self.has_complained, true) => {}
            Err(error) => os::warn(format_args!("running without the daemon: {error}")),
        }
        None
    }
}

impl Contact {
    /// Joins the daemon if there is one.
    pub fn make_pool(settings: Settings) -> io::Result<(Self, Arc<Pool>)> {
        let mut search = Search::default();
        let link = match search.try_to_join(&settings, WELCOME_MS) {
            Some(link) => link,
            None => Link::on_its_own(&settings)?,
        };
        let (pool, now) = (Pool::new(settings, link)?, Instant::now());
        let contact = Self {
            link: pool.scheduler.state().link().clone(),
            search,
            heartbeat: Heartbeat::default(),
            heirs: Heirs::new(),
            last_heir_search: now,
            quota: (cgroup::cpu_quota(Pid::current()), now),
        };
        Ok((contact, pool))
    }

    /// What the daemon's next word comes on.
    pub fn descriptor(&self) -> Option<BorrowedFd<'_>> {
        let stream = self.link.daemon.as_ref().map(|it| it.stream.as_fd());
        stream.or_else(|| self.search.applicant.pending())
    }

    /// Called whenever the monitor wakes.
    pub fn keep(&mut self, pool: &Pool, has_mail: bool) {
        self.link.region.beat();
        if let Some(daemon) = self.link.daemon.as_ref().filter(|_| has_mail) {
            match daemon.take_pokes() {
                Some(true) => pool.scheduler.change(|state| state.find_willing_cores()),
                Some(false) => {}
                None => self.leave(pool),
            }
        }
        if self.link.daemon.is_none()
            && let Some(link) = self.search.try_to_join(&pool.scheduler.settings, 0)
        {
            self.heirs = Heirs::new();
            self.relink(pool, link);
        }
    }

    pub fn make_round(&mut self, pool: &Pool, has_run_lately: bool) {
        if self.link.pins() && has_run_lately && self.last_heir_search.elapsed() >= HEIR_SEARCH {
            self.last_heir_search = Instant::now();
            self.heirs.free(pool);
        }
        let settings = &pool.scheduler.settings;
        if !settings.has_left() && settings.openmp.as_ref().is_some_and(|it| (it.must_leave)()) {
            settings.has_left.store(true, Ordering::Relaxed);
            self.search = Search::default();
            self.leave(pool);
        }
        if self.have_limits_changed(pool, has_run_lately) || self.is_daemon_hung(pool) {
            self.leave(pool);
            self.keep(pool, false);
        }
    }

    /// Whether the job's CPUs or its quota have changed. The monitor is never pinned, so its own
    /// affinity follows cpusets, hot-plug and `taskset -a`.
    fn have_limits_changed(&mut self, pool: &Pool, has_run_lately: bool) -> bool {
        let settings = &pool.scheduler.settings;
        if settings.is_supervised {
            return false;
        }
        let mut has_changed = false;
        if self.quota.1.elapsed() >= QUOTA_CHECK && has_run_lately {
            let quota = cgroup::cpu_quota(Pid::current());
            has_changed = std::mem::replace(&mut self.quota, (quota, Instant::now())).0 != quota;
        }
        let cpus = affinity::allowed().ok();
        let Some(cpus) = cpus.filter(|it| *it != *settings.allowed()) else {
            return has_changed;
        };
        settings.allow(cpus);
        for (_, _, member) in pool.scheduler.state().members() {
            settings.unpin(member.tid, member.own_cpus.as_ref());
        }
        for &anchor in &*pool.anchors.lock() {
            settings.unpin(anchor, None);
        }
        true
    }

    fn is_daemon_hung(&mut self, pool: &Pool) -> bool {
        let wants_cores = || {
            let state = pool.scheduler.state();
            state.is_active() || state.has_ready() || !pool.scheduler.tasks.is_empty()
        };
        self.link.daemon.as_ref().is_some_and(|daemon| {
            self.heartbeat
                .has_stopped(daemon, &self.link.region, wants_cores)
        })
    }

    /// Goes on alone, with the limits that hold now.
    fn leave(&mut self, pool: &Pool) {
        let was_pinned = self.link.pins();
        self.go_alone(pool);
        self.search.applicant.hurry();
        if was_pinned {
            self.heirs.free(pool);
        }
    }

    fn go_alone(&mut self, pool: &Pool) {
        self.link.daemon.iter().for_each(Membership::hang_up);
        let link = Link::on_its_own(&pool.scheduler.settings).unwrap_or_else(|error| {
            os::fail(
                format_args!("no memory to go on without the daemon: {error}"),
                "raise `ulimit -v` or vm.max_map_count",
            )
        });
        self.relink(pool, link);
    }

    /// For a pool that is ending. A daemon that is stopped may hold a claim on one of its workers.
    pub fn hang_up(mut self, pool: &Pool) {
        if self.link.daemon.is_some() {
            self.go_alone(pool);
        }
    }

    fn relink(&mut self, pool: &Pool, link: Link) {
        self.link = pool.scheduler.change(|state| {
            state.relink(link, &pool.scheduler.settings);
            state.link().clone()
        });
        self.heartbeat = Heartbeat::default();
    }
}
