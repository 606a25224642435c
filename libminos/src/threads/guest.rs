//! The application's own kernel threads as workers.
//!
//! A thread that makes a Minos call becomes a *guest* worker. It keeps its core between calls, so
//! its serial code counts as demand for one core, but it is pinned only inside a call.
#![allow(unsafe_code)]

use std::cell::Cell;
use std::ptr;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::context::{self, Context};
use crate::cores::Kind;
use crate::pool::Pool;
use crate::runtime;

/// Owns the context of a guest of the global pool until its kernel thread ends.
struct Residence(Cell<*mut Context>);

thread_local! {
    static RESIDENCE: Residence = const { Residence(Cell::new(ptr::null_mut())) };
}

impl Drop for Residence {
    fn drop(&mut self) {
        let owned = self.0.get();
        // `exit` runs this from inside a call too, perhaps on one of the context's own stacks.
        // In a fork child the context is no longer attached.
        let is_at_rest = context::with_current(|cx| cx.is_none())
            && context::with_attached(|cx| cx.is_some_and(|cx| ptr::eq(cx, owned)));
        if is_at_rest {
            // SAFETY: no call is under way, and the pointer comes from `Box::into_raw`.
            unsafe {
                context::attach(ptr::null());
                drop(Box::from_raw(owned));
            }
        }
    }
}

/// An outermost Minos call.
#[inline(never)]
pub(super) fn call<R>(body: impl FnOnce(&Context) -> R) -> R {
    if context::with_attached(|cx| cx.is_none()) {
        move_in();
    }
    context::with_attached(|cx| match cx {
        Some(cx) => call_on(cx, body),
        // The kernel thread is ending, and its thread-locals are gone.
        None => call_on(&Context::new(runtime::global(), Kind::Guest), body),
    })
}

#[cold]
fn move_in() {
    let _ = RESIDENCE.try_with(|residence| {
        let cx = Box::into_raw(Box::new(Context::new(runtime::global(), Kind::Guest)));
        // In a fork child this leaks the parent's context, as it must.
        residence.0.set(cx);
        // SAFETY: `Residence` detaches the context before it frees it.
        unsafe { context::attach(cx) };
    });
}

/// Runs `body` as a guest of `pool`, and leaves again.
pub(crate) fn visit<R: Send>(pool: &Arc<Pool>, body: impl FnOnce() -> R + Send) -> R {
    if context::is_inside(pool) {
        return body();
    }
    crate::blocking(|| call_on(&Context::new(pool, Kind::Guest), |_| body()))
}

fn call_on<R>(cx: &Context, body: impl FnOnce(&Context) -> R) -> R {
    struct Return<'a>(&'a Context);

    impl Drop for Return<'_> {
        fn drop(&mut self) {
            self.0.mailbox.is_outside.store(true, Ordering::Relaxed);
            self.0.seat.unpin(&self.0.pool);
        }
    }

    cx.mailbox.is_outside.store(false, Ordering::Relaxed);
    let _return = Return(cx);
    cx.install(|| {
        cx.checkpoint();
        body(cx)
    })
}
