//! CPU limits set by control groups, versions 1 and 2.

use std::fs;
use std::path::{Component, Path};

use crate::Pid;

/// How many CPUs' worth of time `process` may use, rounded up.
///
/// This is the smallest quota of its control group and that group's visible
/// ancestors. `None` means that there is no quota, or none that can be read.
pub fn cpu_quota(process: Pid) -> Option<usize> {
    cpu_quota_under(Path::new("/"), process)
}

/// [`cpu_quota`], from a tree laid out like `/`.
pub fn cpu_quota_under(root: &Path, process: Pid) -> Option<usize> {
    let groups = read(&root.join(format!("proc/{process}/cgroup")))?;
    // The kernel gives the groups' paths as the reader sees them, so our mounts apply.
    let mounts = read(&root.join("proc/self/mountinfo"))?;
    mounts
        .lines()
        .filter_map(Mount::parse)
        .filter_map(|mount| mount.smallest_quota(root, &groups))
        .min()
}

#[derive(Clone, Copy)]
enum Version {
    V1,
    V2,
}

impl Version {
    /// The path in a line of `/proc/PID/cgroup`, if it is this version's CPU hierarchy.
    fn group(self, line: &str) -> Option<&str> {
        let (controllers, path) = line.split_once(':')?.1.split_once(':')?;
        match self {
            Self::V1 => names_cpu(controllers),
            Self::V2 => controllers.is_empty(),
        }
        .then_some(path)
    }

    /// One group's own quota. "No limit" is `-1` or `max`, which fail to parse.
    fn quota(self, group: &Path) -> Option<usize> {
        let file = |name| read(&group.join(name));
        match self {
            Self::V1 => whole_cpus(&file("cpu.cfs_quota_us")?, &file("cpu.cfs_period_us")?),
            Self::V2 => {
                let limit = file("cpu.max")?;
                let (quota, period) = limit.split_once(' ')?;
                whole_cpus(quota, period)
            }
        }
    }
}

/// A mounted hierarchy that can hold CPU quotas.
struct Mount {
    version: Version,
    /// The group that appears at the mount point. In a container it is not `/`.
    top_group: String,
    point: String,
}

impl Mount {
    /// Parses a line of `mountinfo`.
    fn parse(line: &str) -> Option<Self> {
        let (place, filesystem) = line.split_once(" - ")?;
        let mut filesystem = filesystem.split(' ');
        let version = match filesystem.next()? {
            "cgroup2" => Version::V2,
            "cgroup" if names_cpu(filesystem.nth(1)?) => Version::V1,
            _ => return None,
        };
        let mut paths = place.split(' ').skip(3).map(unescape);
        Some(Self {
            version,
            top_group: paths.next()?,
            point: paths.next()?,
        })
    }

    fn smallest_quota(&self, root: &Path, groups: &str) -> Option<usize> {
        let group = groups.lines().find_map(|line| self.version.group(line))?;
        let below_top = Path::new(group).strip_prefix(&self.top_group).ok()?;
        // A group outside our cgroup namespace is not under this mount.
        if below_top
            .components()
            .any(|part| part == Component::ParentDir)
        {
            return None;
        }
        let point = root.join(self.point.trim_start_matches('/'));
        below_top
            .ancestors()
            .filter_map(|group| self.version.quota(&point.join(group)))
            .min()
    }
}

fn names_cpu(list: &str) -> bool {
    list.split(',').any(|name| name == "cpu")
}

fn whole_cpus(quota: &str, period: &str) -> Option<usize> {
    let positive = |text: &str| text.trim().parse::<u64>().ok().filter(|&number| number > 0);
    positive(quota)?.div_ceil(positive(period)?).try_into().ok()
}

/// Undoes the four escapes that `mountinfo` uses in paths.
fn unescape(path: &str) -> String {
    path.replace(r"\040", " ")
        .replace(r"\011", "\t")
        .replace(r"\012", "\n")
        .replace(r"\134", r"\")
}

fn read(path: &Path) -> Option<String> {
    Some(String::from_utf8_lossy(&fs::read(path).ok()?).into_owned())
}

#[cfg(test)]
mod tests;
