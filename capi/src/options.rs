//! The job's options, and starting the runtime with them.

use std::ffi::{CStr, c_char, c_int};
use std::panic;
use std::sync::{Mutex, MutexGuard, Once, PoisonError};

use minos::{Builder, for_capi};

use crate::boundary::call;
use crate::error::{Error, Result};

/// Kept after the start, because a fork child starts a runtime of its own.
static OPTIONS: Mutex<Option<Builder>> = Mutex::new(None);

fn options() -> MutexGuard<'static, Option<Builder>> {
    OPTIONS.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Makes an application's thread a worker, and starts the runtime if it is the first.
#[inline]
pub(crate) fn attach() -> Result {
    for_capi::attach(prepare_to_start).map_err(|_| Error::Resources)
}

fn prepare_to_start() -> Builder {
    // The library has its own copy of `std`, so this does not replace the program's hook.
    static HOOKED: Once = Once::new();
    HOOKED.call_once(|| panic::set_hook(Box::new(report)));
    options().clone().unwrap_or_default()
}

fn report(panic: &panic::PanicHookInfo<'_>) {
    let place = panic.location().map(ToString::to_string);
    let (cause, place) = (panic.payload_as_str(), place.unwrap_or_default());
    let line = format!("minos: error: {} ({place})\n", cause.unwrap_or("a panic"));
    let _ = nix::unistd::write(std::io::stderr(), line.as_bytes());
}

fn set(change: impl FnOnce(Builder) -> Builder) -> Result {
    let mut options = options();
    if for_capi::has_started() {
        return Err(Error::Started);
    }
    let changed = change(options.clone().unwrap_or_default());
    for_capi::check(&changed).map_err(|_| Error::Range)?;
    *options = Some(changed);
    Ok(())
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
        set(|options| options.name(name))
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
