//! Which CPUs a thread may run on.
//!
//! Affinity belongs to one thread, not to its process. New threads and child
//! processes inherit it from the thread that starts them.

#![allow(unsafe_code)]

use std::io;

use nix::errno::Errno;

use crate::cpu_set::{CPU_LIMIT, Word, position};
use crate::{Cpu, CpuSet, Tid};

/// The kernel reads id 0 as the calling thread.
const CALLER: Tid = Tid(0);

/// Enough words for 1024 CPUs.
const USUAL_WORDS: usize = (1024 / Word::BITS) as usize;

/// The online CPUs that `thread` may run on.
pub fn get(thread: Tid) -> io::Result<CpuSet> {
    let mut words: Vec<Word> = vec![0; USUAL_WORDS];
    loop {
        let bytes = size_of_val(words.as_slice());
        // SAFETY: the kernel writes at most `bytes` bytes, the size of `words`.
        let result = unsafe {
            libc::syscall(
                libc::SYS_sched_getaffinity,
                thread.0,
                bytes,
                words.as_mut_ptr(),
            )
        };
        match Errno::result(result) {
            Ok(_) => return Ok(CpuSet::from_words(words)),
            // The kernel's mask is wider than ours.
            Err(Errno::EINVAL) if bytes * 8 < CPU_LIMIT as usize => {
                words.resize(words.len() * 2, 0)
            }
            Err(errno) => return Err(errno.into()),
        }
    }
}

/// Confines `thread` to `cpus`.
///
/// The kernel drops CPUs outside the thread's cpuset, and fails with `EINVAL`
/// if no online CPU is left.
pub fn set(thread: Tid, cpus: &CpuSet) -> io::Result<()> {
    set_words(thread, cpus.words())
}

/// Confines `thread` to one CPU. Allocates nothing for CPUs below 1024.
pub fn pin(thread: Tid, cpu: Cpu) -> io::Result<()> {
    let (index, bit) = position(cpu);
    if index < USUAL_WORDS {
        let mut words = [0; USUAL_WORDS];
        words[index] = bit;
        set_words(thread, &words)
    } else if cpu.0 < CPU_LIMIT {
        set(thread, &CpuSet::single(cpu))
    } else {
        Err(Errno::EINVAL.into())
    }
}

/// The CPU that the calling thread is on, which may change at any moment.
pub fn current() -> Option<Cpu> {
    nix::sched::sched_getcpu().ok().map(|it| Cpu(it as u32))
}

/// The CPUs that the calling thread may run on.
pub fn allowed() -> io::Result<CpuSet> {
    get(CALLER)
}

fn set_words(thread: Tid, words: &[Word]) -> io::Result<()> {
    // SAFETY: the kernel reads at most the given size, which is that of `words`.
    let result = unsafe {
        libc::syscall(
            libc::SYS_sched_setaffinity,
            thread.0,
            size_of_val(words),
            words.as_ptr(),
        )
    };
    Errno::result(result)?;
    Ok(())
}

#[cfg(test)]
mod tests;
