//! Tasks, task loops, groups and their reductions.

use std::ffi::c_void;
use std::sync::Arc;
use std::{ptr, slice};

use super::arrays::{self, ReductionArray};
use crate::block::{Block, Body, Function};
use crate::frame::{self, Frame};
use crate::tasking::Clauses;
use crate::tasks::{Event, Work};
use crate::work::Space;
use crate::{report, scheduler};

const FINAL: u32 = 1 << 1;
const DEPEND: u32 = 1 << 3;
const PRIORITY: u32 = 1 << 4;
const RISING: u32 = 1 << 8;
const GRAIN_SIZE: u32 = 1 << 9;
const IF: u32 = 1 << 10;
const NO_GROUP: u32 = 1 << 11;
const REDUCTION: u32 = 1 << 12;
const DETACH: u32 = 1 << 13;
const STRICT: u32 = 1 << 14;

/// Runs the constructors of a task's data, from the second to the first.
type Copier = Option<unsafe extern "C" fn(*mut c_void, *mut c_void)>;

/// What the compiler passes for a task's code and data.
struct Template {
    function: Function,
    data: *mut c_void,
    copier: Copier,
    size: usize,
    align: usize,
}

impl Template {
    /// A task with its own copy of the data, which starts with the `bounds` of a task loop.
    ///
    /// # Safety
    /// The ABI's.
    unsafe fn instance(&self, bounds: Option<[u64; 2]>) -> Work {
        let storage = (self.size > 0).then(|| Block::new(self.size, self.align));
        let own = storage.as_ref().map_or(self.data, Block::start);
        // SAFETY: the ABI. The task keeps the storage.
        let body = unsafe {
            match self.copier {
                Some(copy) => copy(own, self.data),
                None => own.copy_from_nonoverlapping(self.data, self.size),
            }
            bounds.inspect(|&bounds| own.cast::<[u64; 2]>().write(bounds));
            Body::new(self.function, own)
        };
        Work {
            body: Some(body),
            _storage: storage,
            must_run: self.copier.is_some(),
            event: None,
        }
    }
}

fn start(frame: &Frame, work: Work, clauses: Clauses<'_>) {
    match work
        .body
        .filter(|_| work.event.is_none() && frame.would_include(clauses))
    {
        Some(body) => frame.include(body, clauses.is_final),
        None => frame.submit(work, clauses),
    }
}

/// Older compilers pass no more than `flags` says.
#[unsafe(no_mangle)]
unsafe extern "C" fn GOMP_task(
    function: Function,
    data: *mut c_void,
    copier: Copier,
    size: usize,
    align: usize,
    may_defer: bool,
    flags: u32,
    depend: *const usize,
    priority: i32,
    event: *mut usize,
) {
    // SAFETY: the ABI.
    let dependences = &unsafe {
        arrays::dependences(if flags & DEPEND == 0 {
            ptr::null()
        } else {
            depend
        })
    };
    let priority = if flags & PRIORITY == 0 { 0 } else { priority };
    let clauses = Clauses {
        may_defer,
        is_final: flags & FINAL != 0,
        priority,
        dependences,
    };
    frame::with(|frame| {
        if frame.is_cancelled() {
            return;
        }
        if copier.is_none() && flags & DETACH == 0 && frame.would_include(clauses) {
            // SAFETY: the ABI. The data outlives this call.
            return frame.include(unsafe { Body::new(function, data) }, clauses.is_final);
        }
        let detached = (flags & DETACH != 0).then(Arc::<Event>::default);
        if let Some(detached) = &detached {
            let handle = Arc::into_raw(detached.clone()).expose_provenance();
            // SAFETY: by the ABI, the data starts with the task's own copy of the handle.
            unsafe {
                [event, data.cast()]
                    .into_iter()
                    .filter_map(|it| it.as_mut())
                    .for_each(|it| *it = handle)
            };
        }
        // SAFETY: the ABI.
        let work = unsafe {
            Template {
                function,
                data,
                copier,
                size,
                align,
            }
            .instance(None)
        };
        start(
            frame,
            Work {
                event: detached,
                ..work
            },
            clauses,
        );
    });
}

export!(omp_fulfill_event, omp_fulfill_event_ => fn(handle: usize) {
    // SAFETY: by the ABI, it comes from `GOMP_task` and is fulfilled once.
    unsafe { Arc::from_raw(ptr::with_exposed_provenance::<Event>(handle)) }.fulfil();
});

/// `amount` is a number of tasks or of iterations for each, or zero.
///
/// # Safety
/// The ABI's.
unsafe fn task_loop(template: Template, flags: u32, amount: u64, priority: i32, space: Space) {
    // SAFETY: by the ABI, the array follows the two bounds.
    let reductions = (flags & REDUCTION != 0)
        .then(|| unsafe { *template.data.cast::<*mut ReductionArray>().add(2) });
    frame::with(|frame| {
        if space.count == 0 || frame.is_cancelled() {
            // SAFETY: the ABI.
            return reductions
                .into_iter()
                .for_each(|it| unsafe { ReductionArray::skip(it) });
        }
        let (has_grain, is_strict) = (flags & GRAIN_SIZE != 0, flags & STRICT != 0);
        let tasks = match amount {
            0 => frame.member.team.size as u64,
            grain if has_grain && is_strict => space.count.div_ceil(grain),
            grain if has_grain => space.count / grain,
            tasks => tasks,
        }
        .clamp(1, space.count);
        if flags & NO_GROUP == 0 {
            frame.begin_group(false);
            // SAFETY: the ABI.
            reductions.inspect(|&it| unsafe { GOMP_taskgroup_reduction_register(it) });
        }
        let clauses = Clauses {
            may_defer: flags & IF != 0,
            is_final: flags & FINAL != 0,
            priority,
            dependences: &[],
        };
        for task in (0..tasks).take_while(|_| !frame.is_cancelled()) {
            let iterations = match has_grain && is_strict && amount > 0 {
                true => space.chunk(task, amount),
                false => space.part(task, tasks),
            };
            // SAFETY: the ABI.
            start(
                frame,
                unsafe { template.instance(Some(space.values(&iterations))) },
                clauses,
            );
        }
        if flags & NO_GROUP == 0 {
            frame.end_group();
        }
    });
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GOMP_taskloop(
    function: Function,
    data: *mut c_void,
    copier: Copier,
    size: usize,
    align: usize,
    flags: u32,
    amount: u64,
    priority: i32,
    from: i64,
    to: i64,
    step: i64,
) {
    let template = Template {
        function,
        data,
        copier,
        size,
        align,
    };
    // SAFETY: the ABI.
    unsafe {
        task_loop(
            template,
            flags,
            amount,
            priority,
            Space::signed(from, to, step),
        )
    };
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GOMP_taskloop_ull(
    function: Function,
    data: *mut c_void,
    copier: Copier,
    size: usize,
    align: usize,
    flags: u32,
    amount: u64,
    priority: i32,
    from: u64,
    to: u64,
    step: u64,
) {
    let template = Template {
        function,
        data,
        copier,
        size,
        align,
    };
    // SAFETY: the ABI.
    unsafe {
        task_loop(
            template,
            flags,
            amount,
            priority,
            Space::unsigned(flags & RISING != 0, from, to, step),
        )
    };
}

/// Runs a construct that is a task only for the sake of its dependences.
///
/// # Safety
/// `depend` must be null or an array of the compiler's.
pub(super) unsafe fn in_order(work: Work, may_defer: bool, depend: *const usize) {
    // SAFETY: the caller's promise.
    let dependences = &unsafe { arrays::dependences(depend) };
    frame::with(|frame| {
        if !frame.is_cancelled() && (work.body.is_some() || !dependences.is_empty()) {
            start(
                frame,
                work,
                Clauses {
                    may_defer,
                    is_final: false,
                    priority: 0,
                    dependences,
                },
            );
        }
    });
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GOMP_taskwait_depend(depend: *const usize) {
    // SAFETY: the ABI.
    unsafe { in_order(Work::default(), false, depend) };
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GOMP_taskwait_depend_nowait(depend: *const usize) {
    // SAFETY: the ABI.
    unsafe { in_order(Work::default(), true, depend) };
}

export!(GOMP_taskwait => fn() { frame::peek(|frame| frame.map(Frame::await_children)); });
export!(GOMP_taskyield => fn() { (scheduler::get().make_way)() });
export!(GOMP_taskgroup_start => fn() { frame::with(|frame| frame.begin_group(false)); });
export!(GOMP_taskgroup_end => fn() { frame::with(Frame::end_group) });

#[unsafe(no_mangle)]
unsafe extern "C" fn GOMP_taskgroup_reduction_register(array: *mut ReductionArray) {
    frame::with(|frame| {
        // SAFETY: the ABI.
        let reductions = unsafe { ReductionArray::register(array, frame.member.team.size) };
        frame
            .group
            .borrow()
            .as_ref()
            .map(|group| group.reductions.set(reductions));
    });
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GOMP_taskgroup_reduction_unregister(array: *mut ReductionArray) {
    // SAFETY: the ABI.
    unsafe { ReductionArray::unregister(array) };
}

/// Replaces `count` addresses with those of this thread's copies. The first few also get their
/// variable's address, in the words that follow.
#[unsafe(no_mangle)]
unsafe extern "C" fn GOMP_task_reduction_remap(
    count: usize,
    originals: usize,
    addresses: *mut usize,
) {
    // SAFETY: the ABI.
    let (addresses, originals) =
        unsafe { slice::from_raw_parts_mut(addresses, count + originals) }.split_at_mut(count);
    frame::with(|Frame { group, member, .. }| {
        for (at, address) in addresses.iter_mut().enumerate() {
            let found = group
                .borrow()
                .as_ref()
                .and_then(|it| it.find_copy(*address, member.number));
            let Some((original, copy)) = found else {
                report::fail(
                    "a task's in_reduction variable is not reduced by any construct around it",
                    "name it in a task_reduction clause, or in a reduction clause with `task`",
                );
            };
            *address = copy;
            originals
                .get_mut(at)
                .into_iter()
                .for_each(|it| *it = original);
        }
    });
}
