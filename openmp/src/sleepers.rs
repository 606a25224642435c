//! The threads that sleep on locks, by the locks' addresses.
#![allow(unsafe_code)]

use std::collections::VecDeque;
use std::ptr;
use std::sync::Mutex;
use std::sync::atomic::{AtomicPtr, Ordering::SeqCst};

use minos::for_openmp::Waker;

pub(crate) struct Sleeper {
    pub lock: usize,
    /// An address on its stack.
    pub id: usize,
    pub waker: Waker,
}

pub(crate) type Bucket = Mutex<VecDeque<Sleeper>>;

const BUCKETS: usize = 61;

static TABLE: AtomicPtr<[Bucket; BUCKETS]> = AtomicPtr::new(ptr::null_mut());

pub(crate) fn bucket(lock: usize) -> &'static Bucket {
    if TABLE.load(SeqCst).is_null() {
        // The loser of a race leaks its own.
        let own = Box::leak(Box::new([const { Mutex::new(VecDeque::new()) }; BUCKETS]));
        let _ = TABLE.compare_exchange(ptr::null_mut(), own, SeqCst, SeqCst);
    }
    // SAFETY: no table is ever freed, and only a child that has just been forked forgets one.
    unsafe { &(*TABLE.load(SeqCst))[lock % BUCKETS] }
}

/// For a fork child, which has none of the sleepers and may have inherited a bucket locked.
pub(crate) fn forget() {
    TABLE.store(ptr::null_mut(), SeqCst);
}
