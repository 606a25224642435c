//! Threads with a life of their own, and the ways in which a thread lets others run.
#![allow(unsafe_code)]

use std::cell::UnsafeCell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr::NonNull;
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{fmt, mem, thread};

use crate::enter::with_context;
use crate::tasks::{Header, Kind, Lineage, Task};
use crate::threads::context::{self, Context};
use crate::threads::{Latch, park};

/// Starts a user-level thread.
///
/// While it runs it has thread-locals of its own, as a `std` thread has. They are not always fresh:
/// a thread that has ended leaves its own to a later one.
///
/// ```
/// # minos::Builder::new().standalone().build_global().unwrap();
/// let threads: Vec<_> = (0..100).map(|i| minos::spawn(move || i * 2)).collect();
/// let sum: i32 = threads.into_iter().map(|thread| thread.join().unwrap()).sum();
/// assert_eq!(sum, 9900);
/// ```
///
/// The thread may outlive its caller, so it cannot borrow from it. Use [`scope`](crate::scope)
/// for that.
///
/// ```compile_fail,E0373
/// let local = 1;
/// minos::spawn(|| local + 1);
/// ```
pub fn spawn<F, T>(body: F) -> JoinHandle<T>
where
    F: FnOnce() -> T + Send + 'static,
    T: Send + 'static,
{
    let packet = Arc::new(Packet {
        header: Header::new(Packet::<F, T>::execute, Lineage::NONE, Kind::Spawned),
        finished: Latch::new(),
        stage: UnsafeCell::new(Stage::Queued(body)),
    });
    with_context(|cx| {
        let header = Arc::into_raw(packet.clone()).cast::<Header>().cast_mut();
        // SAFETY: the header comes first in the packet, which is `Send` and `'static`, and which
        // the reference from `into_raw` keeps alive until `execute` takes it over.
        cx.spawn(unsafe { Task::new(NonNull::new_unchecked(header)) });
    });
    JoinHandle(packet)
}

/// The right to wait for a thread. Dropping it lets the thread run on.
pub struct JoinHandle<T>(Arc<dyn Outcome<T>>);

impl<T> JoinHandle<T> {
    /// Waits for the thread, and leaves the core to others meanwhile. The error is what it panicked with.
    pub fn join(self) -> thread::Result<T> {
        if !self.is_finished() {
            context::enter_if_attached(|cx| {
                cx.inspect(|cx| cx.start_spawned(self.0.header()));
                self.0.finished().wait(park::park);
            });
        }
        // SAFETY: the thread has finished, and this was the only handle.
        unsafe { self.0.take() }
    }

    /// Whether [`join`](Self::join) would return at once.
    pub fn is_finished(&self) -> bool {
        self.0.finished().is_set()
    }
}

impl<T> fmt::Debug for JoinHandle<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("JoinHandle")
            .field("is_finished", &self.is_finished())
            .finish()
    }
}

/// A packet without the type of its closure.
trait Outcome<T>: Send + Sync {
    fn header(&self) -> &Header;

    fn finished(&self) -> &Latch;

    /// # Safety
    /// At most once, and only after `finished` is set.
    unsafe fn take(&self) -> thread::Result<T>;
}

/// A thread's closure and then its result, in one allocation.
#[repr(C)]
struct Packet<F, T> {
    header: Header,
    finished: Latch,
    stage: UnsafeCell<Stage<F, T>>,
}

enum Stage<F, T> {
    Queued(F),
    Finished(thread::Result<T>),
    Empty,
}

// SAFETY: the stage belongs to the thread that took the task until it sets
// `finished`, and to the one handle after that. `F` and `T` only move between them.
unsafe impl<F: Send, T: Send> Sync for Packet<F, T> {}

impl<F: FnOnce() -> T, T> Packet<F, T> {
    unsafe fn execute(header: NonNull<Header>) {
        // SAFETY: `spawn` made the pointer with `into_raw`, and a task runs once.
        let packet = unsafe { Arc::from_raw(header.as_ptr().cast_const().cast::<Self>()) };
        // SAFETY: until `finished` is set, only this call touches the stage.
        let stage = unsafe { &mut *packet.stage.get() };
        if let Stage::Queued(body) = mem::replace(stage, Stage::Empty) {
            *stage = Stage::Finished(catch_unwind(AssertUnwindSafe(body)));
        }
        // SAFETY: `packet` keeps the latch alive.
        unsafe { Latch::set(&raw const packet.finished) };
        // With no handle left this drops the result, and a panic there has nobody to go to.
        mem::forget(catch_unwind(AssertUnwindSafe(|| drop(packet))));
    }
}

impl<F: Send, T: Send> Outcome<T> for Packet<F, T> {
    fn header(&self) -> &Header {
        &self.header
    }

    fn finished(&self) -> &Latch {
        &self.finished
    }

    unsafe fn take(&self) -> thread::Result<T> {
        // SAFETY: the caller promises that the stage is the handle's now.
        match mem::replace(unsafe { &mut *self.stage.get() }, Stage::Empty) {
            Stage::Finished(result) => result,
            _ => unreachable!("a finished thread has a result"),
        }
    }
}

/// Lets the job's other threads run now, rather than when this one's quantum is over.
pub fn yield_now() {
    context::enter_if_attached(|cx| cx.map_or_else(thread::yield_now, Context::yield_now));
}

/// Suspends the calling thread for at least `duration`. Its core runs others meanwhile.
pub fn sleep(duration: Duration) {
    let Some(deadline) = Instant::now().checked_add(duration) else {
        loop {
            park::park();
        }
    };
    // Even the shortest sleep lets other threads run.
    park::park_until(deadline);
    while Instant::now() < deadline {
        park::park_until(deadline);
    }
}

/// A scheduling point: gives the core up here if the daemon or another thread is due to have it.
///
/// It costs about a nanosecond. Call it in code that runs for more than a millisecond without any
/// other Minos call.
#[inline]
pub fn checkpoint() {
    if context::with_attached(|cx| cx.is_some_and(Context::is_disturbed)) {
        context::enter_if_attached(|cx| cx.map(Context::checkpoint));
    }
}
