//! The guest's own settings, put back after each check.

use std::fs;
use std::path::{Path, PathBuf};

use minos_host::CpuSet;
use minos_tests::{Fixture, Process, wait_until};

use crate::{FIXTURE, cpus};

const MAP_LIMIT: &str = "/proc/sys/vm/max_map_count";
const GROUP: &str = "/sys/fs/cgroup/check";

/// The right to change the machine. Take it first, so that it outlives the check's processes.
pub struct Machine {
    map_limit: String,
}

impl Machine {
    /// Fails anywhere but in the guest, before anything has been changed.
    pub fn take() -> Self {
        let options = fs::read_to_string("/proc/cmdline").unwrap();
        assert!(
            options.split_whitespace().any(|it| it == "minos_guest"),
            "these checks turn CPUs off and act as other users: run them with tests/guest/run"
        );
        fs::create_dir(GROUP).expect("no other check is running");
        Self {
            map_limit: fs::read_to_string(MAP_LIMIT).unwrap(),
        }
    }

    /// Turns `online` on and every other CPU off. CPU 0 is always on.
    pub fn set_online(&self, online: &CpuSet) {
        for cpu in cpus("1-15").iter() {
            let switch = format!("/sys/devices/system/cpu/cpu{cpu}/online");
            fs::write(switch, if online.contains(cpu) { "1" } else { "0" }).unwrap();
        }
    }

    pub fn set_map_limit(&self, limit: &str) {
        fs::write(MAP_LIMIT, limit).unwrap();
    }

    /// Writes a file of the check's control group.
    pub fn set_group(&self, file: &str, value: &str) {
        fs::write(PathBuf::from(GROUP).join(file), value).unwrap();
    }

    /// Starts the fixture in the check's control group.
    pub fn start_in_group(&self, socket: &Path, role: &str) -> Process {
        let script = format!("echo $$ >{GROUP}/cgroup.procs && exec {} {role}", FIXTURE.0);
        Fixture("/bin/sh").start(socket, &["-c", &script])
    }
}

impl Drop for Machine {
    fn drop(&mut self) {
        self.set_online(&cpus("0-15"));
        self.set_map_limit(&self.map_limit);
        wait_until("the group is empty", || fs::remove_dir(GROUP).is_ok());
    }
}
