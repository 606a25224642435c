//! Minos's OpenMP runtime for a command that is no job, as one that is being recorded.

use std::io;
use std::os::fd::{AsRawFd, OwnedFd};
use std::process::Command;

use minos_host::Pid;
use minos_protocol::supervision::{self, Supervision};
use nix::sys::memfd::{MFdFlags, memfd_create};

use crate::{environment, libraries};

/// Puts the runtime in libgomp's place in all that `command` starts, while the descriptor is open.
/// As in a shell's job, a program that links libminos looks for a daemon by itself.
pub fn replace_libgomp(command: &mut Command) -> io::Result<OwnedFd> {
    libraries::provide(command)?;
    // The audit library only looks for the page's name. The preload library would read it.
    let page = memfd_create(supervision::PAGE_NAME, MFdFlags::MFD_CLOEXEC)?;
    let marker = Supervision::describe(supervision::SHELL, Pid::current(), page.as_raw_fd());
    command.env(supervision::VARIABLE, marker);
    let mut originals = environment::originals().into_iter();
    match originals.find_map(|(name, value)| value.filter(|_| name == "LD_PRELOAD")) {
        Some(libraries) => command.env("LD_PRELOAD", libraries),
        None => command.env_remove("LD_PRELOAD"),
    };
    Ok(page)
}
