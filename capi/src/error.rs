//! Return codes.

use std::ffi::{CStr, c_char, c_int};

pub(crate) type Result<T = ()> = std::result::Result<T, Error>;

pub(crate) const OK: c_int = 0;

/// The numbers are those of `minos.h`.
#[derive(Clone, Copy)]
pub(crate) enum Error {
    Null = 1,
    Range = 2,
    Started = 3,
    Resources = 4,
    Busy = 5,
    NotOwner = 6,
    Deadlock = 7,
    TimedOut = 8,
    Forked = 9,
    Internal = 10,
}

const MESSAGES: [(Error, &CStr); 10] = [
    (Error::Null, c"a required pointer is null"),
    (
        Error::Range,
        c"an argument is out of range; minos.h gives the limits",
    ),
    (
        Error::Started,
        c"Minos has started already; set options before any other Minos call",
    ),
    (
        Error::Resources,
        c"out of stacks, descriptors or kernel threads; \
          have fewer threads at once, or check `ulimit -a` and vm.max_map_count",
    ),
    (Error::Busy, c"a thread holds the object or waits on it"),
    (
        Error::NotOwner,
        c"the calling thread does not hold the mutex",
    ),
    (Error::Deadlock, c"the calling thread would wait for itself"),
    (Error::TimedOut, c"the wait timed out"),
    (
        Error::Forked,
        c"the thread stayed with the parent of this fork child; detach it instead",
    ),
    (
        Error::Internal,
        c"a bug in Minos; please report what it printed on standard error",
    ),
];

#[unsafe(no_mangle)]
extern "C" fn minos_strerror(code: c_int) -> *const c_char {
    let message = match MESSAGES.iter().find(|(error, _)| *error as c_int == code) {
        Some((_, message)) => message,
        None if code == OK => c"success",
        None => c"unknown Minos error code",
    };
    message.as_ptr()
}
