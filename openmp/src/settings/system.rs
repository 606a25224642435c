//! What the C library says of the process.
#![allow(unsafe_code)]

use std::ffi::CStr;
use std::mem::MaybeUninit;

use minos_host::{Cpu, CpuSet};

/// As the program would be told them. Under `minos run` that is the command's CPUs, whatever the
/// calling thread is pinned to.
pub(crate) fn allowed_cpus() -> CpuSet {
    const MOST_CPUS: usize = 8192;
    let mut words = [0u64; MOST_CPUS / 64];
    // SAFETY: the call writes at most the given size.
    unsafe { libc::sched_getaffinity(0, size_of_val(&words), words.as_mut_ptr().cast()) };
    let used = (0..).zip(words).filter(|&(_, word)| word != 0);
    let cpus = used.flat_map(|(at, word)| {
        (0..64)
            .filter(move |bit| word >> bit & 1 == 1)
            .map(move |bit| Cpu(64 * at + bit))
    });
    cpus.collect()
}

/// That of a new pthread.
pub(super) fn default_stack_size() -> usize {
    let (mut attributes, mut size) = (MaybeUninit::uninit(), 0);
    // SAFETY: the first call makes the attributes, and cannot fail on Linux.
    unsafe {
        libc::pthread_attr_init(attributes.as_mut_ptr());
        libc::pthread_attr_getstacksize(attributes.as_ptr(), &raw mut size);
        libc::pthread_attr_destroy(attributes.as_mut_ptr());
    }
    size
}

pub(crate) fn host_name() -> String {
    let mut name = [0u8; 257];
    // SAFETY: the call writes at most the given length, which leaves a final zero.
    unsafe { libc::gethostname(name.as_mut_ptr().cast(), name.len() - 1) };
    let name = CStr::from_bytes_until_nul(&name).unwrap_or_default();
    name.to_string_lossy().into_owned()
}

/// The caller's `pthread_t`.
pub(crate) fn thread_id() -> libc::pthread_t {
    // SAFETY: the call takes no pointer.
    unsafe { libc::pthread_self() }
}
