//! Parsers of files. The input is the files' contents, with `|` between one and the next.

use std::fs;

use minos_host::process::Procfs;
use minos_host::topology::Topology;
use minos_host::{Cpu, Pid, Tid, cgroup};
use minos_lab::report::{Results, page};
use minos_lab::simulate::{Recording, Validation};
use minos_lab::store::{self, Record, Store};
use minos_lab::{calibrate, findings, grain, mix, penalties, profile};
use tempfile::TempDir;

use super::Target;

pub const PROCFS: Target = Target {
    name: "procfs",
    run: procfs,
    samples: &["7 (a) b) S 1 7|Name:\ta\nNSpid:\t7\t1\n|8 9 |0.1 0.2 0.3 1/80 99\n"],
};

pub const CGROUP: Target = Target {
    name: "cgroup",
    run: quota,
    samples: &[
        "30 20 0:26 / /cg rw - cgroup2 cgroup2 rw\n|0::/a\n|250000 100000\n||",
        "32 20 0:28 /p /cg rw - cgroup cgroup rw,cpu\n|4:cpu:/p/a\n||200000\n|50000\n",
    ],
};

pub const SYSFS: Target = Target {
    name: "sysfs",
    run: sysfs,
    samples: &["0-1\n|0-1\n|Data\n|1\n|32K\n|0-1\n"],
};

pub const RESULTS: Target = Target {
    name: "results",
    run: results,
    samples: &[
        include_str!("../../../lab/tests/fixtures/grain-v1.json"),
        include_str!("../../../lab/tests/fixtures/command-v1.json"),
        include_str!("../../../lab/tests/fixtures/host-v1.json"),
        include_str!("../../../lab/tests/fixtures/mix-v1.json"),
        include_str!("../../../lab/tests/fixtures/penalties-v1.json"),
        include_str!("../../../lab/tests/fixtures/profile-v1.json"),
        include_str!("../../../lab/tests/fixtures/recording-v1.json"),
        include_str!("../../../lab/tests/fixtures/validation-v1.json"),
    ],
};

fn tree(names: &[impl AsRef<str>], bytes: &[u8]) -> TempDir {
    let root = TempDir::with_prefix("minos-fuzz-").unwrap();
    let contents = bytes.splitn(names.len(), |&byte| byte == b'|');
    for (name, contents) in names.iter().zip(contents) {
        let path = root.path().join(name.as_ref());
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, contents).unwrap();
    }
    root
}

fn procfs(bytes: &[u8]) -> bool {
    let names = [
        "7/task/7/stat",
        "7/task/7/status",
        "7/task/7/children",
        "loadavg",
    ];
    let root = tree(&names, bytes);
    let procfs = Procfs::at(root.path());
    let found = procfs.find_thread(Pid(7), Tid(1));
    assert!(found.iter().all(|&thread| thread == Tid(7)), "{found:?}");
    found.is_ok()
        & procfs.state(Pid(7), Tid(7)).is_ok()
        & procfs.children(Pid(7), Tid(7)).is_ok()
        & procfs.last_pid().is_ok()
}

fn quota(bytes: &[u8]) -> bool {
    // A mount point with `..` in it would lead out of the tree.
    let mut mounts = bytes.split(|&byte| byte == b'|').take(1);
    if mounts.any(|mounts| mounts.windows(2).any(|pair| pair == b"..")) {
        return false;
    }
    let names = [
        "proc/self/mountinfo",
        "proc/7/cgroup",
        "cg/a/cpu.max",
        "cg/a/cpu.cfs_quota_us",
        "cg/a/cpu.cfs_period_us",
    ];
    let quota = cgroup::cpu_quota_under(tree(&names, bytes).path(), Pid(7));
    assert_ne!(quota, Some(0));
    quota.is_some()
}

fn sysfs(bytes: &[u8]) -> bool {
    let names = [
        "online",
        "cpu0/topology/thread_siblings_list",
        "cpu0/cache/index0/type",
        "cpu0/cache/index0/level",
        "cpu0/cache/index0/size",
        "cpu0/cache/index0/shared_cpu_list",
    ];
    let root = tree(&names.map(|it| format!("devices/system/cpu/{it}")), bytes);
    let topology = Topology::read(root.path());
    assert!(topology.cpus().iter().all(|cpu| cpu == Cpu(0)));
    assert!(topology.siblings(Cpu(0)).is_none_or(|it| !it.is_empty()));
    assert_ne!(topology.last_level_cache_bytes(), Some(0));
    topology.private_cache_bytes().is_some()
}

fn results(bytes: &[u8]) -> bool {
    saved::<calibrate::Profile>(bytes)
        | saved::<grain::Report>(bytes)
        | saved::<mix::Report>(bytes)
        | saved::<penalties::Report>(bytes)
        | saved::<profile::Recorded>(bytes)
        | saved::<profile::Report>(bytes)
        | saved::<Recording>(bytes)
        | saved::<Validation>(bytes)
}

/// Whatever loads must be fit to go in the report.
fn saved<T: Record>(bytes: &[u8]) -> bool {
    let name = format!("{}-1.json", T::KIND);
    let root = tree(&[&name], bytes);
    if store::load::<T>(&root.path().join(name)).is_err() {
        return false;
    }
    let results = Results::load(&Store::new(root.path().into())).unwrap();
    assert!(!page(&results, &findings::decide(&results)).contains("<script"));
    true
}
