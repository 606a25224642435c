//! Loops, sections and `scope`.
//!
//! A loop's function names its schedule, but only the one that starts it needs to know. Each gives the
//! bounds of a chunk in `first` and `bound`, or returns false.

use std::ffi::c_void;
use std::sync::Arc;
use std::{ptr, slice};

use super::arrays::ReductionArray;
use super::parallel::barrier;
use crate::bell::Bells;
use crate::block::Block;
use crate::frame::{self, Frame};
use crate::record::{self, Event};
use crate::scheduler;
use crate::settings::RunSchedule;
use crate::work::{Order, Place, Plan, Schedule, Space};

type Out<'a> = Option<&'a mut u64>;

/// Comes in as a size, and goes out as that much zeroed memory, which the team shares.
type Scratch<'a> = Option<&'a mut *mut c_void>;

pub(super) fn runtime_schedule() -> Schedule {
    let schedule = frame::with(|it| it.controls.get().schedule);
    Schedule::new(schedule.kind, schedule.chunk.cast_unsigned().into())
}

/// `auto` never reaches the runtime. Its number stands for `nonmonotonic: runtime`.
fn schedule(kind: u64, chunk: u64) -> Schedule {
    match kind as u32 & !RunSchedule::MONOTONIC {
        0 | RunSchedule::AUTO => runtime_schedule(),
        kind => Schedule::new(kind, chunk),
    }
}

pub(super) fn sections(count: u32) -> Plan {
    Plan {
        space: Space::of(1..u64::from(count) + 1),
        schedule: Schedule::Dynamic(1),
    }
}

#[inline]
fn with_place<R>(body: impl FnOnce(&mut Place, &Bells) -> R) -> R {
    frame::with(|Frame { member, .. }| body(&mut member.place.borrow_mut(), &member.team.bells))
}

#[inline(always)]
fn next_chunk() -> Option<[u64; 2]> {
    let taken = frame::peek(|it| it?.member.place.borrow_mut().take_quickly());
    taken.unwrap_or_else(next_chunk_in_full)
}

#[inline(never)]
fn next_chunk_in_full() -> Option<[u64; 2]> {
    (scheduler::get().make_way)();
    let chunk = with_place(Place::next);
    if record::is_on() {
        let has_next = chunk.is_some() && with_place(|place, _| place.is_dynamic());
        frame::with(|it| it.member.team.note(|| Event::Chunk { has_next }));
    }
    chunk
}

/// With nowhere to put a chunk, the compiler's code splits the loop itself.
#[inline]
fn next(first: Out<'_>, bound: Out<'_>) -> bool {
    (first.zip(bound))
        .is_none_or(|(first, bound)| next_chunk().map(|chunk| [*first, *bound] = chunk).is_some())
}

fn start(space: Space, schedule: Schedule, order: Order<'_>) {
    with_place(|place, _| place.advance(Plan { space, schedule }, order));
}

/// Adds what a construct may ask for from OpenMP 5 on.
///
/// # Safety
/// The ABI's.
unsafe fn furnish(reductions: *mut ReductionArray, scratch: Scratch<'_>) {
    const WIDEST_TYPE: usize = 64;
    frame::with(|frame| {
        let share = &frame.member.place.borrow().share;
        if let Some(scratch) = scratch {
            *scratch = share
                .scratch
                .get_or_init(|| Block::zeroed(scratch.addr(), WIDEST_TYPE))
                .start();
        }
        if !reductions.is_null() {
            // SAFETY: the ABI. Each member has an array of its own.
            let own = unsafe {
                let allocate = || ReductionArray::allocate(reductions, frame.member.team.size);
                ReductionArray::bind(reductions, share.copies.get_or_init(allocate).clone())
            };
            frame.begin_group(true).reductions.get_or_init(|| vec![own]);
        }
    });
}

/// Exports the functions that start one kind of loop: for three schedules with a chunk, for
/// `runtime`, and for any. The first parameters make its space and its order.
macro_rules! loops {
    (
        $($fixed:ident),+; $($dynamic:ident),+; $($guided:ident),+; $($runtime:ident),+; $any:ident
        => ($($parameter:ident: $type:ty),+) $shape:expr
    ) => {
        loops!(@chunked $($fixed),+ => STATIC ($($parameter: $type),+) $shape);
        loops!(@chunked $($dynamic),+ => DYNAMIC ($($parameter: $type),+) $shape);
        loops!(@chunked $($guided),+ => GUIDED ($($parameter: $type),+) $shape);
        export!($($runtime),+ => fn($($parameter: $type),+, first: Out<'_>, bound: Out<'_>) -> bool {
            let (space, order) = $shape;
            start(space, runtime_schedule(), order);
            next(first, bound)
        });
        export!($any => fn(
            $($parameter: $type),+, kind: u64, chunk: u64, first: Out<'_>, bound: Out<'_>,
            reductions: *mut ReductionArray, scratch: Scratch<'_>
        ) -> bool {
            let (space, order) = $shape;
            start(space, schedule(kind, chunk), order);
            // SAFETY: the ABI.
            unsafe { furnish(reductions, scratch) };
            next(first, bound)
        });
    };
    (@chunked $($name:ident),+ => $kind:ident ($($parameter:ident: $type:ty),+) $shape:expr) => {
        export!($($name),+ => fn($($parameter: $type),+, chunk: u64, first: Out<'_>, bound: Out<'_>) -> bool {
            let (space, order) = $shape;
            start(space, Schedule::new(RunSchedule::$kind, chunk), order);
            next(first, bound)
        });
    };
}

loops!(
    GOMP_loop_static_start;
    GOMP_loop_dynamic_start, GOMP_loop_nonmonotonic_dynamic_start;
    GOMP_loop_guided_start, GOMP_loop_nonmonotonic_guided_start;
    GOMP_loop_runtime_start, GOMP_loop_nonmonotonic_runtime_start,
    GOMP_loop_maybe_nonmonotonic_runtime_start;
    GOMP_loop_start
    => (from: i64, to: i64, step: i64) (Space::signed(from, to, step), Order::Any)
);
loops!(
    GOMP_loop_ull_static_start;
    GOMP_loop_ull_dynamic_start, GOMP_loop_ull_nonmonotonic_dynamic_start;
    GOMP_loop_ull_guided_start, GOMP_loop_ull_nonmonotonic_guided_start;
    GOMP_loop_ull_runtime_start, GOMP_loop_ull_nonmonotonic_runtime_start,
    GOMP_loop_ull_maybe_nonmonotonic_runtime_start;
    GOMP_loop_ull_start
    => (up: bool, from: u64, to: u64, step: u64) (Space::unsigned(up, from, to, step), Order::Any)
);
loops!(
    GOMP_loop_ordered_static_start; GOMP_loop_ordered_dynamic_start; GOMP_loop_ordered_guided_start;
    GOMP_loop_ordered_runtime_start; GOMP_loop_ordered_start
    => (from: i64, to: i64, step: i64) (Space::signed(from, to, step), Order::InTurn)
);
loops!(
    GOMP_loop_ull_ordered_static_start; GOMP_loop_ull_ordered_dynamic_start;
    GOMP_loop_ull_ordered_guided_start; GOMP_loop_ull_ordered_runtime_start;
    GOMP_loop_ull_ordered_start
    => (up: bool, from: u64, to: u64, step: u64) (Space::unsigned(up, from, to, step), Order::InTurn)
);

/// The lengths of a doacross loop's nest.
#[repr(transparent)]
struct Counts(*const u64);

impl Counts {
    fn shape<'a>(self, depth: u32) -> (Space, Order<'a>) {
        // SAFETY: by the ABI there are that many, and they outlive the call that starts the loop.
        let counts = unsafe { slice::from_raw_parts(self.0, depth as usize) };
        (Space::of(0..counts[0]), Order::Doacross(counts))
    }
}

loops!(
    GOMP_loop_doacross_static_start, GOMP_loop_ull_doacross_static_start;
    GOMP_loop_doacross_dynamic_start, GOMP_loop_ull_doacross_dynamic_start;
    GOMP_loop_doacross_guided_start, GOMP_loop_ull_doacross_guided_start;
    GOMP_loop_doacross_runtime_start, GOMP_loop_ull_doacross_runtime_start;
    GOMP_loop_doacross_start
    => (depth: u32, counts: Counts) counts.shape(depth)
);

#[unsafe(no_mangle)]
unsafe extern "C" fn GOMP_loop_ull_doacross_start(
    depth: u32,
    counts: Counts,
    kind: u64,
    chunk: u64,
    first: Out<'_>,
    bound: Out<'_>,
    reductions: *mut ReductionArray,
    scratch: Scratch<'_>,
) -> bool {
    // SAFETY: the ABI.
    unsafe {
        GOMP_loop_doacross_start(
            depth, counts, kind, chunk, first, bound, reductions, scratch,
        )
    }
}

export!(
    GOMP_loop_static_next, GOMP_loop_dynamic_next, GOMP_loop_guided_next, GOMP_loop_runtime_next,
    GOMP_loop_nonmonotonic_dynamic_next, GOMP_loop_nonmonotonic_guided_next,
    GOMP_loop_nonmonotonic_runtime_next, GOMP_loop_maybe_nonmonotonic_runtime_next,
    GOMP_loop_ordered_static_next, GOMP_loop_ordered_dynamic_next, GOMP_loop_ordered_guided_next,
    GOMP_loop_ordered_runtime_next, GOMP_loop_ull_static_next, GOMP_loop_ull_dynamic_next,
    GOMP_loop_ull_guided_next, GOMP_loop_ull_runtime_next, GOMP_loop_ull_nonmonotonic_dynamic_next,
    GOMP_loop_ull_nonmonotonic_guided_next, GOMP_loop_ull_nonmonotonic_runtime_next,
    GOMP_loop_ull_maybe_nonmonotonic_runtime_next, GOMP_loop_ull_ordered_static_next,
    GOMP_loop_ull_ordered_dynamic_next, GOMP_loop_ull_ordered_guided_next,
    GOMP_loop_ull_ordered_runtime_next
    => fn(first: Out<'_>, bound: Out<'_>) -> bool { next(first, bound) }
);

// A member leaves a construct by starting the next.
export!(GOMP_loop_end_nowait, GOMP_sections_end_nowait => fn() {});

export!(GOMP_ordered_start => fn() {
    with_place(|place, bells| place.await_turn(bells));
    scheduler::note(|| Event::Lock);
});
export!(GOMP_ordered_end => fn() {
    scheduler::note(|| Event::Unlock(with_place(|place, _| Arc::as_ptr(&place.share).addr())));
    with_place(Place::end_ordered);
});

export!(GOMP_doacross_post, GOMP_doacross_ull_post => fn(iteration: *const u64) {
    // SAFETY: by the ABI, it has a number for each loop.
    with_place(|it, bells| it.post(bells, unsafe { slice::from_raw_parts(iteration, it.depth()) }));
});

// `shim.c` collects the arguments of `GOMP_doacross_wait` for these two.
export!(minos_openmp_doacross_depth => fn() -> usize { with_place(|place, _| place.depth()) });
#[unsafe(no_mangle)]
unsafe extern "C" fn minos_openmp_doacross_wait(iteration: *const u64) {
    with_place(|it, bells| {
        // SAFETY: it has a number for each loop.
        it.await_post(bells, unsafe {
            slice::from_raw_parts(iteration, it.depth())
        })
    });
}

// Sections count from 1, and zero means that there are no more.
export!(GOMP_sections_next => fn() -> u32 { next_chunk().map_or(0, |[first, _]| first as u32) });

#[unsafe(no_mangle)]
unsafe extern "C" fn GOMP_sections_start(count: u32) -> u32 {
    // SAFETY: it asks for nothing more.
    unsafe { GOMP_sections2_start(count, ptr::null_mut(), None) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GOMP_sections2_start(
    count: u32,
    reductions: *mut ReductionArray,
    scratch: Scratch<'_>,
) -> u32 {
    with_place(|place, _| place.advance(sections(count), Order::Any));
    // SAFETY: the ABI.
    unsafe {
        furnish(reductions, scratch);
        GOMP_sections_next()
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GOMP_scope_start(reductions: *mut ReductionArray) {
    with_place(|place, _| place.advance(Plan::default(), Order::Any));
    // SAFETY: the ABI.
    unsafe { furnish(reductions, None) };
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GOMP_workshare_task_reduction_unregister(is_cancelled: bool) {
    frame::with(Frame::end_group);
    if !is_cancelled {
        barrier();
    }
}
