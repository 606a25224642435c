//! `target` constructs and device routines. The only device is the host.

use std::ffi::c_void;
use std::{ptr, slice};

use super::tasks::in_order;
use crate::block::{Block, Body, Function};
use crate::frame::{self, Frame};
use crate::tasks::Work;
use crate::{region, tasking};

const NO_WAIT: u32 = 1;

/// A `target` region, with copies of whatever its maker may change before it runs.
struct Launch {
    function: Function,
    addresses: Vec<*mut c_void>,
    _copies: Vec<Block>,
    thread_limit: Option<u32>,
}

/// Runs `body` as a program of its own, whose only thread is the caller.
fn run_initial(body: Body, thread_limit: Option<u32>) {
    let frame = Frame::initial();
    frame.change(|it| it.thread_limit = thread_limit.or(it.thread_limit));
    frame.enter(|| body.call());
    tasking::barrier(&frame.member);
}

unsafe extern "C" fn launch(launch: *mut c_void) {
    // SAFETY: it is the box that `GOMP_target_ext` made for this one call. The rest is the ABI.
    unsafe {
        let mut launch = Box::from_raw(launch.cast::<Launch>());
        run_initial(
            Body::new(launch.function, launch.addresses.as_mut_ptr().cast()),
            launch.thread_limit,
        );
    }
}

/// Each argument is a word of a value, an id and a device, or such a word and then its value.
///
/// # Safety
/// `arguments` must be null, or such a list that ends with zero.
unsafe fn thread_limit(mut arguments: *const isize) -> Option<u32> {
    const VALUE_FOLLOWS: isize = 1 << 7;
    const LIMIT_ON_ANY_DEVICE: isize = 2 << 8;
    let mut next = || {
        // SAFETY: the caller's promise.
        let word = *unsafe { arguments.as_ref() }?;
        arguments = arguments.wrapping_add(1);
        Some(word)
    };
    loop {
        let word = next().filter(|&it| it != 0)?;
        let value = if word & VALUE_FOLLOWS == 0 {
            word >> 16
        } else {
            next()?
        };
        if word & 0xffff & !VALUE_FOLLOWS == LIMIT_ON_ANY_DEVICE {
            return u32::try_from(value).ok().filter(|&it| it > 0);
        }
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GOMP_target_ext(
    _device: i32,
    function: Function,
    count: usize,
    addresses: *const *mut c_void,
    sizes: *const usize,
    kinds: *const u16,
    flags: u32,
    depend: *const usize,
    arguments: *const isize,
) {
    const FIRST_PRIVATE: u8 = 12;
    let mut copies = Vec::new();
    // SAFETY: by the ABI there are `count` of each, and a kind has its alignment in its high byte.
    let address = |at| unsafe {
        let (address, size, [kind, align]) = (
            *addresses.add(at),
            *sizes.add(at),
            (*kinds.add(at)).to_le_bytes(),
        );
        if kind != FIRST_PRIVATE || address.is_null() {
            return address;
        }
        copies.push(Block::new(size, 1 << align));
        let copy = copies[copies.len() - 1].start();
        copy.copy_from_nonoverlapping(address, size);
        copy
    };
    let addresses = (0..count).map(address).collect();
    if frame::with(Frame::is_cancelled) {
        return;
    }
    // SAFETY: the ABI. A task that must run does so once.
    unsafe {
        let own = Box::new(Launch {
            function,
            addresses,
            _copies: copies,
            thread_limit: thread_limit(arguments),
        });
        let body = Some(Body::new(launch, Box::into_raw(own).cast()));
        in_order(
            Work {
                body,
                must_run: true,
                ..Work::default()
            },
            flags & NO_WAIT != 0,
            depend,
        );
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GOMP_target(
    _device: i32,
    function: Function,
    _: usize,
    _count: usize,
    addresses: *mut c_void,
) {
    // SAFETY: the ABI.
    run_initial(unsafe { Body::new(function, addresses) }, None);
}

// The host's data is where it needs to be.
export!(GOMP_target_data, GOMP_target_data_ext, GOMP_target_end_data, GOMP_target_update => fn() {});

export!(GOMP_target_update_ext, GOMP_target_enter_exit_data => fn(
    _device: i32, _count: usize, _addresses: usize, _sizes: usize, _kinds: usize,
    flags: u32, depend: *const usize
) {
    // SAFETY: the ABI.
    unsafe { in_order(Work::default(), flags & NO_WAIT != 0, depend) };
});

#[unsafe(no_mangle)]
unsafe extern "C" fn GOMP_teams(_teams: u32, thread_limit: u32) {
    frame::with(|frame| frame.change(|it| region::begin_league(it, 1, thread_limit)));
}

/// The program calls this before each team, until it returns false.
#[unsafe(no_mangle)]
unsafe extern "C" fn GOMP_teams4(
    fewest: u32,
    _most: u32,
    thread_limit: u32,
    is_first: bool,
) -> bool {
    frame::with(|frame| {
        let before = frame.controls.get();
        let has_next = is_first || before.team_number + 1 < before.teams;
        frame.change(|it| match is_first {
            true => region::begin_league(it, fewest, thread_limit),
            false => it.team_number += u32::from(has_next),
        });
        has_next
    })
}

/// The host's number is that of the other devices, or -1.
pub(super) fn is_host(device: i32) -> bool {
    matches!(device, -1 | 0)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn omp_target_alloc(size: usize, device: i32) -> *mut c_void {
    if is_host(device) {
        // SAFETY: the call takes no pointer.
        unsafe { libc::malloc(size) }
    } else {
        ptr::null_mut()
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn omp_target_free(memory: *mut c_void, device: i32) {
    if is_host(device) {
        // SAFETY: the ABI.
        unsafe { libc::free(memory) };
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn omp_target_is_present(memory: *const c_void, device: i32) -> i32 {
    (memory.is_null() || is_host(device)).into()
}

export!(omp_target_associate_ptr, omp_target_disassociate_ptr => fn() -> i32 { libc::EINVAL });

#[unsafe(no_mangle)]
unsafe extern "C" fn omp_target_memcpy(
    to: *mut u8,
    from: *const u8,
    size: usize,
    to_offset: usize,
    from_offset: usize,
    to_device: i32,
    from_device: i32,
) -> i32 {
    if !(is_host(to_device) && is_host(from_device)) {
        return libc::EINVAL;
    }
    // SAFETY: the ABI.
    unsafe { to.add(to_offset).copy_from(from.add(from_offset), size) };
    0
}

/// The byte offset of `index` in an array with `lengths`, counted from `corner`.
fn offset(element: usize, index: &[usize], corner: &[usize], lengths: &[usize]) -> Option<usize> {
    let mut parts = index.iter().zip(corner).zip(lengths);
    let elements = parts.try_fold(0usize, |outer, ((&at, &corner), &length)| {
        outer
            .checked_mul(length)?
            .checked_add(corner)?
            .checked_add(at)
    });
    elements?.checked_mul(element)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn omp_target_memcpy_rect(
    to: *mut u8,
    from: *const u8,
    element: usize,
    depth: i32,
    volume: *const usize,
    to_corner: *const usize,
    from_corner: *const usize,
    to_lengths: *const usize,
    from_lengths: *const usize,
    to_device: i32,
    from_device: i32,
) -> i32 {
    if to.is_null() && from.is_null() {
        // That asks for the most dimensions.
        return i32::MAX;
    }
    if !(is_host(to_device) && is_host(from_device) && depth > 0) {
        return libc::EINVAL;
    }
    let [volume, to_corner, from_corner, to_lengths, from_lengths] =
        [volume, to_corner, from_corner, to_lengths, from_lengths]
            // SAFETY: the ABI.
            .map(|it| unsafe { slice::from_raw_parts(it, depth as usize) });
    let (last, mut index) = (volume.len() - 1, vec![0; volume.len()]);
    while !volume.contains(&0) {
        let offsets = offset(element, &index, to_corner, to_lengths).zip(offset(
            element,
            &index,
            from_corner,
            from_lengths,
        ));
        let Some(((to_offset, from_offset), size)) = offsets.zip(volume[last].checked_mul(element))
        else {
            return libc::EINVAL;
        };
        // SAFETY: the ABI.
        unsafe { to.add(to_offset).copy_from(from.add(from_offset), size) };
        let Some(moved) = (0..last).rfind(|&it| index[it] + 1 < volume[it]) else {
            break;
        };
        index[moved] += 1;
        index[moved + 1..].fill(0);
    }
    0
}
