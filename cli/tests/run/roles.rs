//! Parts that this executable plays, in a process of its own, until its input ends.

use std::io::{self, Read};
use std::process::Command;
use std::{env, hint, thread};

use minosd::Cpus;
use tempfile::TempDir;

use crate::job::Job;
use crate::machine::{self, Machine};

const CPUS: &str = "MINOS_TEST_CPUS";

fn wait_for_end_of_input() {
    let _ = io::stdin().read_to_end(&mut Vec::new());
}

#[test]
#[ignore = "is a daemon for other tests"]
fn daemon() {
    let cpus = env::var(CPUS).ok().and_then(|list| list.parse().ok());
    let daemon = machine::daemon(cpus.map_or(Cpus::Virtual(4), Cpus::Listed));
    println!("\n{}", daemon.socket().display());
    wait_for_end_of_input();
}

#[test]
#[ignore = "is a linked job for other tests"]
fn linked() {
    let input = thread::spawn(wait_for_end_of_input);
    let work = |at| (0..1000).for_each(|step| _ = hint::black_box(at + step));
    minos::parallel_for(0..1000, work);
    println!("\nat work");
    while !input.is_finished() {
        minos::parallel_for(0..100_000, work);
    }
}

#[test]
#[ignore = "is a linked job for other tests, once it has read a line"]
fn linked_late() {
    io::stdin().read_line(&mut String::new()).unwrap();
    linked();
}

/// Adds the words that start `role`.
pub fn play<'a>(command: &'a mut Command, role: &str) -> &'a mut Command {
    command.arg(env::current_exe().unwrap());
    command.args([
        &format!("roles::{role}"),
        "--exact",
        "--ignored",
        "--nocapture",
    ])
}

/// A daemon that can be killed. `cpus` is a list, or `virtual`.
pub fn separate_daemon(cpus: &str) -> (Machine, Job, TempDir) {
    let (mut machine, folder) = (Machine::without_daemon(), tempfile::tempdir().unwrap());
    let mut command = machine.plain(&["env"]);
    command.env(CPUS, cpus).env("TMPDIR", folder.path());
    let daemon = Job::start(play(&mut command, "daemon"));
    let mut lines = std::iter::repeat_with(|| daemon.line());
    machine.socket = lines.find(|it| it.ends_with(".sock")).unwrap().into();
    (machine, daemon, folder)
}
