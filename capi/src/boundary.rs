//! Crossing from C into Rust, and back into C's callbacks.
//!
//! A callback may run nested inside the call that waits for it, and so with its caller's
//! thread-locals. It still counts as a thread of its own: it has its own [`thread_id`], sees none
//! of its caller's C++ exceptions, and does not change its caller's `errno`.

use std::ffi::{c_int, c_void};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::{io, mem, process};

use nix::errno::Errno;

use crate::error::{Error, OK, Result};
use crate::thread_id;

/// The body of an exported function. It lets no panic out, and leaves `errno` as it was.
#[inline]
pub(crate) fn call(body: impl FnOnce() -> Result) -> c_int {
    let errno = Errno::last_raw();
    let outcome = catch_unwind(AssertUnwindSafe(body)).unwrap_or(Err(Error::Internal));
    Errno::set_raw(errno);
    outcome.map_or_else(|error| error as c_int, |()| OK)
}

/// Runs a callback as the thread `id`. Ends the process if it unwinds.
///
/// Callbacks are `extern "C-unwind"`, or the guard's destructor might be optimised away.
#[inline]
pub(crate) fn call_back<R>(id: thread_id::Id, callback: impl FnOnce() -> R) -> R {
    struct AbortOnDrop;

    impl Drop for AbortOnDrop {
        fn drop(&mut self) {
            let message = b"minos: error: a C++ exception or pthread_exit has left a callback\n\
                            help: catch exceptions inside the callback, and leave it by returning\n";
            let _ = nix::unistd::write(io::stderr(), message);
            process::abort();
        }
    }

    let _restored_on_drop = thread_id::assume(id);
    let guard = AbortOnDrop;
    let result = callback();
    mem::forget(guard);
    result
}

/// A callback's argument or result, which Minos passes on and never reads.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub(crate) struct UserData(*mut c_void);

// SAFETY: the header says that callbacks run on any kernel thread, at the same time.
unsafe impl Send for UserData {}
// SAFETY: as above.
unsafe impl Sync for UserData {}

/// Where C wants a result, which may be uninitialised or null.
pub(crate) type Out<'a, T> = Option<&'a mut mem::MaybeUninit<T>>;

/// Stores a result, if C wants it.
pub(crate) fn store<T>(out: Out<'_, T>, value: T) {
    if let Some(out) = out {
        out.write(value);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_becomes_a_code_and_the_caller_keeps_its_state() {
        let caller = thread_id::current();
        Errno::EDOM.set();
        let code = call(|| {
            let _other = thread_id::assume(thread_id::fresh());
            Errno::EIO.set();
            panic!("a bug")
        });
        assert_eq!(code, Error::Internal as c_int);
        assert_eq!((Errno::last(), thread_id::current()), (Errno::EDOM, caller));
    }
}
