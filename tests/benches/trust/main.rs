//! How soon jobs recover from faults, and what many jobs cost the daemon.
//!
//! An argument, `recovery` or `scale`, runs that half alone.
#![forbid(unsafe_code)]

mod recovery;
mod scale;

use std::env;

use minos_tests::Fixture;

const FIXTURE: Fixture = Fixture(env!("CARGO_BIN_EXE_fixture"));

fn main() {
    // `cargo test --all-targets` runs benchmarks without this flag.
    if !env::args().any(|arg| arg == "--bench") {
        return;
    }
    let only = env::args().skip(1).find(|arg| !arg.starts_with('-'));
    match only.as_deref() {
        None => {
            recovery::run();
            scale::run();
        }
        Some("recovery") => recovery::run(),
        Some("scale") => scale::run(),
        Some(other) => {
            eprintln!("error: no benchmark is called {other:?}\nhelp: use recovery or scale");
            std::process::exit(2);
        }
    }
}
