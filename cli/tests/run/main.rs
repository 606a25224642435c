//! `minos run` with real programs and a real daemon.

mod accounts;
mod autostart;
mod builds;
mod compiled;
mod confinement;
mod demand;
mod environment;
mod failures;
mod gangs;
mod job;
mod linked;
mod machine;
mod members;
mod nesting;
mod options;
mod results;
mod roles;
mod shell;
mod spinning;
mod strangers;
mod substitution;
mod teams;
mod terminal;
mod transparency;

use std::io::{self, Write};
use std::time::{Duration, Instant};
use std::{env, thread};

/// Only a failing test waits this long.
const PATIENCE: Duration = Duration::from_secs(30);

#[track_caller]
fn wait_until(what: &str, mut is_so: impl FnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !is_so() {
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        thread::sleep(Duration::from_millis(2));
    }
}

/// Goes past the harness, which hides what a passing test prints.
fn skip(reason: &str) {
    let test = thread::current();
    let _ = writeln!(io::stderr(), "skipped {}: {reason}", test.name().unwrap());
}

fn skip_for_lack_of(package: &str) {
    assert!(env::var_os("CI").is_none(), "install {package}");
    skip(&format!("install {package}"));
}
