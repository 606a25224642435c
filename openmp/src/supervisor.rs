//! The functions of the library that `minos run` preloads. Without it the process is a job by itself.
#![allow(unsafe_code)]

use std::ffi::{CStr, c_void};
use std::num::NonZeroU32;
use std::sync::OnceLock;

use minos::for_openmp::{self, Command, Weight};

use crate::errno::keeping_errno;

/// In the order of `shim.c`. `run/preload/link.c` says what each does.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub(crate) struct Supervisor {
    link: Option<extern "C" fn(&mut Description, extern "C" fn() -> bool) -> bool>,
    takes_turns: Option<extern "C" fn() -> bool>,
    enter: Option<extern "C" fn(u32, bool) -> u32>,
    leave: Option<extern "C" fn()>,
    may_shrink: Option<extern "C" fn(*const c_void) -> bool>,
    inside: Option<extern "C" fn(u32)>,
}

#[repr(C)]
struct Description {
    id: u64,
    max_cores: u32,
    is_elastic: u32,
    weight: f64,
    own_max_cores: u32,
    own_weight: f64,
    name: [u8; 256],
}

/// The process's place in a command.
pub(crate) struct Membership {
    pub command: Command,
    pub name: String,
    pub is_elastic: bool,
    /// These two are a nested `minos run`'s.
    pub max_cores: Option<NonZeroU32>,
    pub weight: Option<Weight>,
}

static SUPERVISOR: OnceLock<Supervisor> = OnceLock::new();

impl Supervisor {
    pub fn install(self) {
        SUPERVISOR.get_or_init(|| self);
    }

    #[inline]
    pub fn get() -> &'static Self {
        SUPERVISOR.get_or_init(Self::default)
    }

    /// Says that the calling thread gets its cores from the daemon.
    pub fn link(&self) -> Option<Membership> {
        extern "C" fn yield_to_member() -> bool {
            keeping_errno(for_openmp::yield_to_member)
        }
        // SAFETY: every field is a number.
        let mut found: Description = unsafe { std::mem::zeroed() };
        self.link?(&mut found, yield_to_member).then(|| Membership {
            command: Command {
                id: found.id,
                max_cores: NonZeroU32::new(found.max_cores),
                weight: found.weight.try_into().ok(),
            },
            name: (CStr::from_bytes_until_nul(&found.name).unwrap_or_default())
                .to_string_lossy()
                .into_owned(),
            is_elastic: found.is_elastic != 0,
            max_cores: NonZeroU32::new(found.own_max_cores),
            weight: found.own_weight.try_into().ok(),
        })
    }

    /// Whether the process has been seen to spin on its own flags.
    pub fn takes_turns(&self) -> bool {
        self.takes_turns.is_some_and(|it| it())
    }

    /// Waits for the command's turn, and gives the size of the team.
    pub fn enter(&self, wanted: u32, may_shrink: bool) -> u32 {
        self.enter.map_or(wanted, |it| it(wanted, may_shrink))
    }

    /// Says that a region is under way which began before the process took turns.
    pub fn note_region(&self, width: u32) {
        self.inside.inspect(|it| it(width));
    }

    pub fn leave(&self) {
        self.leave.inspect(|it| it());
    }

    pub fn may_shrink(&self, code: *const c_void) -> bool {
        self.may_shrink.is_some_and(|it| it(code))
    }
}
