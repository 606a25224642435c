//! `minos_cond`.

use std::ffi::c_int;
use std::time::Duration;

use minos::for_capi;
use minos::sync::Condvar;

use crate::boundary::{Out, call};
use crate::error::Error;
use crate::handle::Handle;
use crate::mutex::Mutex;

#[unsafe(no_mangle)]
extern "C" fn minos_cond_create(out: Out<'_, Handle<Condvar>>) -> c_int {
    Handle::create(out, Ok(Condvar::new()))
}

#[unsafe(no_mangle)]
extern "C" fn minos_cond_destroy(cond: Handle<Condvar>) -> c_int {
    cond.destroy(for_capi::condvar_has_waiters)
}

#[unsafe(no_mangle)]
extern "C" fn minos_cond_wait(cond: Handle<Condvar>, mutex: Handle<Mutex>) -> c_int {
    call(|| {
        let cond = cond.hold()?;
        mutex.get()?.lend(|guard| (cond.wait(guard), ()))
    })
}

#[unsafe(no_mangle)]
extern "C" fn minos_cond_wait_for(
    cond: Handle<Condvar>,
    mutex: Handle<Mutex>,
    nanoseconds: u64,
) -> c_int {
    call(|| {
        let (cond, timeout) = (cond.hold()?, Duration::from_nanos(nanoseconds));
        let wait = mutex.get()?.lend(|it| cond.wait_timeout(it, timeout))?;
        if wait.timed_out() {
            return Err(Error::TimedOut);
        }
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn minos_cond_signal(cond: Handle<Condvar>) -> c_int {
    call(|| cond.hold().map(|cond| cond.notify_one()))
}

#[unsafe(no_mangle)]
extern "C" fn minos_cond_broadcast(cond: Handle<Condvar>) -> c_int {
    call(|| cond.hold().map(|cond| cond.notify_all()))
}
