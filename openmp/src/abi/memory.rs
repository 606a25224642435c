//! The allocator routines.

use std::ffi::c_void;
use std::{ptr, slice};

use crate::allocator::{self, Allocator, Trait, Wish};
use crate::settings::DEFAULT_ALLOCATOR;
use crate::{frame, report};

/// `omp_null_allocator`, which stands for the task's default.
const NULL: usize = 0;

fn or_default(handle: usize) -> usize {
    if handle == NULL {
        frame::with(|it| it.controls.get().allocator)
    } else {
        handle
    }
}

/// # Safety
/// The ABI's.
unsafe fn allocate(align: usize, size: usize, is_zeroed: bool, handle: usize) -> *mut c_void {
    // SAFETY: the ABI.
    unsafe {
        allocator::allocate(
            or_default(handle),
            Wish {
                size,
                align,
                is_zeroed,
            },
            ptr::null_mut(),
        )
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn omp_alloc(size: usize, handle: usize) -> *mut c_void {
    // SAFETY: the ABI.
    unsafe { allocate(1, size, false, handle) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn omp_aligned_alloc(align: usize, size: usize, handle: usize) -> *mut c_void {
    // SAFETY: the ABI.
    unsafe { allocate(align, size, false, handle) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn omp_calloc(count: usize, size: usize, handle: usize) -> *mut c_void {
    // SAFETY: the ABI.
    unsafe { allocate(1, count.saturating_mul(size), true, handle) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn omp_aligned_calloc(
    align: usize,
    count: usize,
    size: usize,
    handle: usize,
) -> *mut c_void {
    // SAFETY: the ABI.
    unsafe { allocate(align, count.saturating_mul(size), true, handle) }
}

/// For an `allocate` clause, which cannot fail.
#[unsafe(no_mangle)]
unsafe extern "C" fn GOMP_alloc(align: usize, size: usize, handle: usize) -> *mut c_void {
    // SAFETY: the ABI.
    let memory = unsafe { allocate(align, size, false, handle) };
    if memory.is_null() && size > 0 {
        report::out_of_memory(size);
    }
    memory
}

#[unsafe(no_mangle)]
unsafe extern "C" fn omp_realloc(
    old: *mut c_void,
    size: usize,
    handle: usize,
    old_handle: usize,
) -> *mut c_void {
    // SAFETY: the ABI.
    unsafe {
        let named = [handle, old_handle].into_iter().find(|&it| it != NULL);
        let handle = or_default(named.or_else(|| allocator::owner(old)).unwrap_or(NULL));
        let new = allocator::allocate(
            handle,
            Wish {
                size,
                align: 1,
                is_zeroed: false,
            },
            old,
        );
        if !new.is_null() || size == 0 {
            allocator::free(old);
        }
        new
    }
}

export!(omp_free, GOMP_free => fn(memory: *mut c_void) {
    // SAFETY: the ABI.
    unsafe { allocator::free(memory) };
});

#[unsafe(no_mangle)]
unsafe extern "C" fn omp_init_allocator(space: usize, count: i32, traits: *const Trait) -> usize {
    let traits = if count > 0 {
        // SAFETY: the ABI.
        unsafe { slice::from_raw_parts(traits, count as usize) }
    } else {
        &[]
    };
    Allocator::new(space, traits).map_or(NULL, Allocator::into_handle)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn omp_init_allocator_(
    space: &usize,
    count: &i32,
    traits: *const Trait,
) -> usize {
    // SAFETY: the ABI.
    unsafe { omp_init_allocator(*space, *count, traits) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn omp_init_allocator_8_(
    space: &usize,
    count: &i64,
    traits: *const Trait,
) -> usize {
    // SAFETY: the ABI.
    unsafe { omp_init_allocator(*space, *count as i32, traits) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn omp_destroy_allocator(handle: usize) {
    // SAFETY: the ABI.
    unsafe { Allocator::destroy(handle) };
}

#[unsafe(no_mangle)]
unsafe extern "C" fn omp_destroy_allocator_(handle: &usize) {
    // SAFETY: the ABI.
    unsafe { Allocator::destroy(*handle) };
}

fn set_default(handle: usize) {
    let handle = if handle == NULL {
        DEFAULT_ALLOCATOR
    } else {
        handle
    };
    frame::with(|frame| frame.change(|it| it.allocator = handle));
}

export!(omp_set_default_allocator => fn(handle: usize) { set_default(handle) });
export!(omp_set_default_allocator_ => fn(handle: &usize) { set_default(*handle) });
export!(omp_get_default_allocator, omp_get_default_allocator_ => fn() -> usize { or_default(NULL) });
