//! The functions that GCC's code and OpenMP programs call. `exports.map` gives their versions.
//!
//! They all trust their arguments to be what the compiler emits or the specification allows. The
//! `SAFETY` comments call that *the ABI*. A C `long` is 64 bits here.
#![allow(unsafe_code)]

/// Exports one function under each of several names.
macro_rules! export {
    ($($name:ident),+ => fn $parameters:tt $(-> $result:ty)? $body:block) => {
        export!(@each [$($name)+] $parameters [$($result)?] $body);
    };
    (@each [$($name:ident)+] $parameters:tt $result:tt $body:block) => {
        $(export!(@one $name $parameters $result $body);)+
    };
    (@one $name:ident $parameters:tt [$($result:ty)?] $body:block) => {
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $name $parameters $(-> $result)? $body
    };
}

mod arrays;
mod locks;
mod loops;
mod memory;
mod parallel;
mod routines;
mod target;
mod tasks;
mod text;

use std::sync::atomic::AtomicPtr;

use crate::record::{self, Event};
use crate::scheduler::{self, Scheduler};
use crate::supervisor::Supervisor;
use crate::{crew, settings, sleepers};

/// The library's constructor.
#[unsafe(no_mangle)]
unsafe extern "C" fn minos_openmp_load(first: &AtomicPtr<Scheduler>, supervisor: &Supervisor) {
    extern "C" fn in_fork_child() {
        crew::forget();
        sleepers::forget();
        record::forget();
    }
    extern "C" fn at_exit() {
        scheduler::note(|| Event::Exit);
    }
    if settings::get().recording.is_some() {
        record::switch_on();
        // SAFETY: the library is never unloaded.
        unsafe { libc::atexit(at_exit) };
    }
    // SAFETY: `minos run` gives a process copies of one build. The handler takes no lock.
    unsafe {
        scheduler::share(first);
        libc::pthread_atfork(None, None, Some(in_fork_child));
    }
    supervisor.install();
    (scheduler::get().ask_for_stacks)(settings::get().stack_size());
}
