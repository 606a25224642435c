//! Checks that need a large machine and may change all of it. `tests/guest/run` boots one for them.
#![forbid(unsafe_code)]

mod cpus;
mod machine;
mod namespaces;
mod openmp;
mod pinning;
mod stacks;
mod users;

use std::path::Path;

use minos_host::CpuSet;
use minos_tests::{Fixture, Process};

const FIXTURE: Fixture = Fixture("/usr/bin/fixture");

fn cpus(list: &str) -> CpuSet {
    list.parse().unwrap()
}

/// Starts the fixture in `role` by way of the command `wrapper`. Both are split at spaces.
fn start_under(wrapper: &str, socket: &Path, role: &str) -> Process {
    let command = format!("{wrapper} {} {role}", FIXTURE.0);
    Fixture("/bin/env").start(socket, &Vec::from_iter(command.split_whitespace()))
}
