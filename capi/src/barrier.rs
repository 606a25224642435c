//! `minos_barrier`.

use std::ffi::c_int;

use minos::for_capi;
use minos::sync::Barrier;

use crate::boundary::{Out, call, store};
use crate::error::Error;
use crate::handle::Handle;

#[unsafe(no_mangle)]
extern "C" fn minos_barrier_create(out: Out<'_, Handle<Barrier>>, threads: usize) -> c_int {
    let barrier = (threads > 0).then(|| Barrier::new(threads));
    Handle::create(out, barrier.ok_or(Error::Range))
}

#[unsafe(no_mangle)]
extern "C" fn minos_barrier_destroy(barrier: Handle<Barrier>) -> c_int {
    barrier.destroy(for_capi::barrier_has_waiters)
}

#[unsafe(no_mangle)]
extern "C" fn minos_barrier_wait(barrier: Handle<Barrier>, is_leader: Out<'_, bool>) -> c_int {
    call(|| {
        let barrier = barrier.hold()?;
        store(is_leader, barrier.wait().is_leader());
        Ok(())
    })
}
