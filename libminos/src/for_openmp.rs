//! What `minos-openmp` needs in order to run a team. Not a stable API.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use minos_host::clock;
pub use minos_protocol::message::{Command, Weight};

use crate::builder::Builder;
use crate::cores::OpenMp;
use crate::enter;
use crate::global;
use crate::options::BuildError;
use crate::os::fork::Generation;
use crate::threads::context::{self, Context};
use crate::threads::park::{self, Unparker};

/// How long a team is taken to be short of cores after it was last seen to be, in nanoseconds.
const SHORTAGE: u64 = 100_000_000;

/// What an OpenMP runtime sets besides a [`Builder`]'s options.
pub struct Options {
    /// The `minos run` command that the process is part of.
    pub command: Option<Command>,
    /// How long an idle core spins while no job wants it.
    pub linger: Duration,
    /// Asked every few milliseconds. Once it gives true, the job leaves the daemon for good and
    /// runs every ready thread at once.
    pub must_leave: fn() -> bool,
    /// The size of the teams that are in a region.
    pub members: fn() -> usize,
}

/// Starts the global runtime, unless it has started.
pub fn start(options: impl Fn() -> (Builder, Options)) -> Result<(), BuildError> {
    let merged = || {
        let (Builder(mut merged), own) = options();
        merged.openmp = Some(OpenMp {
            command: own.command,
            linger: own.linger.as_nanos() as u64,
            must_leave: own.must_leave,
            members: own.members,
        });
        merged
    };
    global::try_pool(merged).map(drop)
}

/// Runs `leader` as one Minos call, on the CPU of its core from the start.
pub fn lead(leader: impl FnOnce()) {
    enter::enter(|cx| {
        announce_teams(cx);
        cx.go_to_core();
        leader();
    });
}

/// Tells the daemon the size of the teams that are in a region, if that has changed.
fn announce_teams(cx: &Context) {
    /// With the fork generation, since a child has a region of its own.
    static ANNOUNCED: AtomicU64 = AtomicU64::new(0);
    let scheduler = &cx.pool.scheduler;
    let members = scheduler.settings.openmp.as_ref().map(|it| (it.members)());
    let news = u64::from(Generation::current().0) << 32 | members.unwrap_or(0) as u64;
    if let Some(members) = members.filter(|_| news != ANNOUNCED.load(Ordering::Relaxed)) {
        ANNOUNCED.store(news, Ordering::Relaxed);
        let state = scheduler.state();
        state.link().region.description().set_threads(members);
    }
}

/// Whether the caller is one of the threads that Minos started.
pub fn is_spawned() -> bool {
    context::with_attached(|cx| cx.is_some_and(Context::is_spawned))
}

/// Lets the thread that waits for `team`, which is any number but zero, run the caller meanwhile.
pub fn join_team(team: usize) {
    context::with_current(|cx| cx.map(|cx| cx.join_team(team)));
}

/// Waits until `is_over`, but only while the core has nothing better to do. False if the caller
/// should [`park()`]. With `team`, the wait must last until each member has called [`make_way`] or
/// parked.
pub fn idle(team: Option<usize>, is_over: &(dyn Fn() -> bool + Sync)) -> bool {
    context::enter_if_attached(|cx| cx.map_or_else(is_over, |cx| cx.idle(team, is_over)))
}

/// Whether [`make_way`] would have anything to do.
#[inline]
pub fn is_in_the_way() -> bool {
    context::with_attached(|cx| cx.is_some_and(|cx| cx.is_disturbed() || cx.is_host_ready()))
}

/// A scheduling point.
pub fn make_way() {
    context::enter_if_attached(|cx| cx.map(Context::make_way));
}

/// Lets a thread that is waiting for a core have the caller's. False if the kernel should be asked too.
pub fn yield_to_member() -> bool {
    context::with_current(|cx| cx.is_some_and(Context::yield_to_member))
}

/// Ends one thread's [`park()`], or its next.
pub struct Waker(Unparker);

impl Waker {
    /// The caller's.
    pub fn current() -> Self {
        Self(park::current())
    }

    /// Wakes the thread.
    pub fn wake(self) {
        self.0.unpark();
    }
}

/// Suspends the caller until it is woken, or for no reason.
pub fn park() {
    context::enter_if_attached(|cx| cx.map_or_else(park::park, Context::park_at_once));
}

/// The cores that the job held, if it has lately had more threads at work than that.
pub fn cores_if_short() -> Option<usize> {
    let [time, cores] = global::started()?.shortage.each_ref();
    let is_recent = clock::now() < time.load(Ordering::Relaxed) + SHORTAGE;
    Some(cores.load(Ordering::Relaxed) as usize).filter(|&cores| cores > 0 && is_recent)
}
