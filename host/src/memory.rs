//! Memory that processes share, seen only as atomic words.
//!
//! A file is mapped only if it is sealed against shrinking, so no other process
//! can make an access fault.

#![allow(unsafe_code)]

use std::ffi::c_void;
use std::io;
use std::num::NonZeroUsize;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::ptr::NonNull;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering};

use nix::fcntl::{FcntlArg, SealFlag, fcntl};
use nix::sys::memfd::{MFdFlags, memfd_create};
use nix::sys::mman::{MapFlags, ProtFlags, mmap, mmap_anonymous, munmap};
use nix::sys::resource::{Resource, getrlimit, rlim_t};

const READ_WRITE: ProtFlags = ProtFlags::PROT_READ.union(ProtFlags::PROT_WRITE);

/// A writable mapping, which starts as zeros and is unmapped on drop.
///
/// Give each offset one width: Rust's memory model does not define racing
/// atomic accesses that overlap in part.
#[derive(Debug)]
pub struct SharedMemory(Mapping);

impl SharedMemory {
    /// Creates `len` bytes, and a descriptor by which others can map them.
    ///
    /// The size is sealed and the descriptor closes on `exec`. `name` is only a
    /// label in `/proc`.
    pub fn create(name: &str, len: usize) -> io::Result<(Self, OwnedFd)> {
        Self::create_sealed(name, len, SealFlag::empty())
    }

    /// Like [`create`](Self::create), but only the returned mapping can ever write.
    ///
    /// Needs Linux 5.1.
    pub fn create_read_only_for_others(name: &str, len: usize) -> io::Result<(Self, OwnedFd)> {
        Self::create_sealed(name, len, SealFlag::F_SEAL_FUTURE_WRITE)
    }

    /// Maps the first `len` bytes of `fd`, which must be that long and unable to shrink.
    pub fn map(fd: BorrowedFd<'_>, len: usize) -> io::Result<Self> {
        Mapping::of_file(fd, len, READ_WRITE).map(Self)
    }

    /// Creates `len` bytes that no other process shares, not even a forked child.
    pub fn private(len: usize) -> io::Result<Self> {
        // SAFETY: the kernel picks an unused address, so no existing memory changes.
        let start =
            unsafe { mmap_anonymous(None, non_zero(len)?, READ_WRITE, MapFlags::MAP_PRIVATE) }?;
        Ok(Self(Mapping { start, len }))
    }

    /// The 32-bit word at byte `offset`. Panics if it is out of bounds or misaligned.
    #[inline]
    pub fn u32_at(&self, offset: usize) -> &AtomicU32 {
        // SAFETY: the word is aligned, writable, mapped while `self` lives, and
        // reached only through atomics.
        unsafe { AtomicU32::from_ptr(self.0.pointer_to(offset)) }
    }

    /// The 64-bit word at byte `offset`. Panics if it is out of bounds or misaligned.
    #[inline]
    pub fn u64_at(&self, offset: usize) -> &AtomicU64 {
        // SAFETY: as in `u32_at`.
        unsafe { AtomicU64::from_ptr(self.0.pointer_to(offset)) }
    }

    fn create_sealed(name: &str, len: usize, seals: SealFlag) -> io::Result<(Self, OwnedFd)> {
        // Past the limit, the kernel would end the process with SIGXFSZ.
        if getrlimit(Resource::RLIMIT_FSIZE)?.0 < len as rlim_t {
            return Err(nix::Error::EFBIG.into());
        }
        let fd = memfd_create(name, MFdFlags::MFD_CLOEXEC | MFdFlags::MFD_ALLOW_SEALING)?;
        nix::unistd::ftruncate(&fd, len.try_into().map_err(|_| nix::Error::EFBIG)?)?;
        fcntl(
            &fd,
            FcntlArg::F_ADD_SEALS(SealFlag::F_SEAL_SHRINK | SealFlag::F_SEAL_GROW),
        )?;
        let memory = Self::map(fd.as_fd(), len)?;
        fcntl(&fd, FcntlArg::F_ADD_SEALS(seals | SealFlag::F_SEAL_SEAL))?;
        Ok((memory, fd))
    }
}

/// A mapping that this process cannot write. It is unmapped on drop.
#[derive(Debug)]
pub struct ReadOnlyMemory(Mapping);

impl ReadOnlyMemory {
    /// Maps the first `len` bytes of `fd`, which must be that long and unable to shrink.
    pub fn map(fd: BorrowedFd<'_>, len: usize) -> io::Result<Self> {
        Mapping::of_file(fd, len, ProtFlags::PROT_READ).map(Self)
    }

    /// The 32-bit word at byte `offset`. Panics if it is out of bounds or misaligned.
    #[inline]
    pub fn word_at(&self, offset: usize) -> ReadOnlyWord<'_> {
        // SAFETY: the word is aligned and mapped while `self` lives. `ReadOnlyWord`
        // makes only relaxed 32-bit loads, which `std::sync::atomic` permits on
        // read-only memory.
        ReadOnlyWord(unsafe { &*self.0.pointer_to::<AtomicU32>(offset) })
    }
}

/// A shared word that may lie on a read-only page.
#[derive(Clone, Copy, Debug)]
pub struct ReadOnlyWord<'a>(&'a AtomicU32);

impl ReadOnlyWord<'_> {
    /// Reads the word with relaxed ordering, the only one defined for read-only pages.
    #[inline]
    pub fn load(self) -> u32 {
        self.0.load(Ordering::Relaxed)
    }
}

#[derive(Debug)]
struct Mapping {
    start: NonNull<c_void>,
    len: usize,
}

// SAFETY: a mapping belongs to the process, and any thread may unmap it.
unsafe impl Send for Mapping {}
// SAFETY: its bytes are reached only through atomics.
unsafe impl Sync for Mapping {}

impl Mapping {
    fn of_file(fd: BorrowedFd<'_>, len: usize, protection: ProtFlags) -> io::Result<Self> {
        let invalid = |message| Err(io::Error::new(io::ErrorKind::InvalidData, message));
        // The seal comes first: without it the size could change after the check.
        if !fcntl(fd, FcntlArg::F_GET_SEALS).is_ok_and(|seals| seals & libc::F_SEAL_SHRINK != 0) {
            return invalid("the shared memory is not sealed against shrinking".to_owned());
        }
        let size = nix::sys::stat::fstat(fd)?.st_size;
        if (size as u64) < len as u64 {
            return invalid(format!(
                "the shared memory has {size} bytes, but {len} are needed"
            ));
        }
        // SAFETY: the kernel picks an unused address, so no existing memory changes.
        let start = unsafe {
            mmap(
                None,
                non_zero(len)?,
                protection,
                MapFlags::MAP_SHARED,
                fd,
                0,
            )
        }?;
        Ok(Self { start, len })
    }

    /// A pointer that is in bounds and aligned to the size of `T`.
    #[inline]
    fn pointer_to<T>(&self, offset: usize) -> *mut T {
        let size = size_of::<T>();
        if !offset.is_multiple_of(size) || offset / size >= self.len / size {
            bad_offset(offset, size, self.len);
        }
        self.start.as_ptr().wrapping_byte_add(offset).cast()
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: this is the range that was mapped, and every reference into it
        // borrowed from `self`. A failure only leaks the range.
        let _ = unsafe { munmap(self.start, self.len) };
    }
}

#[cold]
fn bad_offset(offset: usize, size: usize, len: usize) -> ! {
    panic!("no aligned {size}-byte word at offset {offset} of a {len}-byte mapping")
}

fn non_zero(len: usize) -> io::Result<NonZeroUsize> {
    NonZeroUsize::new(len)
        .ok_or_else(|| io::Error::new(io::ErrorKind::InvalidInput, "cannot map zero bytes"))
}

#[cfg(test)]
mod tests;
