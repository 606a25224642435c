//! Starting regions, barriers, `single`, and cancellation.

use std::cell::RefCell;
use std::ffi::c_void;
use std::ptr;
use std::sync::atomic::Ordering::Relaxed;

use super::arrays::ReductionArray;
use super::loops::{runtime_schedule, sections};
use crate::bell::Topic;
use crate::block::{Body, Function};
use crate::frame::{self, Frame};
use crate::region::{self, Open, Request};
use crate::settings::{self, RunSchedule};
use crate::tasks::Group;
use crate::work::{Plan, Schedule, Space};
use crate::{scheduler, tasking};

/// # Safety
/// The ABI's.
unsafe fn request<'a>(
    function: Function,
    data: *mut c_void,
    threads: u32,
    plan: Option<Plan>,
) -> Request<'a> {
    // SAFETY: the ABI.
    let body = unsafe { Body::new(function, data) };
    Request {
        body,
        threads,
        plan,
        reductions: None,
    }
}

fn run(request: Request<'_>) -> u32 {
    frame::with(|outer| region::parallel(outer, &request))
}

thread_local! {
    /// Each with the frame that it has replaced.
    static OPEN: RefCell<Vec<(Box<Open>, *const Frame)>> = const { RefCell::new(Vec::new()) };
}

fn open(request: Request<'_>) {
    let open = Box::new(frame::with(|outer| Open::begin(outer, &request)));
    OPEN.with_borrow_mut(|all| {
        all.push((open, ptr::null()));
        let (open, outer) = all.last_mut().expect("it has just been pushed");
        // SAFETY: `GOMP_parallel_end` puts the outer frame back before it frees this one.
        *outer = unsafe { frame::replace(&raw const open.frame) };
    });
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GOMP_parallel_end() {
    if let Some((open, outer)) = OPEN.with_borrow_mut(Vec::pop) {
        // SAFETY: by the ABI, the construct that started the region has not ended.
        unsafe { frame::replace(outer) };
        frame::with(|outer| open.end(outer));
    }
}

/// Exports the two forms of a construct. Their last parameter, `proc_bind`, means nothing here.
macro_rules! regions {
    ($($whole:ident),+; $start:ident => ($($parameter:ident: $type:ty),*) $plan:expr) => {
        export!($($whole),+ => fn(function: Function, data: *mut c_void, threads: u32, $($parameter: $type),*) {
            // SAFETY: the ABI.
            run(unsafe { request(function, data, threads, $plan) });
        });
        export!($start => fn(function: Function, data: *mut c_void, threads: u32, $($parameter: $type),*) {
            // SAFETY: the ABI.
            open(unsafe { request(function, data, threads, $plan) });
        });
    };
}

fn plan([start, end, step]: [i64; 3], schedule: Schedule) -> Option<Plan> {
    Some(Plan {
        space: Space::signed(start, end, step),
        schedule,
    })
}

regions!(GOMP_parallel; GOMP_parallel_start => () None);
regions!(GOMP_parallel_sections; GOMP_parallel_sections_start => (count: u32) Some(sections(count)));
regions!(
    GOMP_parallel_loop_static; GOMP_parallel_loop_static_start
    => (start: i64, end: i64, step: i64, chunk: u64)
    plan([start, end, step], Schedule::new(RunSchedule::STATIC, chunk))
);
regions!(
    GOMP_parallel_loop_dynamic, GOMP_parallel_loop_nonmonotonic_dynamic;
    GOMP_parallel_loop_dynamic_start
    => (start: i64, end: i64, step: i64, chunk: u64)
    plan([start, end, step], Schedule::new(RunSchedule::DYNAMIC, chunk))
);
regions!(
    GOMP_parallel_loop_guided, GOMP_parallel_loop_nonmonotonic_guided;
    GOMP_parallel_loop_guided_start
    => (start: i64, end: i64, step: i64, chunk: u64)
    plan([start, end, step], Schedule::new(RunSchedule::GUIDED, chunk))
);
regions!(
    GOMP_parallel_loop_runtime, GOMP_parallel_loop_nonmonotonic_runtime,
    GOMP_parallel_loop_maybe_nonmonotonic_runtime; GOMP_parallel_loop_runtime_start
    => (start: i64, end: i64, step: i64) plan([start, end, step], runtime_schedule())
);

#[unsafe(no_mangle)]
unsafe extern "C" fn GOMP_parallel_reductions(
    function: Function,
    data: *mut c_void,
    threads: u32,
) -> u32 {
    let reductions = |size| {
        let group = Group::new(None, true);
        // SAFETY: by the ABI, the data starts with a pointer to the array.
        group
            .reductions
            .get_or_init(|| unsafe { ReductionArray::register(*data.cast(), size) });
        group
    };
    // SAFETY: the ABI.
    run(Request {
        reductions: Some(&reductions),
        ..unsafe { request(function, data, threads, None) }
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GOMP_teams_reg(
    function: Function,
    data: *mut c_void,
    teams: u32,
    thread_limit: u32,
) {
    // SAFETY: the ABI.
    let body = unsafe { Body::new(function, data) };
    frame::with(|outer| region::league(outer, body, teams, thread_limit));
}

pub(super) fn barrier() -> bool {
    frame::peek(|frame| frame.is_some_and(|it| tasking::barrier(&it.member)))
}

export!(GOMP_barrier, GOMP_loop_end, GOMP_sections_end => fn() {
    barrier();
});
export!(GOMP_barrier_cancel, GOMP_loop_end_cancel, GOMP_sections_end_cancel => fn() -> bool {
    barrier()
});

#[unsafe(no_mangle)]
unsafe extern "C" fn GOMP_single_start() -> bool {
    frame::peek(|frame| frame.is_none_or(|it| it.member.claim_single()))
}

/// Null tells the caller that it is the one.
#[unsafe(no_mangle)]
unsafe extern "C" fn GOMP_single_copy_start() -> *mut c_void {
    frame::with(|Frame { member, .. }| match member.claim_single() {
        true => ptr::null_mut(),
        // In a cancelled region there may be nothing to copy.
        false if tasking::barrier(member) => ptr::null_mut(),
        false => ptr::with_exposed_provenance_mut(member.team.broadcast.load(Relaxed)),
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GOMP_single_copy_end(data: *mut c_void) {
    frame::with(|frame| {
        frame
            .member
            .team
            .broadcast
            .store(data.expose_provenance(), Relaxed)
    });
    barrier();
}

const CANCEL_LOOP_OR_SECTIONS: u32 = 2 | 4;
const CANCEL_GROUP: u32 = 8;

fn is_cancelled(construct: u32) -> bool {
    // A member may be polling for another that has no core.
    (scheduler::get().make_way)();
    frame::with(|frame| match construct {
        CANCEL_GROUP => frame.is_cancelled(),
        _ if construct & CANCEL_LOOP_OR_SECTIONS != 0 => {
            frame.member.team.is_worksharing_cancelled()
        }
        _ => frame.member.team.is_cancelled(),
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GOMP_cancellation_point(construct: u32) -> bool {
    settings::get().can_cancel && is_cancelled(construct)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GOMP_cancel(construct: u32, is_meant: bool) -> bool {
    if !(settings::get().can_cancel && is_meant) {
        return settings::get().can_cancel && is_cancelled(construct);
    }
    frame::with(|Frame { member, group, .. }| match construct {
        CANCEL_GROUP => group.borrow().iter().for_each(|it| it.cancel()),
        _ if construct & CANCEL_LOOP_OR_SECTIONS != 0 => member.team.cancel_worksharing(),
        _ => {
            member.team.is_cancelled.store(true, Relaxed);
            member.team.bells.ring(Topic::BARRIER);
        }
    });
    true
}
