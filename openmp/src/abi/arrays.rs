//! The arrays of words in which the compiler describes dependences and task reductions.

use std::sync::Arc;
use std::{iter, ptr, slice};

use crate::block::Block;
use crate::reductions::{Reductions, Variable};
use crate::tasks::{Access, Dependence};

/// The old form is `[count, writes, addresses..]`. The new one is `[0, count, writes, mutexes, reads,
/// addresses..]`, where any further address is that of an `omp_depend_t`: an address and a kind.
///
/// # Safety
/// `array` must be null or in one of those forms.
pub(super) unsafe fn dependences(array: *const usize) -> Vec<Dependence> {
    const READ: usize = 1;
    if array.is_null() {
        return Vec::new();
    }
    // SAFETY: the caller's promise.
    let word = |at| unsafe { *array.add(at) };
    let (first, count, writes, plain) = match (word(0), word(1)) {
        (0, 0) => return Vec::new(),
        (0, count) => (5, count, word(2) + word(3), word(2) + word(3) + word(4)),
        (count, writes) => (2, count, writes, count),
    };
    let dependence = |at| {
        let (address, is_read) = match word(first + at) {
            address if at < plain => (address, at >= writes),
            object => {
                // SAFETY: the caller's promise.
                let [address, kind] =
                    unsafe { *ptr::with_exposed_provenance::<[usize; 2]>(object) };
                (address, kind == READ)
            }
        };
        let access = match (is_read, address) {
            (true, _) => Access::Read,
            (false, 0) => Access::Everything,
            (false, _) => Access::Write,
        };
        Dependence { address, access }
    };
    (0..count).map(dependence).collect()
}

/// The start of an array of task reductions. Three words follow for each variable: its address, the
/// offset of its copy, and one for the runtime.
#[repr(C)]
pub(super) struct ReductionArray {
    count: usize,
    part_size: usize,
    /// Comes in as the alignment of the copies, and goes out as their address.
    copies: usize,
    _allocator: usize,
    next: *mut Self,
    /// These two are the runtime's.
    kept: *const Block,
    _unused: usize,
}

impl ReductionArray {
    /// # Safety
    /// For this and the rest, `array` must be as the compiler made it.
    pub unsafe fn allocate(array: *const Self, threads: usize) -> Arc<Block> {
        // SAFETY: the caller's promise.
        let array = unsafe { &*array };
        Arc::new(Block::zeroed(
            array.part_size.saturating_mul(threads),
            array.copies,
        ))
    }

    /// Tells the program where the copies are.
    pub unsafe fn bind(array: *mut Self, copies: Arc<Block>) -> Reductions {
        // SAFETY: the caller's promise.
        unsafe {
            (*array).copies = copies.address();
            let variables =
                slice::from_raw_parts(array.add(1).cast::<[usize; 3]>(), (*array).count);
            let variable = |&[original, offset, _]: &[usize; 3]| Variable { original, offset };
            Reductions {
                copies,
                part_size: (*array).part_size,
                variables: variables.iter().map(variable).collect(),
            }
        }
    }

    unsafe fn chain(first: *mut Self) -> impl Iterator<Item = *mut Self> {
        iter::successors(Some(first), |&it| {
            // SAFETY: the caller's promise.
            Some(unsafe { (*it).next }).filter(|it| !it.is_null())
        })
    }

    /// Makes copies that last until [`Self::unregister`], since the program merges them after their
    /// group has ended.
    pub unsafe fn register(first: *mut Self, threads: usize) -> Vec<Reductions> {
        // SAFETY: the caller's promise.
        unsafe {
            let register = |array: *mut Self| {
                let copies = Self::allocate(array, threads);
                (*array).kept = Arc::into_raw(copies.clone());
                Self::bind(array, copies)
            };
            Self::chain(first).map(register).collect()
        }
    }

    pub unsafe fn unregister(first: *mut Self) {
        // SAFETY: the caller's promise, and `register` has left a reference in each.
        unsafe { Self::chain(first).for_each(|it| drop(Arc::from_raw((*it).kept))) };
    }

    /// Tells the program that there are no copies to merge.
    pub unsafe fn skip(array: *mut Self) {
        // SAFETY: the caller's promise.
        unsafe { (*array).copies = 0 };
    }
}
