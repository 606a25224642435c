//! Locks, `critical`, and the atomics that the processor lacks.

use std::mem::MaybeUninit;
use std::ptr;

use crossbeam::utils::CachePadded;

use crate::frame::{self, Frame};
use crate::lock::{Lock, NestLock};
use crate::record::Event;
use crate::scheduler;

static CRITICAL: CachePadded<Lock> = CachePadded::new(Lock::new());
static ATOMIC: CachePadded<Lock> = CachePadded::new(Lock::new());

#[inline(always)]
fn enter_critical(lock: &Lock) {
    lock.lock();
    scheduler::note(|| Event::Lock);
}

#[inline(always)]
fn leave_critical(lock: &Lock) {
    scheduler::note(|| Event::Unlock(ptr::from_ref(lock).addr()));
    lock.unlock();
}

export!(GOMP_critical_start => fn() { enter_critical(&CRITICAL) });
export!(GOMP_critical_end => fn() { leave_critical(&CRITICAL) });
export!(GOMP_atomic_start => fn() { ATOMIC.lock() });
export!(GOMP_atomic_end => fn() { ATOMIC.unlock() });

// A named `critical` passes a word that starts as zero.
export!(GOMP_critical_name_start => fn(lock: &Lock) { enter_critical(lock) });
export!(GOMP_critical_name_end => fn(lock: &Lock) { leave_critical(lock) });

export!(omp_set_lock, omp_set_lock_ => fn(lock: &Lock) { lock.lock() });
export!(omp_unset_lock, omp_unset_lock_ => fn(lock: &Lock) { lock.unlock() });
export!(omp_init_lock, omp_init_lock_ => fn(lock: &mut MaybeUninit<Lock>) { lock.write(Lock::new()); });
export!(omp_destroy_lock, omp_destroy_lock_, omp_destroy_nest_lock => fn() {});
export!(omp_test_lock, omp_test_lock_ => fn(lock: &Lock) -> i32 { test(lock).into() });

/// The caller may be polling for a holder that has no core.
fn test(lock: &Lock) -> bool {
    lock.try_lock() || {
        (scheduler::get().make_way)();
        false
    }
}

fn set_nested(lock: &NestLock) {
    lock.enter(frame::with(Frame::id), |it| {
        it.lock();
        true
    });
}

fn test_nested(lock: &NestLock) -> u32 {
    lock.enter(frame::with(Frame::id), test)
}

export!(omp_init_nest_lock => fn(lock: &mut MaybeUninit<NestLock>) { lock.write(NestLock::new()); });
export!(omp_set_nest_lock => fn(lock: &NestLock) { set_nested(lock) });
export!(omp_test_nest_lock => fn(lock: &NestLock) -> u32 { test_nested(lock) });
export!(omp_unset_nest_lock => fn(lock: &NestLock) { lock.leave() });

/// Fortran's has room only for a pointer.
#[unsafe(no_mangle)]
unsafe extern "C" fn omp_init_nest_lock_(lock: &mut MaybeUninit<Box<NestLock>>) {
    lock.write(Box::new(NestLock::new()));
}
export!(omp_destroy_nest_lock_ => fn(lock: &mut Option<Box<NestLock>>) { *lock = None });
export!(omp_set_nest_lock_ => fn(lock: &&NestLock) { set_nested(lock) });
export!(omp_test_nest_lock_ => fn(lock: &&NestLock) -> u32 { test_nested(lock) });
export!(omp_unset_nest_lock_ => fn(lock: &&NestLock) { lock.leave() });
