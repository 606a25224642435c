use std::os::fd::AsFd;
use std::thread;

use super::*;
use crate::clock::now;
use crate::memory::SharedMemory;
use crate::testing::wait_until;

/// Runs `sleep` on a new thread, and `rouse` until it finds that thread asleep.
fn woken_by(sleep: impl FnOnce() -> Wake + Send, rouse: impl FnMut() -> bool) -> Wake {
    thread::scope(|s| {
        let sleeper = s.spawn(sleep);
        wait_until(rouse);
        sleeper.join().unwrap()
    })
}

#[test]
fn changed_word_ends_the_wait_at_once() {
    let memory = SharedMemory::private(8).unwrap();
    assert_eq!(wait(memory.u32_at(0), 1, None), Wake::Word);
    assert_eq!(
        wait_either(memory.u32_at(0), 1, (memory.u32_at(4), 0), None),
        Wake::Word
    );
}

#[test]
fn waits_end_no_sooner_than_their_deadline() {
    let memory = SharedMemory::private(8).unwrap();
    let (word, bell) = (memory.u32_at(0), (memory.u32_at(4), 0));
    for deadline in [0, now() + 2_000_000] {
        assert_eq!(wait(word, 0, Some(deadline)), Wake::TimedOut);
        assert!(now() >= deadline);
    }
    for deadline in [0, now() + 2_000_000] {
        assert_eq!(wait_either(word, 0, bell, Some(deadline)), Wake::TimedOut);
        assert!(now() >= deadline);
    }
}

#[test]
fn waking_nobody_says_so() {
    let memory = SharedMemory::private(4).unwrap();
    assert!(!wake(memory.u32_at(0)));
}

#[test]
fn word_is_woken_through_another_mapping() {
    let (ours, fd) = SharedMemory::create("test", 8).unwrap();
    let theirs = SharedMemory::map(fd.as_fd(), 8).unwrap();
    let (word, bell) = (theirs.u32_at(0), (theirs.u32_at(4), 0));
    let rouse = || wake(ours.u32_at(0));
    for deadline in [None, Some(u64::MAX)] {
        assert_eq!(woken_by(|| wait(word, 0, deadline), rouse), Wake::Word);
        assert_eq!(
            woken_by(|| wait_either(word, 0, bell, deadline), rouse),
            Wake::Word
        );
    }
}

#[test]
fn bell_is_woken_through_another_mapping() {
    let (ours, fd) = SharedMemory::create("test", 4).unwrap();
    let theirs = SharedMemory::map(fd.as_fd(), 4).unwrap();
    let word = AtomicU32::new(0);
    let listen = || wait_either(&word, 0, (theirs.u32_at(0), 0), None);
    let rouse = || {
        wake(if can_wait_either() {
            ours.u32_at(0)
        } else {
            &word
        })
    };
    assert_eq!(woken_by(listen, rouse), Wake::Word);
}
