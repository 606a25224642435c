//! The job's options, and starting the runtime with them.

use std::ffi::{CStr, c_char, c_int};
use std::sync::atomic::{AtomicBool, AtomicPtr, Ordering::SeqCst};
use std::{panic, ptr};

use minos::{Builder, for_capi};

use crate::boundary::call;
use crate::error::{Error, Result};

/// Kept after the start, because a fork child starts a runtime of its own. It has no lock, which such
/// a child could inherit held.
static OPTIONS: AtomicPtr<Version> = AtomicPtr::new(ptr::null_mut());

struct Version {
    options: Builder,
    /// Another thread may still read it, and a leak checker must still find it.
    _before: *const Version,
}

/// The options, and the version that they are.
fn options() -> (Builder, *mut Version) {
    let latest = OPTIONS.load(SeqCst);
    // SAFETY: it is null or comes from `Box::into_raw`, and is never changed or freed.
    let options = unsafe { latest.as_ref() }.map(|it| it.options.clone());
    (options.unwrap_or_default(), latest)
}

/// Makes an application's thread a worker, and starts the runtime if it is the first.
#[inline]
pub(crate) fn attach() -> Result {
    for_capi::attach(prepare_to_start).map_err(|_| Error::Resources)
}

fn prepare_to_start() -> Builder {
    // The library has its own copy of `std`, so this does not replace the program's hook.
    static IS_HOOKED: AtomicBool = AtomicBool::new(false);
    if !IS_HOOKED.swap(true, SeqCst) {
        panic::set_hook(Box::new(report));
    }
    options().0
}

fn report(panic: &panic::PanicHookInfo<'_>) {
    let place = panic.location().map(ToString::to_string);
    let (cause, place) = (panic.payload_as_str(), place.unwrap_or_default());
    let line = format!("minos: error: {} ({place})\n", cause.unwrap_or("a panic"));
    let _ = nix::unistd::write(std::io::stderr(), line.as_bytes());
}

fn set(change: impl Fn(Builder) -> Builder) -> Result {
    while !for_capi::has_started() {
        let (options, before) = options();
        let options = change(options);
        for_capi::check(&options).map_err(|_| Error::Range)?;
        let next = Box::into_raw(Box::new(Version {
            options,
            _before: before,
        }));
        if (OPTIONS.compare_exchange(before, next, SeqCst, SeqCst)).is_ok() {
            return Ok(());
        }
        // SAFETY: it comes from `Box::into_raw`, and nobody else has seen it.
        drop(unsafe { Box::from_raw(next) });
    }
    Err(Error::Started)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn minos_set_name(name: *const c_char) -> c_int {
    call(|| {
        if name.is_null() {
            return Err(Error::Null);
        }
        // SAFETY: the header asks for a C string.
        let name = unsafe { CStr::from_ptr(name) }.to_string_lossy();
        if name.is_empty() {
            return Err(Error::Range);
        }
        set(|options| options.name(name.clone()))
    })
}

#[unsafe(no_mangle)]
extern "C" fn minos_set_max_cores(cores: usize) -> c_int {
    call(|| set(|options| options.max_cores(cores)))
}

#[unsafe(no_mangle)]
extern "C" fn minos_set_weight(weight: f64) -> c_int {
    call(|| set(|options| options.weight(weight)))
}

#[unsafe(no_mangle)]
extern "C" fn minos_set_stack_size(bytes: usize) -> c_int {
    call(|| set(|options| options.stack_size(bytes)))
}
