//! Memory that the program's code reads and writes, and its functions.
#![allow(unsafe_code)]

use std::alloc::{self, Layout};
use std::ffi::c_void;
use std::ptr::NonNull;

use crate::report;

/// Bytes that the runtime owns and never looks at.
pub(crate) struct Block(NonNull<u8>, Layout);

// SAFETY: only the program touches the bytes, and it answers for its own races.
unsafe impl Send for Block {}
// SAFETY: as above.
unsafe impl Sync for Block {}

impl Block {
    pub fn new(size: usize, align: usize) -> Self {
        Self::allocate(size, align, alloc::alloc)
    }

    pub fn zeroed(size: usize, align: usize) -> Self {
        Self::allocate(size, align, alloc::alloc_zeroed)
    }

    fn allocate(size: usize, align: usize, allocate: unsafe fn(Layout) -> *mut u8) -> Self {
        let layout = Layout::from_size_align(size.max(1), align.next_power_of_two());
        // SAFETY: the size is not zero.
        let block = layout.map(|it| Some(Self(NonNull::new(unsafe { allocate(it) })?, it)));
        (block.ok().flatten()).unwrap_or_else(|| report::out_of_memory(size))
    }

    pub fn start(&self) -> *mut c_void {
        self.0.as_ptr().cast()
    }

    pub fn address(&self) -> usize {
        self.0.as_ptr().expose_provenance()
    }

    pub fn len(&self) -> usize {
        self.1.size()
    }
}

impl Drop for Block {
    fn drop(&mut self) {
        // SAFETY: it was allocated with this layout.
        unsafe { alloc::dealloc(self.0.as_ptr(), self.1) };
    }
}

pub(crate) type Function = unsafe extern "C" fn(*mut c_void);

/// The code of a region or a task, with its argument.
#[derive(Clone, Copy)]
pub(crate) struct Body(Function, *mut c_void);

// SAFETY: promised in `new`.
unsafe impl Send for Body {}

impl Body {
    /// # Safety
    /// The call must be sound on any thread, whenever and as often as its construct makes it.
    pub unsafe fn new(function: Function, data: *mut c_void) -> Self {
        Self(function, data)
    }

    pub fn code(self) -> *const c_void {
        self.0 as *const c_void
    }

    #[inline]
    pub fn call(self) {
        // SAFETY: promised in `new`.
        unsafe { self.0(self.1) }
    }
}
