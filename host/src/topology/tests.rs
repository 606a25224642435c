use super::*;
use crate::testing::tree;

fn topology_of(files: impl IntoIterator<Item = (String, String)>) -> Topology {
    let files = files
        .into_iter()
        .map(|(path, text)| (format!("devices/system/cpu/{path}"), text));
    Topology::read(tree(files).path())
}

/// Two sockets of two cores of two threads, of which CPU 7 is offline.
fn two_sockets() -> Vec<(String, String)> {
    let mut files = vec![("online".to_owned(), "0-6\n".to_owned())];
    for cpu in 0..8 {
        let core = format!("{}-{}", cpu & !1, cpu | 1);
        let socket = format!("{}-{}", cpu & !3, cpu | 3);
        let mut add =
            |name: &str, text: &str| files.push((format!("cpu{cpu}/{name}"), format!("{text}\n")));
        add("topology/thread_siblings_list", &core);
        add(&format!("node{}/cpulist", cpu / 4), &socket);
        let caches = [
            ("1", "Data", "32K", &core),
            ("1", "Instruction", "4096K", &core),
            ("3", "Unified", "32768K", &socket),
            ("2", "Unified", "1024K", &core),
        ];
        for (index, (level, kind, size, cpus)) in caches.into_iter().enumerate() {
            for (name, text) in [
                ("level", level),
                ("type", kind),
                ("size", size),
                ("shared_cpu_list", cpus),
            ] {
                add(&format!("cache/index{index}/{name}"), text);
            }
        }
    }
    files
}

#[test]
fn each_online_cpu_has_its_core_cache_and_node() {
    let topology = topology_of(two_sockets());
    assert_eq!(topology.cpus().to_string(), "0-6");
    assert_eq!(topology.siblings(Cpu(5)).unwrap().to_string(), "4-5");
    assert_eq!(
        topology.last_level_group(Cpu(2)).unwrap().to_string(),
        "0-3"
    );
    assert_eq!(
        [3, 4, 7].map(|cpu| topology.node(Cpu(cpu))),
        [Some(0), Some(1), None]
    );
    assert_eq!(topology.private_cache_bytes(), Some(1 << 20));
    assert_eq!(topology.last_level_cache_bytes(), Some(32 << 20));
    let sizes = Vec::from_iter(topology.cache_sizes(Cpu(0)));
    assert_eq!(sizes, [(1, 32 << 10), (2, 1 << 20), (3, 32 << 20)]);
}

#[test]
fn private_cache_fits_the_smallest_core() {
    let mut files = two_sockets();
    files.push(("cpu6/cache/index3/size".to_owned(), "256K".to_owned()));
    assert_eq!(topology_of(files).private_cache_bytes(), Some(256 << 10));
}

#[test]
fn hidden_facts_are_unknown() {
    assert_eq!(topology_of([]), Topology::default());
    let topology = topology_of(
        two_sockets()
            .into_iter()
            .filter(|(path, _)| path.ends_with("level")),
    );
    assert_eq!(topology.cpus().len(), 8);
    assert_eq!(topology.siblings(Cpu(1)), Some(&CpuSet::single(Cpu(1))));
    assert_eq!(topology.last_level_group(Cpu(1)), None);
    assert_eq!(topology.node(Cpu(1)), None);
    assert_eq!(topology.private_cache_bytes(), None);
    assert_eq!(topology.last_level_cache_bytes(), None);
}

#[test]
fn host_topology_covers_the_allowed_cpus() {
    assert!(
        crate::affinity::allowed()
            .unwrap()
            .is_subset(&Topology::host().cpus())
    );
}
