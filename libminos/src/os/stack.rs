//! Stacks, each with a guard below it.
#![allow(unsafe_code)]

use std::ffi::c_void;
use std::num::NonZeroUsize;
use std::ops::Range;
use std::ptr::NonNull;

use nix::errno::Errno;
use nix::sys::mman::{MapFlags, ProtFlags, mmap_anonymous, mprotect, munmap};

/// A multiple of every page size that Linux uses, and more than most C frames, which do not probe.
pub(super) const GUARD: usize = 64 << 10;

/// From Linux 6.13: a guard that does not split the mapping, so neighbouring stacks merge into one
/// and `vm.max_map_count` does not limit their number.
const MADV_GUARD_INSTALL: libc::c_int = 102;

pub(crate) struct Stack {
    start: NonNull<c_void>,
    len: usize,
}

// SAFETY: it owns its mapping, which belongs to no kernel thread.
unsafe impl Send for Stack {}

impl Stack {
    pub fn new(size: usize) -> nix::Result<Self> {
        let len = NonZeroUsize::new(size.next_multiple_of(GUARD) + GUARD).ok_or(Errno::EINVAL)?;
        let access = ProtFlags::PROT_READ | ProtFlags::PROT_WRITE;
        let flags = MapFlags::MAP_PRIVATE | MapFlags::MAP_NORESERVE | MapFlags::MAP_STACK;
        // SAFETY: a new mapping at an address of the kernel's choice overlaps nothing.
        let start = unsafe { mmap_anonymous(None, len, access, flags) }?;
        let stack = Self {
            start,
            len: len.get(),
        };
        // SAFETY: both ranges are within the new mapping, which nothing uses yet.
        unsafe {
            // Before Linux 6.7 a huge page could back a stack that needs a few kilobytes.
            libc::madvise(start.as_ptr(), stack.len, libc::MADV_NOHUGEPAGE);
            if libc::madvise(start.as_ptr(), GUARD, MADV_GUARD_INSTALL) != 0 {
                mprotect(start, GUARD, ProtFlags::PROT_NONE)?;
            }
        }
        Ok(stack)
    }

    pub fn guard(&self) -> Range<usize> {
        let start = self.start.addr().get();
        start..start + GUARD
    }

    /// The addresses above the guard, with their provenance exposed.
    pub fn usable(&self) -> Range<usize> {
        self.guard().end..self.start.expose_provenance().get() + self.len
    }
}

impl Drop for Stack {
    fn drop(&mut self) {
        // SAFETY: whoever runs code on a stack promises to keep it until that code has ended.
        let _ = unsafe { munmap(self.start, self.len) };
    }
}
