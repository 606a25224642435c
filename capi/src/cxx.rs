//! The C++ runtime's record of the exceptions that a thread is throwing or handling.
//!
//! The record is a thread-local, so a callback that runs nested would see its caller's.

use std::ffi::{c_uint, c_void};
use std::ptr::{self, NonNull};

/// `__cxa_eh_globals` of the Itanium C++ ABI, which libstdc++ and libc++abi both follow.
#[repr(C)]
struct Exceptions {
    caught: *mut c_void,
    uncaught: c_uint,
}

// A weak reference, which is null in a program without C++. Stable Rust has no other way to make
// one, and `dlsym` would miss a C++ runtime that is linked statically.
std::arch::global_asm!(
    ".weak __cxa_get_globals",
    ".pushsection .data.rel.ro.weak_cxa_get_globals, \"aw\"",
    ".globl weak_cxa_get_globals",
    ".hidden weak_cxa_get_globals",
    ".balign 8",
    "weak_cxa_get_globals: .dc.a __cxa_get_globals",
    ".popsection",
);

// SAFETY: it is defined above as a constant pointer to this function, or null.
unsafe extern "C" {
    #[link_name = "weak_cxa_get_globals"]
    safe static GET_RECORD: Option<extern "C" fn() -> NonNull<Exceptions>>;
}

/// Empties the record for as long as `body`, which may run callbacks, takes.
#[inline]
pub(crate) fn without_exceptions<R>(body: impl FnOnce() -> R) -> R {
    let _restored_on_drop = set_aside();
    body()
}

/// None in a program without C++.
fn set_aside() -> Option<SetAside> {
    let record = GET_RECORD?();
    let empty = Exceptions {
        caught: ptr::null_mut(),
        uncaught: 0,
    };
    // SAFETY: the record belongs to this thread.
    let saved = unsafe { record.replace(empty) };
    Some(SetAside { record, saved })
}

struct SetAside {
    record: NonNull<Exceptions>,
    saved: Exceptions,
}

impl Drop for SetAside {
    fn drop(&mut self) {
        // SAFETY: a thread keeps its thread-locals, whichever kernel thread runs it.
        std::mem::swap(unsafe { self.record.as_mut() }, &mut self.saved);
    }
}
