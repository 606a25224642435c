//! The host's topology, in the allocator's terms.

use minos_host::{Cpu, CpuSet};
use minos_policies::{Place, Topology};

/// Where `cpus` sit. Whatever the host hides counts as one node, one cache, and no siblings.
pub(crate) fn of(cpus: &[Cpu], host: &minos_host::topology::Topology) -> Topology {
    let label = |group: Option<&CpuSet>| Some(group?.iter().next()?.0);
    Topology::new(cpus.iter().map(|&cpu| Place {
        node: host.node(cpu).unwrap_or(0),
        cache: label(host.last_level_group(cpu)).unwrap_or(0),
        physical_core: label(host.siblings(cpu)).unwrap_or(cpu.0),
    }))
}

#[cfg(test)]
mod tests {
    use std::fs;

    use minos_policies::{CoreId, Distance};

    use super::*;

    #[test]
    fn distances_follow_sysfs_for_the_managed_cpus() {
        let root = tempfile::tempdir().unwrap();
        let cpus = [
            (0, "1-2", "1-3"),
            (0, "1-2", "1-3"),
            (0, "3", "1-3"),
            (0, "4", "4"),
            (1, "5", "5"),
        ];
        for (cpu, (node, siblings, cache)) in (1..).zip(cpus) {
            let folder = root.path().join(format!("devices/system/cpu/cpu{cpu}"));
            for name in ["topology", "cache/index0", &format!("node{node}")] {
                fs::create_dir_all(folder.join(name)).unwrap();
            }
            fs::write(folder.join("topology/thread_siblings_list"), siblings).unwrap();
            fs::write(folder.join("cache/index0/level"), "3").unwrap();
            fs::write(folder.join("cache/index0/shared_cpu_list"), cache).unwrap();
        }
        let host = minos_host::topology::Topology::read(root.path());
        let topology = of(&[1, 2, 3, 4, 5].map(Cpu), &host);
        let distances = [1, 2, 3, 4].map(|it| topology.distance(CoreId(0), CoreId(it)));
        use Distance::*;
        assert_eq!(distances, [Sibling, Cache, Node, Remote]);
    }
}
