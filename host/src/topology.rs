//! Which CPUs share a core, a cache or a memory node.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use crate::{Cpu, CpuSet};

/// A snapshot of the machine's online CPUs.
///
/// Virtual machines and containers often hide parts of this. Whatever cannot be
/// read is `None`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Topology {
    cpus: BTreeMap<Cpu, Place>,
}

/// A cache that holds data.
#[derive(Clone, Debug, PartialEq, Eq)]
struct Cache {
    /// 1 for the cache nearest the CPU.
    level: u32,
    bytes: Option<usize>,
    shared_by: Option<CpuSet>,
}

/// Where one CPU sits in the machine.
#[derive(Clone, Debug, PartialEq, Eq)]
struct Place {
    siblings: CpuSet,
    node: Option<u32>,
    /// Nearest first.
    caches: Vec<Cache>,
}

impl Topology {
    /// Reads this machine's topology.
    pub fn host() -> Self {
        Self::read("/sys")
    }

    /// Reads a tree laid out like `/sys`.
    pub fn read(sysfs_root: impl AsRef<Path>) -> Self {
        let directory = sysfs_root.as_ref().join("devices/system/cpu");
        let online = read_cpus(&directory.join("online"));
        let cpus = numbered_entries(&directory, "cpu")
            .map(|(number, path)| (Cpu(number), path))
            .filter(|(cpu, _)| online.as_ref().is_none_or(|online| online.contains(*cpu)))
            .map(|(cpu, path)| (cpu, Place::read(cpu, &path)))
            .collect();
        Self { cpus }
    }

    /// The online CPUs.
    pub fn cpus(&self) -> CpuSet {
        self.cpus.keys().copied().collect()
    }

    /// The hardware threads of `cpu`'s core, itself included.
    pub fn siblings(&self, cpu: Cpu) -> Option<&CpuSet> {
        Some(&self.cpus.get(&cpu)?.siblings)
    }

    /// The CPUs that share `cpu`'s last-level cache, itself included.
    pub fn last_level_group(&self, cpu: Cpu) -> Option<&CpuSet> {
        self.cpus.get(&cpu)?.caches.last()?.shared_by.as_ref()
    }

    /// The NUMA node of `cpu`.
    pub fn node(&self, cpu: Cpu) -> Option<u32> {
        self.cpus.get(&cpu)?.node
    }

    /// The level and size of each of `cpu`'s data caches whose size is known, nearest first.
    pub fn cache_sizes(&self, cpu: Cpu) -> impl Iterator<Item = (u32, usize)> {
        let caches = self.cpus.get(&cpu).into_iter().flat_map(|it| &it.caches);
        caches.filter_map(|cache| Some((cache.level, cache.bytes?)))
    }

    /// The size of the largest data cache that a core shares with no other core.
    ///
    /// Where cores differ, this is the smallest such size, which fits them all.
    pub fn private_cache_bytes(&self) -> Option<usize> {
        self.cpus
            .values()
            .filter_map(Place::private_cache_bytes)
            .min()
    }

    /// The size of one last-level cache: the largest, where they differ.
    pub fn last_level_cache_bytes(&self) -> Option<usize> {
        self.cpus
            .values()
            .filter_map(|place| place.caches.last()?.bytes)
            .max()
    }
}

impl Place {
    fn read(cpu: Cpu, directory: &Path) -> Self {
        let mut caches: Vec<_> = numbered_entries(&directory.join("cache"), "index")
            .filter_map(|(_, path)| Cache::read(&path))
            .collect();
        caches.sort_by_key(|cache| cache.level);
        Self {
            siblings: read_cpus(&directory.join("topology/thread_siblings_list"))
                .unwrap_or_else(|| CpuSet::single(cpu)),
            node: numbered_entries(directory, "node")
                .next()
                .map(|(node, _)| node),
            caches,
        }
    }

    fn private_cache_bytes(&self) -> Option<usize> {
        let is_private = |cpus: &CpuSet| cpus.is_subset(&self.siblings);
        self.caches
            .iter()
            .filter(|cache| cache.shared_by.as_ref().is_some_and(is_private))
            .filter_map(|cache| cache.bytes)
            .max()
    }
}

impl Cache {
    fn read(directory: &Path) -> Option<Self> {
        let file = |name| fs::read_to_string(directory.join(name)).ok();
        if file("type").is_some_and(|kind| kind.trim() == "Instruction") {
            return None;
        }
        Some(Self {
            level: file("level")?.trim().parse().ok()?,
            bytes: file("size").and_then(|size| parse_size(size.trim())),
            shared_by: read_cpus(&directory.join("shared_cpu_list")),
        })
    }
}

/// Parses a size such as `32K`. The kernel uses no other unit.
fn parse_size(size: &str) -> Option<usize> {
    let kibibytes: usize = size.strip_suffix('K')?.parse().ok()?;
    kibibytes.checked_mul(1024).filter(|&bytes| bytes > 0)
}

fn read_cpus(path: &Path) -> Option<CpuSet> {
    let cpus: CpuSet = fs::read_to_string(path).ok()?.parse().ok()?;
    (!cpus.is_empty()).then_some(cpus)
}

/// The entries of `directory` that are named `prefix` and a number.
fn numbered_entries(directory: &Path, prefix: &str) -> impl Iterator<Item = (u32, PathBuf)> {
    fs::read_dir(directory)
        .into_iter()
        .flatten()
        .flatten()
        .filter_map(move |entry| {
            let number = entry
                .file_name()
                .to_str()?
                .strip_prefix(prefix)?
                .parse()
                .ok()?;
            Some((number, entry.path()))
        })
}

#[cfg(test)]
mod tests;
