//! The parts of glibc's record of a thread that tie it to one kernel thread.

use std::ffi::c_int;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicI32, AtomicU32, AtomicUsize, fence};
use std::{ptr, thread};

use minos_host::Tid;

use super::registers::{syscall, thread_pointer, weak_symbol};

/// The kernel keeps the `rseq` area up to date for one kernel thread only, so an identity must not
/// have one. `sched_getcpu` then asks the kernel, and per-CPU allocators take their slow path.
pub(super) fn give_up_rseq() {
    const UNREGISTER: usize = 1;
    const SIGNATURE: usize = 0x5305_3053;
    const SMALLEST_AREA: u32 = 32;
    const CPU_ID: usize = 4;
    const REGISTRATION_FAILED: i32 = -2;

    let (offset, size) = (weak_symbol!("__rseq_offset"), weak_symbol!("__rseq_size"));
    if offset == 0 || size == 0 {
        return;
    }
    // SAFETY: glibc declares these two constants with these types. The area is at that offset in
    // every thread's record, and once it is unregistered only this thread writes it.
    unsafe {
        let size = *ptr::with_exposed_provenance::<u32>(size);
        if size != 0 {
            let area = thread_pointer().wrapping_add_signed(*ptr::with_exposed_provenance(offset));
            let size = size.max(SMALLEST_AREA) as usize;
            syscall(libc::SYS_rseq, [area, size, UNREGISTER, SIGNATURE]);
            ptr::with_exposed_provenance_mut::<i32>(area + CPU_ID).write(REGISTRATION_FAILED);
        }
    }
}

/// Gives the calling thread an id that no other thread has or will have, because recursive locks
/// know their owner by it. Returns where glibc keeps it, which is below `record_end`.
pub(super) fn replace_thread_id(record_end: usize) -> Option<usize> {
    // Above any id of the kernel's, and below the flag bits of a lock word.
    const IDS: std::ops::Range<u32> = (1 << 22) + 1..1 << 28;
    static ISSUED: AtomicU32 = AtomicU32::new(0);
    static OFFSET: AtomicUsize = AtomicUsize::new(0);

    let id = (IDS.start + ISSUED.fetch_add(1, Relaxed) % IDS.len() as u32).cast_signed();
    let (real, clock) = (Tid::current().0, own_clock());
    // No header gives the place. It is the one whose change shows in the thread's clock id.
    let replace_at = |&address: &usize| {
        // SAFETY: the address is aligned and within this thread's record. A word that only looks
        // like the id is put back before anything but `pthread_getcpuclockid` runs.
        let word = unsafe { AtomicI32::from_ptr(ptr::with_exposed_provenance_mut(address)) };
        word.compare_exchange(real, id, Relaxed, Relaxed).is_ok()
            && (own_clock() != clock || {
                word.store(real, Relaxed);
                false
            })
    };
    // The first words are pointers that any call may use, and never the id.
    const HEADER: usize = 64;
    let record = thread_pointer();
    let first = record + OFFSET.load(Relaxed).max(HEADER);
    let address = (first..record_end).step_by(4).find(replace_at)?;
    OFFSET.store(address - record, Relaxed);
    Some(address)
}

/// A `setuid` that has read the old id may be about to signal this kernel thread, and would wait
/// for ever if that exited first. It marks the thread beforehand, so this waits out the mark.
///
/// # Safety
/// `id_address` must be what [`replace_thread_id`] gave the calling thread.
pub(super) unsafe fn outwait_setuid(id_address: usize) {
    const ID_TO_FLAGS: usize = 0x38;
    const CANCELLING_DISABLED: i32 = 1;
    const MARKED: i32 = 1 << 6;
    const PTHREAD_CANCEL_DISABLE: c_int = 1;
    // SAFETY: this is its declaration in `pthread.h`.
    unsafe extern "C" {
        fn pthread_setcancelstate(state: c_int, before: *mut c_int) -> c_int;
    }

    // SAFETY: the word is aligned, and hundreds of bytes of the record follow the id.
    let flags =
        unsafe { AtomicI32::from_ptr(ptr::with_exposed_provenance_mut(id_address + ID_TO_FLAGS)) };
    // No header gives the place. It is the right one if it follows the state of cancelling.
    let (before, mut state) = (flags.load(Relaxed), 0);
    // SAFETY: the calls write only `state`, and nobody cancels a thread that is being born.
    let changed = unsafe {
        pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &raw mut state);
        let changed = flags.load(Relaxed) ^ before;
        pthread_setcancelstate(state, &raw mut state);
        changed
    };
    // Either this sees the mark, or the marker sees the new id.
    fence(SeqCst);
    while changed & !MARKED == CANCELLING_DISABLED && flags.load(Relaxed) & MARKED != 0 {
        thread::yield_now();
    }
}

/// Not inlined, or the compiler could take two calls for one.
#[inline(never)]
fn own_clock() -> libc::clockid_t {
    let mut clock = 0;
    // SAFETY: the thread is the caller, and the call writes only `clock`.
    unsafe { libc::pthread_getcpuclockid(libc::pthread_self(), &raw mut clock) };
    clock
}
