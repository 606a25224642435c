//! A `minos run` within another. It gets a supervisor of its own, whose job is part of the outer
//! command, and the outer supervisor lets go of it.
#![allow(unsafe_code)]

use std::ffi::{CString, c_void};
use std::mem;
use std::num::NonZeroU32;
use std::os::unix::ffi::OsStringExt;

use minos_protocol::message::{Command, Weight};
use nix::libc;

use crate::libraries;
use crate::page::NAME_BYTES;

/// What a nested run inherits.
#[derive(Clone, Copy)]
pub(crate) struct Outer {
    pub command: Command,
    pub is_elastic: bool,
    /// Those of the nested runs in between.
    pub max_cores: Option<NonZeroU32>,
    pub weight: Option<Weight>,
}

/// `struct minos_run_command` in `preload/link.c`.
#[repr(C)]
struct Description {
    id: u64,
    max_cores: u32,
    is_elastic: u32,
    weight: f64,
    own_max_cores: u32,
    own_weight: f64,
    name: [u8; NAME_BYTES],
}

/// As [`leave_outer`], but it loads the preload library if the user's own `LD_PRELOAD` has left that
/// out. False if the process is still part of the job.
pub(crate) fn leave_by_any_means() -> bool {
    let by_loading = || {
        let path = CString::new(libraries::preload().ok()?.into_os_string().into_vec()).ok()?;
        // SAFETY: the path is a C string, and the library is Minos's own. It hides no function of a
        // process that loads it late.
        let library = unsafe { libc::dlopen(path.as_ptr(), libc::RTLD_NOW | libc::RTLD_LOCAL) };
        leave_through(Some(library).filter(|it| !it.is_null())?)
    };
    leave_outer().or_else(by_loading).is_some()
}

/// Takes this process, which must have one thread, from the supervisor that it has. None if it has
/// none, or no preload library through which to tell it.
pub(crate) fn leave_outer() -> Option<Outer> {
    leave_through(libc::RTLD_DEFAULT)
}

/// `library` is a handle for `dlsym`.
fn leave_through(library: *mut c_void) -> Option<Outer> {
    type Nest = unsafe extern "C" fn(&mut Description) -> bool;
    // SAFETY: the name is a C string, the preload library's function has this type, and zeros are a
    // valid description. No other thread reads the environment that the function changes.
    let found = unsafe {
        let address = libc::dlsym(library, c"minos_run_nest".as_ptr());
        let nest = mem::transmute::<*mut c_void, Option<Nest>>(address)?;
        let mut found: Description = mem::zeroed();
        nest(&mut found).then_some(found)?
    };
    Some(Outer {
        command: Command {
            id: found.id,
            max_cores: NonZeroU32::new(found.max_cores),
            weight: found.weight.try_into().ok(),
        },
        is_elastic: found.is_elastic != 0,
        max_cores: NonZeroU32::new(found.own_max_cores),
        weight: found.own_weight.try_into().ok(),
    })
}
