//! OpenMP's allocators. Every memory space is the heap.
#![allow(unsafe_code)]

use std::ffi::c_void;
use std::ptr;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::report;
use crate::settings::DEFAULT_ALLOCATOR;

/// Handles up to this are the predefined allocators, and any other is an [`Allocator`]'s address.
const LAST_PREDEFINED: usize = 8;

/// `omp_alloctrait_t`.
#[repr(C)]
pub(crate) struct Trait {
    key: i32,
    value: usize,
}

#[derive(Clone, Copy)]
enum Fallback {
    Null,
    Abort,
    Other(usize),
}

pub(crate) struct Allocator {
    align: usize,
    pool_size: Option<usize>,
    used: AtomicUsize,
    fallback: Fallback,
}

/// Comes just before each allocation.
#[derive(Clone, Copy)]
struct Header {
    start: *mut c_void,
    size: usize,
    /// What it takes from the pool.
    charge: usize,
    handle: usize,
}

impl Allocator {
    const fn predefined(fallback: Fallback) -> Self {
        Self {
            align: 1,
            pool_size: None,
            used: AtomicUsize::new(0),
            fallback,
        }
    }

    /// None if the traits are wrong, or ask for memory that the heap does not have.
    pub fn new(space: usize, traits: &[Trait]) -> Option<Self> {
        const HIGH_BANDWIDTH: usize = 3;
        const LAST_SPACE: usize = 4;
        const DEFAULT: usize = usize::MAX;
        let mut allocator = Self::predefined(Fallback::Other(DEFAULT_ALLOCATOR));
        let (mut fallback, mut other) = (DEFAULT, 0);
        // The numbers are those of `omp.h`.
        for &Trait { key, value } in traits {
            match (key, value) {
                (1..=8, DEFAULT) => {}
                // Hints on contention, access and partition, and memory that is not pinned.
                (1, 3..=6) | (3, 7..=10) | (8, 15..=18) | (7, 0) => {}
                (2, _) if value.is_power_of_two() => allocator.align = value,
                (4, _) => allocator.pool_size = Some(value),
                (5, 11..=14) => fallback = value,
                (6, _) => other = value,
                _ => return None,
            }
        }
        match fallback {
            12 => allocator.fallback = Fallback::Null,
            13 => allocator.fallback = Fallback::Abort,
            14 if other != 0 => allocator.fallback = Fallback::Other(other),
            _ => {}
        }
        (space <= LAST_SPACE && space != HIGH_BANDWIDTH).then_some(allocator)
    }

    pub fn into_handle(self) -> usize {
        Box::into_raw(Box::new(self)).expose_provenance()
    }

    /// # Safety
    /// The handle must be predefined or live, and is dead from here on.
    pub unsafe fn destroy(handle: usize) {
        if handle > LAST_PREDEFINED {
            // SAFETY: the caller's promise.
            drop(unsafe { Box::from_raw(ptr::with_exposed_provenance_mut::<Self>(handle)) });
        }
    }

    /// # Safety
    /// The handle must be predefined or live.
    unsafe fn of<'a>(handle: usize) -> &'a Self {
        static PREDEFINED: Allocator = Allocator::predefined(Fallback::Null);
        match handle {
            ..=LAST_PREDEFINED => &PREDEFINED,
            // SAFETY: the caller's promise.
            _ => unsafe { &*ptr::with_exposed_provenance(handle) },
        }
    }

    /// `credit` is about to be freed.
    fn charge(&self, bytes: usize, credit: usize) -> bool {
        self.pool_size.is_none_or(|most| {
            let add = |used: usize| used.checked_add(bytes).filter(|it| it - credit <= most);
            self.used.fetch_update(Relaxed, Relaxed, add).is_ok()
        })
    }

    fn refund(&self, bytes: usize) {
        if self.pool_size.is_some() {
            self.used.fetch_sub(bytes, Relaxed);
        }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Wish {
    pub size: usize,
    pub align: usize,
    pub is_zeroed: bool,
}

/// # Safety
/// The handle and its fallbacks must be predefined or live, and `replaced` null or a live allocation.
pub(crate) unsafe fn allocate(
    mut handle: usize,
    mut wish: Wish,
    replaced: *mut c_void,
) -> *mut c_void {
    // SAFETY: the caller's promise.
    let old = unsafe { header(replaced) };
    while wish.size > 0 {
        // SAFETY: the caller's promise.
        let allocator = unsafe { Allocator::of(handle) };
        let align = wish.align.max(allocator.align).max(align_of::<Header>());
        let charge = (wish.size.saturating_add(size_of::<Header>()))
            .saturating_add(align - align_of::<Header>());
        let credit = old
            .filter(|it| it.handle == handle)
            .map_or(0, |it| it.charge);
        if allocator.charge(charge, credit) {
            // SAFETY: the block has room for a header, the padding and the size.
            unsafe {
                let start = if wish.is_zeroed {
                    libc::calloc(1, charge)
                } else {
                    libc::malloc(charge)
                };
                if !start.is_null() {
                    let own =
                        start.map_addr(|it| (it + size_of::<Header>()).next_multiple_of(align));
                    own.cast::<Header>().sub(1).write(Header {
                        start,
                        size: wish.size,
                        charge,
                        handle,
                    });
                    old.inspect(|it| {
                        own.copy_from_nonoverlapping(replaced, it.size.min(wish.size))
                    });
                    return own;
                }
            }
            allocator.refund(charge);
        }
        wish.align = align;
        handle = match allocator.fallback {
            Fallback::Null => break,
            Fallback::Abort => report::out_of_memory(wish.size),
            Fallback::Other(other) => other,
        };
    }
    ptr::null_mut()
}

/// # Safety
/// `memory` must be null or a live allocation.
unsafe fn header(memory: *mut c_void) -> Option<Header> {
    // SAFETY: the caller's promise.
    (!memory.is_null()).then(|| unsafe { memory.cast::<Header>().sub(1).read() })
}

/// # Safety
/// `memory` must be null or a live allocation.
pub(crate) unsafe fn owner(memory: *mut c_void) -> Option<usize> {
    // SAFETY: the caller's promise.
    unsafe { header(memory) }.map(|it| it.handle)
}

/// # Safety
/// `memory` must be null, or a live allocation of a live allocator.
pub(crate) unsafe fn free(memory: *mut c_void) {
    // SAFETY: the caller's promise.
    unsafe {
        if let Some(header) = header(memory) {
            Allocator::of(header.handle).refund(header.charge);
            libc::free(header.start);
        }
    }
}
