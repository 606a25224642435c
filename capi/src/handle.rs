//! Mutexes, condition variables and barriers, as C holds them.
//!
//! As with pthreads, a thread may destroy one as soon as it has been let through, while the call
//! that let it through is still running. So the objects are counted, and such calls hold a count.

use std::ffi::c_int;
use std::ptr;
use std::sync::Arc;

use crate::boundary::{self, Out};
use crate::error::{Error, Result};

/// A pointer from C. The header has it be null, or created and not yet destroyed.
#[repr(transparent)]
pub(crate) struct Handle<T>(*const T);

impl<T> Handle<T> {
    /// The body of a `_create` function.
    pub fn create(out: Out<'_, Self>, object: Result<T>) -> c_int {
        boundary::call(|| {
            let out = out.ok_or(Error::Null)?.write(Self(ptr::null()));
            *out = Self(Arc::into_raw(Arc::new(object?)));
            Ok(())
        })
    }

    /// The body of a `_destroy` function.
    pub fn destroy(self, is_busy: impl FnOnce(&T) -> bool) -> c_int {
        boundary::call(|| {
            if is_busy(self.get()?) {
                return Err(Error::Busy);
            }
            // SAFETY: this is the count from `create`, and the header forbids any later use.
            unsafe { Arc::decrement_strong_count(self.0) };
            Ok(())
        })
    }

    /// The object, for a call during which nobody may destroy it.
    pub fn get(&self) -> Result<&T> {
        // SAFETY: see the type.
        unsafe { self.0.as_ref() }.ok_or(Error::Null)
    }

    /// The object, for a call during which another thread may destroy it.
    pub fn hold(&self) -> Result<Arc<T>> {
        self.get()?;
        // SAFETY: the pointer comes from `Arc::into_raw`, and is alive as the call begins.
        unsafe {
            Arc::increment_strong_count(self.0);
            Ok(Arc::from_raw(self.0))
        }
    }
}
