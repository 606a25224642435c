//! The process's one libminos.
//!
//! A process has a copy of this runtime for each libgomp that it would have had, with settings and
//! teams of its own. But a member of one copy's team may start another's, so they all call the
//! libminos of the copy that was loaded first. The copies are of one build, and so agree on types.
#![allow(unsafe_code)]

use std::cell::Cell;
use std::ffi::{c_int, c_void};
use std::ptr;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicPtr, AtomicU32, AtomicUsize, Ordering};
use std::time::Duration;

pub(crate) use minos::for_openmp::Waker;
use minos::for_openmp::{self, Options};
use minos::{Builder, for_capi};

use crate::errno::{self, keeping_errno};
use crate::record::{self, Event, Origin};
use crate::sleepers::{self, Bucket};
use crate::supervisor::{Membership, Supervisor};
use crate::{report, settings};

/// How long a member spins for more work while no job wants its core. Waking it costs a fiftieth.
const LINGER: Duration = Duration::from_millis(2);

pub(crate) type Condition<'a> = &'a (dyn Fn() -> bool + Sync);

pub(crate) struct Scheduler {
    /// Calls a region's leader on a core, with the size of its team. That is the one that it asks
    /// for, unless it gives its code, and so lets `--elastic` choose.
    pub lead: fn(u32, Option<*const c_void>, &mut dyn FnMut(u32)),
    /// Starts a thread that the leader of a team may run while it waits.
    pub spawn: fn(usize, Box<dyn FnOnce() + Send>),
    pub idle: fn(Option<usize>, Condition<'_>) -> bool,
    pub make_way: fn(),
    pub waker: fn() -> Waker,
    pub wake: fn(Waker),
    pub park: fn(),
    /// A program may take a lock through one copy and free it through another.
    pub sleepers: fn(usize) -> &'static Bucket,
    /// Members get the largest size that any copy has asked for before the first team.
    pub ask_for_stacks: fn(usize),
    /// A thread's work is one record, whichever copy it goes through.
    note: fn(Event<'_>) -> Option<Origin>,
}

static OWN: Scheduler = Scheduler {
    lead,
    spawn: |team, body| keeping_errno(|| spawn(team, body)),
    idle: |team, is_over| keeping_errno(|| for_openmp::idle(team, is_over)),
    make_way: || {
        if for_openmp::is_in_the_way() {
            keeping_errno(for_openmp::make_way);
        }
    },
    waker: Waker::current,
    wake: |waker| keeping_errno(|| waker.wake()),
    park: || keeping_errno(for_openmp::park),
    sleepers: sleepers::bucket,
    ask_for_stacks,
    note: record::note,
};

/// The same for a program that is being recorded, whose waits are not work.
static RECORDED: Scheduler = Scheduler {
    idle: |team, is_over| paused(|| (OWN.idle)(team, is_over)),
    make_way: || {
        if for_openmp::is_in_the_way() {
            paused(OWN.make_way);
        }
    },
    park: || paused(OWN.park),
    ..OWN
};

fn paused<R>(wait: impl FnOnce() -> R) -> R {
    record::note(Event::Pause);
    let result = wait();
    record::note(Event::Resume);
    result
}

/// Records an event, if the program is being recorded.
#[inline(always)]
pub(crate) fn note<'a>(event: impl FnOnce() -> Event<'a>) {
    if record::is_on() {
        note_now(event());
    }
}

#[cold]
pub(crate) fn note_now(event: Event<'_>) -> Option<Origin> {
    (get().note)(event)
}

static SHARED: OnceLock<&'static Scheduler> = OnceLock::new();

/// # Safety
/// Only copies of this build, which are never unloaded, may write `first`.
pub(crate) unsafe fn share(first: &AtomicPtr<Scheduler>) {
    let own = if record::is_on() { &RECORDED } else { &OWN };
    let address = ptr::from_ref(own).cast_mut();
    let before =
        first.compare_exchange(ptr::null_mut(), address, Ordering::SeqCst, Ordering::SeqCst);
    // SAFETY: the caller's promise.
    SHARED.get_or_init(|| before.map_or_else(|other| unsafe { &*other }, |_| own));
}

#[inline]
pub(crate) fn get() -> &'static Scheduler {
    SHARED.get().unwrap_or(&&OWN)
}

static STACK_SIZE: AtomicUsize = AtomicUsize::new(64 << 10);

fn ask_for_stacks(bytes: usize) {
    let bytes = bytes.min(1 << 30);
    if STACK_SIZE.fetch_max(bytes, Ordering::Relaxed) < bytes && for_capi::has_started() {
        report::warn(
            "OMP_STACKSIZE has grown since the first team; set it before the program starts",
        );
    }
}

/// The members of the teams that the application's threads are leading.
static WIDTH: AtomicU32 = AtomicU32::new(0);

thread_local! {
    /// The fork generation in which this thread last joined, and whether teams are elastic.
    static JOINED: Cell<Option<(u32, bool)>> = const { Cell::new(None) };
    static IS_LEADING: Cell<bool> = const { Cell::new(false) };
}

fn lead(wanted: u32, code: Option<*const c_void>, leader: &mut dyn FnMut(u32)) {
    if for_openmp::is_spawned() {
        return leader(wanted);
    }
    let mut errno = errno::get();
    lead_on_a_core(wanted, code, &mut |size| {
        errno::set(errno);
        leader(size);
        errno = errno::get();
    });
    errno::set(errno);
}

fn lead_on_a_core(wanted: u32, code: Option<*const c_void>, leader: &mut dyn FnMut(u32)) {
    let (supervisor, is_elastic) = (Supervisor::get(), join());
    if IS_LEADING.replace(true) {
        return minos::run(|| leader(wanted));
    }
    let may_shrink = code.is_some_and(|code| is_elastic && supervisor.may_shrink(code));
    let size = match supervisor.takes_turns() {
        true => supervisor.enter(wanted, may_shrink),
        false if may_shrink => {
            for_openmp::cores_if_short().map_or(wanted, |it| wanted.min(it as u32))
        }
        false => wanted,
    };
    WIDTH.fetch_add(size, Ordering::Relaxed);
    for_openmp::lead(|| leader(size));
    WIDTH.fetch_sub(size, Ordering::Relaxed);
    if supervisor.takes_turns() {
        supervisor.leave();
    }
    IS_LEADING.set(false);
}

/// Starts the job if need be, and says whether its teams are elastic.
fn join() -> bool {
    let joined = JOINED
        .get()
        .filter(|it| it.0 == for_capi::fork_generation());
    joined.map_or_else(start, |it| it.1)
}

#[cold]
fn start() -> bool {
    let membership = Supervisor::get().link();
    if let Err(error) = for_openmp::start(|| options(membership.as_ref())) {
        report::fail(
            error,
            "set MINOS_OPENMP=0 to keep the program's own OpenMP runtime",
        );
    }
    let is_elastic = membership.is_some_and(|it| it.is_elastic);
    JOINED.set(Some((for_capi::fork_generation(), is_elastic)));
    is_elastic
}

fn options(membership: Option<&Membership>) -> (Builder, Options) {
    let settings = settings::get();
    let mut builder = Builder::new().stack_size(STACK_SIZE.load(Ordering::Relaxed));
    if record::is_on() {
        // The daemon that it would find is there to record linked programs.
        builder = builder.standalone();
    }
    if let Some(membership) = membership {
        builder = builder.name(&membership.name);
        if let Some(cores) = membership.max_cores {
            builder = builder.max_cores((cores.get() as usize).min(8192));
        }
        if let Some(weight) = membership.weight {
            builder = builder.weight(weight.get());
        }
    }
    let options = Options {
        command: membership.map(|it| it.command),
        linger: if settings.is_passive {
            Duration::ZERO
        } else {
            LINGER
        },
        must_leave,
        members: || WIDTH.load(Ordering::Relaxed) as usize,
    };
    (builder, options)
}

fn must_leave() -> bool {
    let (supervisor, width) = (Supervisor::get(), WIDTH.load(Ordering::Relaxed));
    let takes_turns = supervisor.takes_turns();
    if takes_turns && width > 0 {
        supervisor.note_region(width);
    }
    takes_turns
}

fn spawn(team: usize, body: Box<dyn FnOnce() + Send>) {
    /// Larger than `fenv_t` on any platform.
    #[repr(C)]
    struct Environment([u64; 16]);
    // SAFETY: these are their declarations in `fenv.h`.
    #[link(name = "m")]
    unsafe extern "C" {
        safe fn fegetenv(environment: &mut Environment) -> c_int;
        fn fesetenv(environment: &Environment) -> c_int;
    }

    // A pthread starts with its creator's rounding mode.
    let mut environment = Environment([0; 16]);
    fegetenv(&mut environment);
    let started = for_capi::try_spawn(move || {
        // SAFETY: it comes from `fegetenv`, and the runtime's own sums are of integers.
        unsafe { fesetenv(&environment) };
        for_openmp::join_team(team);
        body();
        for_openmp::join_team(0);
    });
    if let Err(error) = started {
        report::fail(
            format_args!("no stack for another OpenMP thread: {error}"),
            "lower OMP_NUM_THREADS or OMP_STACKSIZE, or raise `ulimit -v`",
        );
    }
}
