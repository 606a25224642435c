//! Measures what a daemon with no jobs costs: its wake-ups and its memory.

use std::error::Error;
use std::path::Path;
use std::process::Command;
use std::time::Duration;
use std::{fs, thread};

use minos_protocol::socket;

const WATCH: Duration = Duration::from_secs(10);

fn main() -> Result<(), Box<dyn Error>> {
    let directory = tempfile::tempdir()?;
    let socket = directory.path().join("minosd.sock");
    let mut command = Command::new(env!("CARGO_BIN_EXE_minosd"));
    let mut daemon = command
        .args(["--log", "off", "--socket"])
        .arg(&socket)
        .spawn()?;
    let outcome = watch(daemon.id(), &socket);
    daemon.kill()?;
    daemon.wait()?;
    outcome
}

fn watch(pid: u32, socket: &Path) -> Result<(), Box<dyn Error>> {
    let pause = || thread::sleep(Duration::from_millis(20));
    (0..500)
        .find(|_| socket::status(socket).inspect_err(|_| pause()).is_ok())
        .ok_or("no daemon")?;
    // The deadline of that one client may still ring.
    thread::sleep(Duration::from_secs(6));

    let before = status_field(pid, "voluntary_ctxt_switches:")?;
    thread::sleep(WATCH);
    let wake_ups = status_field(pid, "voluntary_ctxt_switches:")? - before;
    let megabytes = status_field(pid, "VmHWM:")? as f64 / 1024.0;
    println!("measured: {wake_ups} wake-ups in {WATCH:?}, {megabytes:.1} MB resident at most");
    Ok(())
}

fn status_field(pid: u32, name: &str) -> Result<u64, Box<dyn Error>> {
    let status = fs::read_to_string(format!("/proc/{pid}/status"))?;
    let value = status
        .lines()
        .find_map(|line| line.strip_prefix(name)?.split_whitespace().next());
    Ok(value.ok_or(name)?.parse()?)
}
