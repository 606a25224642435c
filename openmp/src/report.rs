//! Writing to standard error.

use std::fmt::Display;
use std::io::{self, Write};
use std::process;

/// In one write, so that threads' lines do not mix.
pub(crate) fn print(text: &[u8]) {
    let _ = io::stderr().write_all(text);
}

pub(crate) fn warn(cause: impl Display) {
    print(format!("minos: warning: {cause}\n").as_bytes());
}

#[cold]
pub(crate) fn fail(cause: impl Display, help: &str) -> ! {
    print(format!("minos: error: {cause}\nhelp: {help}\n").as_bytes());
    process::exit(1)
}

pub(crate) fn out_of_memory(bytes: usize) -> ! {
    fail(
        format_args!("OpenMP cannot allocate {bytes} bytes"),
        "raise `ulimit -v`, or the allocator's pool size",
    )
}
