//! Messages on standard error.

use std::fmt::Arguments;

/// Ends the process over something that no caller could handle.
#[cold]
pub(crate) fn fail(cause: Arguments<'_>, help: &str) -> ! {
    tell(format_args!("error: {cause}\nhelp: {help}"));
    std::process::abort()
}

#[cold]
pub(crate) fn warn(message: Arguments<'_>) {
    tell(format_args!("warning: {message}"));
}

/// Not `eprintln!`: a test harness would capture it, and another thread may hold its lock.
pub(crate) fn tell(message: Arguments<'_>) {
    let _ = nix::unistd::write(std::io::stderr(), format!("minos: {message}\n").as_bytes());
}
