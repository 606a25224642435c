//! What a job says about itself for people to read. No decision depends on it.
//!
//! It lies in words of the region that version 1 leaves at zero, so either side may be ignorant of
//! it. The list of processes lies in the last worker slots, because a supervisor has no workers.

use std::ops::Range;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use minos_host::memory::SharedMemory;

use crate::region::header;
use crate::status::Process;

/// The most processes that a command lists.
pub const LISTED_PROCESSES: usize = 32;

/// An entry, in words. Linux keeps 15 bytes of a process's name.
mod entry {
    pub const PID: usize = 0;
    pub const THREADS: usize = 1;
    pub const TAKES_TURNS: usize = 2;
    pub const NAME: std::ops::Range<usize> = 4..WORDS;
    pub const WORDS: usize = 8;
}

/// There are two lists, so that the daemon reads one while the job writes the other.
const LISTS_BYTES: usize = 2 * LISTED_PROCESSES * entry::WORDS * 4;

/// A job's description of itself. Whatever the region holds, each figure is bounded.
#[derive(Clone, Copy)]
pub struct Description<'a> {
    memory: &'a SharedMemory,
    /// Where the lists begin, if there is room for them.
    lists: Option<usize>,
}

impl<'a> Description<'a> {
    /// `unused` are the bytes that a job with no workers has to spare.
    pub(crate) fn new(memory: &'a SharedMemory, unused: Range<usize>) -> Self {
        let lists = (unused.len() >= LISTS_BYTES).then(|| unused.end - LISTS_BYTES);
        Self { memory, lists }
    }

    /// Whether the job is a command that has the jobserver.
    pub fn is_build(self) -> bool {
        self.memory.u32_at(header::IS_BUILD).load(Relaxed) != 0
    }

    /// Job: sets [`Self::is_build`].
    pub fn set_build(self, is_build: bool) {
        (self.memory.u32_at(header::IS_BUILD)).store(is_build.into(), Relaxed);
    }

    /// The size of its latest OpenMP team, or a command's runnable threads. Unlike its demand, this
    /// can be more than the machine has cores. None if it has never said.
    pub fn threads(self) -> Option<u32> {
        decode(self.memory.u32_at(header::THREADS).load(Relaxed))
    }

    /// The most that [`Self::threads`] has been.
    pub fn most_threads(self) -> Option<u32> {
        decode(self.memory.u32_at(header::MOST_THREADS).load(Relaxed))
    }

    /// Job: sets [`Self::threads`]. It writes only after a change.
    #[inline]
    pub fn set_threads(self, threads: usize) {
        let (word, threads) = (self.memory.u32_at(header::THREADS), encode(threads));
        if word.load(Relaxed) != threads {
            word.store(threads, Relaxed);
            (self.memory.u32_at(header::MOST_THREADS)).fetch_max(threads, Relaxed);
        }
    }

    /// Some of a command's processes, and how many it has. None if it has never said.
    pub fn processes(self) -> Option<(Vec<Process>, u32)> {
        let word = self.memory.u32_at(header::PROCESSES).load(Acquire);
        let count = decode(word >> 1)?;
        let read = |entry: [&AtomicU32; entry::WORDS]| {
            let words = entry.map(|it| it.load(Relaxed));
            let bytes = words[entry::NAME].iter().flat_map(|it| it.to_ne_bytes());
            let name = Vec::from_iter(bytes.take_while(|&byte| byte != 0));
            (words[entry::PID].cast_signed() > 0).then(|| Process {
                pid: words[entry::PID].cast_signed(),
                name: String::from_utf8_lossy(&name).into_owned(),
                threads: words[entry::THREADS].min(MOST),
                takes_turns: words[entry::TAKES_TURNS] != 0,
            })
        };
        let listed = self.list(word & 1)?.take(count as usize).map_while(read);
        Some((listed.collect(), count))
    }

    /// Job: sets [`Self::processes`]. Only a job that registers no worker may.
    pub fn set_processes(self, listed: &[Process], count: usize) {
        let word = self.memory.u32_at(header::PROCESSES);
        let next = !word.load(Relaxed) & 1;
        for (at, entry) in self.list(next).into_iter().flatten().enumerate() {
            let mut words = [0; entry::WORDS];
            if let Some(process) = listed.get(at) {
                words[entry::PID] = process.pid.cast_unsigned();
                words[entry::THREADS] = process.threads;
                words[entry::TAKES_TURNS] = process.takes_turns.into();
                let mut bytes = process.name.bytes();
                for word in &mut words[entry::NAME] {
                    *word = u32::from_ne_bytes([(); 4].map(|()| bytes.next().unwrap_or(0)));
                }
            }
            for (place, word) in entry.into_iter().zip(words) {
                place.store(word, Relaxed);
            }
        }
        word.store(encode(count) << 1 | next, Release);
    }

    fn list(self, which: u32) -> Option<impl Iterator<Item = [&'a AtomicU32; entry::WORDS]>> {
        let start = self.lists? + which as usize * LISTS_BYTES / 2;
        let word = move |entry, at| self.memory.u32_at(start + 4 * (entry * entry::WORDS + at));
        Some((0..LISTED_PROCESSES).map(move |it| std::array::from_fn(|at| word(it, at))))
    }
}

/// Linux has no more threads than this.
const MOST: u32 = 1 << 22;

/// Counts are stored plus one, so that zeroed memory means that the job has not said.
fn encode(count: usize) -> u32 {
    count.min(MOST as usize) as u32 + 1
}

fn decode(word: u32) -> Option<u32> {
    Some(word.checked_sub(1)?.min(MOST))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Region, Shape};

    fn process(pid: i32) -> Process {
        Process {
            pid,
            name: format!("行列-{pid}"),
            threads: 3,
            takes_turns: pid % 2 == 0,
        }
    }

    #[test]
    fn job_that_says_nothing_has_no_figures() {
        let region = Region::private(Shape::for_cores(2)).unwrap();
        let it = region.description();
        assert_eq!((it.threads(), it.most_threads()), (None, None));
        assert_eq!(it.processes(), None);
    }

    #[test]
    fn widest_team_is_remembered() {
        let region = Region::private(Shape::for_cores(2)).unwrap();
        let it = region.description();
        [2, 8, 0].into_iter().for_each(|size| it.set_threads(size));
        assert_eq!((it.threads(), it.most_threads()), (Some(0), Some(8)));
    }

    #[test]
    fn list_is_bounded_and_keeps_nothing_of_an_earlier_one() {
        let region = Region::private(Shape::for_cores(2)).unwrap();
        let all = Vec::from_iter((1..=100).map(process));
        for (listed, shown) in [(100, LISTED_PROCESSES), (5, 5), (2, 2)] {
            region.description().set_processes(&all[..listed], 100);
            let expected = (all[..shown].to_vec(), 100);
            assert_eq!(region.description().processes(), Some(expected));
        }
    }

    #[test]
    fn garbage_gives_bounded_figures() {
        let memory = SharedMemory::private(4096).unwrap();
        (0..1024).for_each(|at| memory.u32_at(4 * at).store(0x7fff_ffff, Relaxed));
        let it = Description::new(&memory, 1024..4096);
        let (listed, count) = it.processes().unwrap();
        assert_eq!((listed.len(), count), (LISTED_PROCESSES, MOST));
        assert_eq!((it.threads(), listed[0].threads), (Some(MOST), MOST));

        let cramped = Description::new(&memory, 1024..1088);
        cramped.set_processes(&listed, 1);
        assert_eq!(cramped.processes(), None);
    }
}
