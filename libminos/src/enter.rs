//! How one of the application's own threads enters a Minos call.
//!
//! It becomes a worker of the global pool. It keeps its core between calls, so its serial code
//! counts as demand for one core, but it is pinned only inside a call.
#![allow(unsafe_code)]

use std::ffi::c_void;
use std::ptr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};

use crate::cores::Owner;
use crate::global;
use crate::threads::context::{self, Context};
use crate::threads::{Pool, Resident};

/// Its value keeps an application's thread in the global pool until it ends. A `thread_local!` that
/// is first used from the destructor of a key would never be dropped.
static MEMBERSHIP: AtomicU32 = AtomicU32::new(NO_KEY);
const NO_KEY: u32 = u32::MAX;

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
    let mut key = MEMBERSHIP.load(SeqCst);
    if key == NO_KEY {
        // SAFETY: the call writes only `key`.
        if unsafe { libc::pthread_key_create(&raw mut key, Some(resign)) } != 0 {
            return;
        }
        if let Err(first) = MEMBERSHIP.compare_exchange(NO_KEY, key, SeqCst, SeqCst) {
            // SAFETY: another thread's key came first, so nobody has seen this one.
            unsafe { libc::pthread_key_delete(std::mem::replace(&mut key, first)) };
        }
    }
    let resident = Box::into_raw(Box::new(enrol(global::pool())));
    // SAFETY: `resign` detaches the context before it frees it. In a fork child this leaks the
    // parent's, as it must.
    unsafe {
        libc::pthread_setspecific(key, resident.cast());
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
