//! How one of the application's own threads enters a Minos call.
//!
//! It becomes a worker of the global pool. It keeps its core between calls, so its serial code
//! counts as demand for one core, but it is pinned only inside a call.
#![allow(unsafe_code)]

use std::cell::Cell;
use std::ptr;
use std::sync::Arc;

use crate::cores::Owner;
use crate::global;
use crate::threads::context::{self, Context};
use crate::threads::{Pool, Resident};

/// Keeps an application's thread in the global pool until it ends.
struct Membership(Cell<*mut Resident>);

thread_local! {
    static MEMBERSHIP: Membership = const { Membership(Cell::new(ptr::null_mut())) };
}

impl Drop for Membership {
    fn drop(&mut self) {
        // SAFETY: the pointer is null or comes from `Box::into_raw`, and only this frees it.
        let own = unsafe { self.0.get().as_ref() }.map(|it| ptr::from_ref::<Context>(it));
        // `exit` runs this from inside a call too. In a fork child the context is not attached.
        let is_at_rest = context::with_current(|cx| cx.is_none())
            && context::with_attached(|cx| {
                cx.is_some_and(|cx| Some(ptr::from_ref(cx)) == own && !cx.is_lending())
            });
        if is_at_rest {
            // SAFETY: no call is under way, and the pointer comes from `Box::into_raw`.
            unsafe {
                context::attach(ptr::null());
                drop(Box::from_raw(self.0.get()));
            }
        }
    }
}

/// Runs `body` as a Minos call, on a core.
#[inline]
pub(crate) fn enter<R>(body: impl FnOnce(&Context) -> R) -> R {
    context::with_current(|cx| match cx {
        Some(cx) => body(cx),
        None => outermost(body),
    })
}

#[inline(never)]
fn outermost<R>(body: impl FnOnce(&Context) -> R) -> R {
    with_context(|cx| match cx.is_lending() {
        // As another worker, so that the thread is where `blocking` put it when the call returns.
        true => call(&enrol(&cx.pool), body),
        false => call(cx, body),
    })
}

/// Runs `body` with the caller's context, and waits for no core.
#[inline]
pub(crate) fn with_context<R>(body: impl FnOnce(&Context) -> R) -> R {
    if context::with_attached(|cx| cx.is_none()) {
        attach();
    }
    context::with_attached(|cx| match cx {
        Some(cx) => body(cx),
        // The thread is ending, and its thread-locals are gone.
        None => body(&enrol(global::pool())),
    })
}

#[cold]
fn attach() {
    let _ = MEMBERSHIP.try_with(|membership| {
        let resident = Box::into_raw(Box::new(enrol(global::pool())));
        // In a fork child this leaks the parent's, as it must.
        membership.0.set(resident);
        // SAFETY: `Membership` detaches the context before it frees it.
        unsafe { context::attach(ptr::from_ref::<Context>(&*resident)) };
    });
}

/// Runs `body` as a call on `pool`, and leaves that again. A carried caller must have lent its core.
pub(crate) fn visit<R>(pool: &Arc<Pool>, body: impl FnOnce() -> R) -> R {
    call(&enrol(pool), |_| body())
}

fn enrol(pool: &Arc<Pool>) -> Resident {
    Resident::enrol(pool, Owner::Application)
        .expect("65,535 kernel threads use Minos at once; use minos::spawn instead")
}

fn call<R>(cx: &Context, body: impl FnOnce(&Context) -> R) -> R {
    cx.call(|| {
        cx.checkpoint();
        body(cx)
    })
}
