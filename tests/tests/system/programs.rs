//! Ordinary programs give their right result wherever they run. `fixture program NAME` runs one.

use std::path::Path;

use minos_tests::{Socket, wait_for};

use crate::{FIXTURE, minosd, some_cpus};

fn run_every_program(setting: &str, socket: &Path, variables: &[(&str, &str)]) {
    let names = FIXTURE.start(socket, &["programs"]).read_line();
    for name in names.split(' ') {
        let mut program = FIXTURE.start_with(socket, &["program", name], variables);
        let what = format!("`{name}` ends {setting}");
        let status = wait_for(&what, || program.status(), Option::is_some).unwrap();
        assert!(status.success(), "`{name}` failed {setting}: {status}");
    }
}

#[test]
fn programs_are_right_with_no_daemon() {
    run_every_program("with no daemon", Socket::private().path(), &[]);
}

#[test]
fn programs_are_right_on_one_core_with_no_daemon() {
    let (socket, limit) = (Socket::private(), ("MINOS_MAX_CORES", "1"));
    run_every_program("on one core with no daemon", socket.path(), &[limit]);
}

#[test]
fn programs_are_right_on_real_cores() {
    let daemon = minosd(&format!("--cpus {}", some_cpus(4)));
    run_every_program("on a daemon's real cores", daemon.socket(), &[]);
}

#[test]
fn programs_are_right_on_16_virtual_cores() {
    let daemon = minosd("--virtual-cpus 16");
    run_every_program("on 16 virtual cores", daemon.socket(), &[]);
}

#[test]
fn programs_are_right_on_one_virtual_core_beside_a_hungry_job() {
    let daemon = minosd("--virtual-cpus 1");
    let mut hungry = daemon.job("hungry");
    daemon.wait_for_cores(&hungry, 1);
    run_every_program("beside a hungry job", daemon.socket(), &[]);
    hungry.wait_for_progress();
    hungry.finish();
}
