//! Giving a core up must not need memory: it has to work when there is none.
#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

thread_local! {
    static ALLOCATIONS: Cell<usize> = const { Cell::new(0) };
}

struct Counting;

// SAFETY: it passes every call on to the system allocator.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        // SAFETY: the caller's promises are passed on.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: as above.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

#[test]
fn giving_up_a_core_allocates_nothing() {
    let runtime = minos::Builder::new()
        .standalone()
        .max_cores(1)
        .build()
        .unwrap();
    runtime.run(|| {
        let before = ALLOCATIONS.get();
        // The closure runs once the core has been offered.
        assert_eq!(minos::blocking(|| ALLOCATIONS.get()), before);
        drop(std::hint::black_box(Box::new(0)));
        assert!(ALLOCATIONS.get() > before, "the allocator counts");
    });
}
