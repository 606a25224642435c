//! Per-thread values that a signal handler may read, or whose destructor must run.
//!
//! A `thread_local!` does neither. In a library that was loaded late a thread's first use of one
//! allocates, and one that is first used from the destructor of a key is never dropped.
#![allow(unsafe_code)]

use std::ffi::c_void;
use std::ptr;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};

const NONE: libc::pthread_key_t = libc::pthread_key_t::MAX;

/// A key of the C library's, which is never deleted. It is made with no `Once` or other lock, because
/// a fork child would wait for a holder that it lacks.
pub(crate) struct Key {
    key: AtomicU32,
    destructor: Option<unsafe extern "C" fn(*mut c_void)>,
}

impl Key {
    pub const fn new(destructor: Option<unsafe extern "C" fn(*mut c_void)>) -> Self {
        Self {
            key: AtomicU32::new(NONE),
            destructor,
        }
    }

    fn made(&self) -> Option<libc::pthread_key_t> {
        Some(self.key.load(SeqCst)).filter(|&it| it != NONE)
    }

    pub fn exists(&self) -> bool {
        self.made().is_some()
    }

    /// False if the C library has no key left.
    pub fn make(&self) -> bool {
        let mut key = 0;
        // SAFETY: the first call writes only `key`. If another thread's key came first, nobody has
        // seen this one.
        unsafe {
            if !self.exists()
                && libc::pthread_key_create(&raw mut key, self.destructor) == 0
                && (self.key.compare_exchange(NONE, key, SeqCst, SeqCst)).is_err()
            {
                libc::pthread_key_delete(key);
            }
        }
        self.exists()
    }

    /// The calling thread's value, or null. It allocates nothing and takes no lock.
    pub fn get(&self) -> *mut c_void {
        // SAFETY: the key is never deleted.
        (self.made()).map_or(ptr::null_mut(), |key| unsafe {
            libc::pthread_getspecific(key)
        })
    }

    /// False if the key has not been made, or there is no memory for the value.
    ///
    /// # Safety
    /// The destructor, if there is one, must be fit to call with `value` when the thread ends.
    pub unsafe fn set(&self, value: *const c_void) -> bool {
        // SAFETY: the key is never deleted, and the rest is the caller's promise.
        (self.made()).is_some_and(|key| unsafe { libc::pthread_setspecific(key, value) } == 0)
    }
}
