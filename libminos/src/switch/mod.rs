//! The fast switch: a kernel thread takes on another thread's stack, floating-point control state
//! and thread pointer, without entering the kernel.
//!
//! It is an optimisation. Without it every thread keeps a kernel thread to itself, and a core
//! passes through a futex. `docs/library.md` lists what stays with the kernel thread.

#[cfg_attr(
    all(target_arch = "x86_64", target_env = "gnu"),
    path = "x86_64_gnu/mod.rs"
)]
mod platform;

pub(crate) use platform::{
    Ending, Identity, STACK_OVERHEAD, Suspender, forget_carrier_in_fork_child, is_advisable,
    is_possible,
};
