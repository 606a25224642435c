//! `minos_thread`, and the ways in which a thread lets others run.

use std::ffi::c_int;
use std::ptr::NonNull;
use std::time::Duration;

use minos::{JoinHandle, for_capi};

use crate::boundary::{Out, UserData, call, call_back, store};
use crate::error::Error;
use crate::options::attach;
use crate::thread_id;

type Body = extern "C-unwind" fn(UserData) -> UserData;

struct Thread {
    handle: JoinHandle<UserData>,
    id: thread_id::Id,
    fork_generation: u32,
}

#[unsafe(no_mangle)]
extern "C" fn minos_spawn(
    out: Out<'_, Option<Box<Thread>>>,
    body: Option<Body>,
    data: UserData,
) -> c_int {
    call(|| {
        let out = out.ok_or(Error::Null)?.write(None);
        let body = body.ok_or(Error::Null)?;
        attach()?;
        let id = thread_id::fresh();
        let handle = for_capi::try_spawn(move || call_back(id, || body(data)));
        *out = Some(Box::new(Thread {
            handle: handle.map_err(|_| Error::Resources)?,
            id,
            fork_generation: for_capi::fork_generation(),
        }));
        Ok(())
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn minos_thread_join(thread: *mut Thread, result: Out<'_, UserData>) -> c_int {
    call(|| {
        let thread = NonNull::new(thread).ok_or(Error::Null)?;
        // SAFETY: the header asks for a thread that has been neither joined nor detached.
        let borrowed = unsafe { thread.as_ref() };
        if borrowed.id == thread_id::current() {
            return Err(Error::Deadlock);
        }
        if borrowed.fork_generation != for_capi::fork_generation() {
            return Err(Error::Forked);
        }
        // SAFETY: `minos_spawn` made the box, and the header forbids any later use.
        let thread = unsafe { Box::from_raw(thread.as_ptr()) };
        let outcome = thread.handle.join();
        store(result, outcome.map_err(|_| Error::Internal)?);
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn minos_thread_detach(thread: Option<Box<Thread>>) -> c_int {
    call(|| thread.map(drop).ok_or(Error::Null))
}

#[unsafe(no_mangle)]
extern "C" fn minos_yield() {
    cannot_fail(minos::yield_now);
}

#[unsafe(no_mangle)]
extern "C" fn minos_sleep(nanoseconds: u64) {
    cannot_fail(|| minos::sleep(Duration::from_nanos(nanoseconds)));
}

#[unsafe(no_mangle)]
extern "C" fn minos_checkpoint() {
    cannot_fail(minos::checkpoint);
}

#[inline]
fn cannot_fail(body: impl FnOnce()) {
    call(|| {
        body();
        Ok(())
    });
}
