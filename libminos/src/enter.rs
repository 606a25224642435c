//! How one of the application's own threads enters a Minos call.
//!
//! It becomes a worker of the global pool. It keeps its core between calls, so its serial code
//! counts as demand for one core, but it is pinned only inside a call.
#![allow(unsafe_code)]

use std::ffi::c_void;
use std::ptr;
use std::sync::Arc;

use crate::cores::Owner;
use crate::global;
use crate::os::Key;
use crate::threads::context::{self, Context};
use crate::threads::{Pool, Resident};

/// Its value keeps an application's thread in the global pool until it ends.
static MEMBERSHIP: Key = Key::new(Some(resign));

unsafe extern "C" fn resign(resident: *mut c_void) {
    let resident = resident.cast::<Resident>();
    // SAFETY: the pointer comes from `Box::into_raw`, and only this frees it.
    let own = ptr::from_ref::<Context>(unsafe { &*resident });
    // In a fork child the context is not attached.
    let is_at_rest = context::with_current(|cx| cx.is_none())
        && context::with_attached(|cx| cx.is_some_and(|cx| ptr::eq(cx, own) && !cx.is_lending()));
    if is_at_rest {
        // SAFETY: no call is under way.
        unsafe {
            context::attach(ptr::null());
            drop(Box::from_raw(resident));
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
        // The C library has no key left.
        None => body(&enrol(global::pool())),
    })
}

#[cold]
fn attach() {
    if !MEMBERSHIP.make() {
        return;
    }
    let resident = Box::into_raw(Box::new(enrol(global::pool())));
    // SAFETY: `resign` detaches the context before it frees it. In a fork child this leaks the
    // parent's, as it must.
    unsafe {
        MEMBERSHIP.set(resident.cast());
        context::attach(ptr::from_ref::<Context>(&*resident));
    }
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
