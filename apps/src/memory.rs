//! How much memory this process can take without being killed for it.

use std::fs;
use std::path::Path;

/// The least of the free memory, the address-space limit and the limits of the
/// control groups, as shown in the `proc` and `sys` under `root`.
pub(crate) fn available_bytes(root: &Path) -> Option<u64> {
    let read = |path: &str| fs::read_to_string(root.join(path)).unwrap_or_default();
    let free_kib = number_after(&read("proc/meminfo"), "MemAvailable:");
    let free = free_kib.map(|kib| kib.saturating_mul(1024));
    let address_space = number_after(&read("proc/self/limits"), "Max address space");
    let groups = read("proc/self/cgroup");
    let groups = groups.lines().filter_map(|line| group_limit(root, line));
    groups.chain(free).chain(address_space).min()
}

/// The tightest limit on the group that a line of `/proc/self/cgroup` names.
fn group_limit(root: &Path, line: &str) -> Option<u64> {
    let (controllers, group) = line.split_once(':')?.1.split_once(":/")?;
    let (mount, file) = match controllers {
        "" => ("sys/fs/cgroup", "memory.max"),
        "memory" => ("sys/fs/cgroup/memory", "memory.limit_in_bytes"),
        _ => return None,
    };
    let limit = |group| {
        let text = fs::read_to_string(root.join(mount).join(group).join(file)).ok()?;
        text.trim().parse().ok()
    };
    Path::new(group).ancestors().filter_map(limit).min()
}

fn number_after(text: &str, label: &str) -> Option<u64> {
    let rest = text.lines().find_map(|line| line.strip_prefix(label))?;
    rest.split_whitespace().next()?.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tightest_limit_counts() {
        let root = tempfile::tempdir().unwrap();
        let after_writing = |path: &str, text: &str| {
            let path = root.path().join(path);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
            available_bytes(root.path())
        };
        let v1 = "sys/fs/cgroup/memory/c/memory.limit_in_bytes";
        for (path, text, expected) in [
            ("proc/self/cgroup", "4:memory:/c\n0::/a/b\n", None),
            ("proc/self/limits", "Max address space  unlimited", None),
            ("proc/meminfo", "MemAvailable:  8 kB\n", Some(8192)),
            ("sys/fs/cgroup/a/b/memory.max", "max\n", Some(8192)),
            ("sys/fs/cgroup/a/memory.max", "7000\n", Some(7000)),
            (v1, "6000\n", Some(6000)),
            ("proc/self/limits", "Max address space  50  90", Some(50)),
        ] {
            assert_eq!(after_writing(path, text), expected, "{path}");
        }
    }
}
