use super::*;
use crate::testing::tree;

const V2_MOUNT: &str = "30 20 0:26 / /cg rw shared:4 - cgroup2 cgroup2 rw\n";

fn quota(mounts: &str, groups: &str, files: &[(&str, &str)]) -> Option<usize> {
    let proc = [("proc/self/mountinfo", mounts), ("proc/7/cgroup", groups)];
    cpu_quota_under(tree(proc.iter().chain(files).copied()).path(), Pid(7))
}

#[test]
fn smallest_quota_among_ancestors_applies_rounded_up() {
    let files = [
        ("cg/a/cpu.max", "250000 100000\n"),
        ("cg/a/b/cpu.max", "800000 100000\n"),
        ("cg/a/b/c:d/cpu.max", "max 100000\n"),
        ("cg/other/cpu.max", "1000 100000\n"),
    ];
    assert_eq!(quota(V2_MOUNT, "0::/a/b/c:d\n", &files), Some(3));
    assert_eq!(quota(V2_MOUNT, "0::/other\n", &files), Some(1));
}

#[test]
fn quota_at_the_root_of_a_cgroup_namespace_applies_only_inside_it() {
    let files = [("cg/cpu.max", "200000 100000\n")];
    assert_eq!(quota(V2_MOUNT, "0::/\n", &files), Some(2));
    assert_eq!(quota(V2_MOUNT, "0::/../outside\n", &files), None);
}

#[test]
fn version_1_quota_is_found_under_a_containers_mount() {
    let mounts = format!(
        "{V2_MOUNT}31 20 0:27 / /sets rw - cgroup cgroup rw,cpuset\n\
         32 20 0:28 /pod /v\\0401 rw - cgroup cgroup rw,cpu,cpuacct\n"
    );
    let files = [
        ("v 1/cpu.cfs_quota_us", "-1\n"),
        ("v 1/cpu.cfs_period_us", "100000\n"),
        ("v 1/job/cpu.cfs_quota_us", "200000\n"),
        ("v 1/job/cpu.cfs_period_us", "50000\n"),
    ];
    assert_eq!(
        quota(
            &mounts,
            "5:cpuset:/\n4:cpu,cpuacct:/pod/job\n0::/\n",
            &files
        ),
        Some(4)
    );
    assert_eq!(quota(&mounts, "4:cpu,cpuacct:/pod\n", &files), None);
}

#[test]
fn unlimited_missing_or_malformed_quota_is_none() {
    for limit in ["max 100000\n", "", "5 0", "many"] {
        assert_eq!(
            quota(V2_MOUNT, "0::/\n", &[("cg/cpu.max", limit)]),
            None,
            "{limit}"
        );
    }
    assert_eq!(quota(V2_MOUNT, "0::/gone\n", &[]), None);
}
