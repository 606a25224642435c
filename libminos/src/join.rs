//! Fork-join of two closures, on the caller's stack.
#![allow(unsafe_code)]

use std::any::Any;
use std::cell::UnsafeCell;
use std::mem::{ManuallyDrop, MaybeUninit};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::ptr::NonNull;
use std::thread;

use crate::enter::enter;
use crate::tasks::{HalfHeader, Header, Kind};
use crate::threads::Latch;
use crate::threads::context::Context;

/// Runs two closures, in parallel if a core is to be had, and returns both results.
///
/// Both always run to their end. If one panics, so does `join`; if both do, with `a`'s panic.
///
/// ```
/// # minos::Builder::new().standalone().build_global().unwrap();
/// fn sum(numbers: &[u64]) -> u64 {
///     if numbers.len() <= 8 {
///         return numbers.iter().sum();
///     }
///     let (left, right) = numbers.split_at(numbers.len() / 2);
///     let (left, right) = minos::join(|| sum(left), || sum(right));
///     left + right
/// }
/// assert_eq!(sum(&[1; 1000]), 1000);
/// ```
///
/// The second closure may run on another thread.
///
/// ```compile_fail,E0277
/// let shared = std::rc::Rc::new(1);
/// minos::join(|| 1, || *shared);
/// ```
#[inline]
pub fn join<A, B, RA, RB>(a: A, b: B) -> (RA, RB)
where
    A: FnOnce() -> RA + Send,
    B: FnOnce() -> RB + Send,
    RA: Send,
    RB: Send,
{
    enter(|cx| join_on(cx, Kind::Half, a, b))
}

#[inline]
pub(crate) fn join_on<RA, RB: Send>(
    cx: &Context,
    kind: Kind,
    a: impl FnOnce() -> RA,
    b: impl FnOnce() -> RB + Send,
) -> (RA, RB) {
    let half = Half::new(cx, kind, b);
    // SAFETY: the header comes first in `half`, whose closure and result are `Send`. Nothing below
    // returns or unwinds until the half has been taken back or has finished, and so neither does
    // anything in its lineage.
    unsafe { cx.offer_half(NonNull::from(&half).cast()) };
    cx.checkpoint();

    let first = match catch_unwind(AssertUnwindSafe(a)) {
        Ok(first) => first,
        Err(panic) => half.finish_and_unwind(cx, panic),
    };
    if cx.take_back_half(&half.header) {
        // SAFETY: nobody else ever saw the half.
        return (first, unsafe { half.take_closure() }());
    }
    (first, half.finish_shared(cx))
}

/// The second half of a join.
#[repr(C)]
struct Half<F, R> {
    header: HalfHeader,
    finished: Latch,
    closure: UnsafeCell<ManuallyDrop<F>>,
    result: UnsafeCell<MaybeUninit<thread::Result<R>>>,
}

impl<F: FnOnce() -> R, R> Half<F, R> {
    #[inline]
    fn new(cx: &Context, kind: Kind, closure: F) -> Self {
        Self {
            header: HalfHeader::new(Header::new(Self::execute, cx.lineage.get(), kind)),
            finished: Latch::new(),
            closure: UnsafeCell::new(ManuallyDrop::new(closure)),
            result: UnsafeCell::new(MaybeUninit::uninit()),
        }
    }

    /// # Safety
    /// At most once, by whoever has taken the half off its queue.
    #[inline]
    unsafe fn take_closure(&self) -> F {
        // SAFETY: the caller's promise.
        unsafe { ManuallyDrop::take(&mut *self.closure.get()) }
    }

    unsafe fn execute(header: NonNull<Header>) {
        let half = header.cast::<Self>().as_ptr();
        // SAFETY: the joiner keeps the half alive, and off its closure and result, until the
        // latch is set. A task runs once.
        unsafe {
            let result = catch_unwind(AssertUnwindSafe((*half).take_closure()));
            (*half).result.get().write(MaybeUninit::new(result));
            Latch::set(&raw const (*half).finished);
        }
    }

    /// Runs a half that other cores could see, or waits for whoever took it.
    #[cold]
    fn finish_shared(&self, cx: &Context) -> R {
        if !self.finished.is_set() {
            if cx.take_back(&self.header.header).is_some() {
                // SAFETY: it has just come off the queue.
                return unsafe { self.take_closure() }();
            }
            cx.join(&self.header.header, &self.finished);
        }
        // SAFETY: `execute` wrote the result before it set the latch, and it is read once.
        let result = unsafe { (*self.result.get()).assume_init_read() };
        result.unwrap_or_else(|panic| resume_unwind(panic))
    }

    #[cold]
    fn finish_and_unwind(&self, cx: &Context, panic: Box<dyn Any + Send>) -> ! {
        cx.share_halves();
        drop(catch_unwind(AssertUnwindSafe(|| self.finish_shared(cx))));
        resume_unwind(panic)
    }
}
