//! Which cores share hardware.

use std::collections::BTreeMap;

use crate::CoreId;
use crate::core_set::Group;
use crate::ids::ID_LIMIT;

/// Where a core sits. Cores with equal labels share that part; the numbers mean nothing else.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Place {
    /// Its NUMA node.
    pub node: u32,
    /// Its last-level cache, within that node.
    pub cache: u32,
    /// Its physical core, within that cache.
    pub physical_core: u32,
}

/// How far data must travel between two cores, nearest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Distance {
    /// They are the same.
    Same,
    /// They are hardware threads of one physical core.
    Sibling,
    /// They share a last-level cache.
    Cache,
    /// They share a NUMA node.
    Node,
    /// They share nothing.
    Remote,
}

/// An immutable tree of nodes, last-level caches, physical cores and cores.
#[derive(Clone, Debug)]
pub struct Topology {
    /// By core: its indexes in the three lists below.
    places: Vec<Place>,
    nodes: Vec<Group>,
    caches: Vec<Group>,
    physical_cores: Vec<Group>,
    /// Every core, with neighbours side by side.
    in_order: Vec<CoreId>,
}

impl Topology {
    /// A machine with a core at each of `places` (at most 65,536), numbered from 0.
    pub fn new(places: impl IntoIterator<Item = Place>) -> Self {
        let labels = Vec::from_iter(places.into_iter().take(ID_LIMIT));
        let path = |it: &Place| [it.node, it.cache, it.physical_core];
        let (node, nodes) = group(&labels, |it| [it.node, 0, 0]);
        let (cache, caches) = group(&labels, |it| [it.node, it.cache, 0]);
        let (physical_core, physical_cores) = group(&labels, path);
        let mut in_order = Vec::from_iter((0..labels.len() as u32).map(CoreId));
        in_order.sort_by_key(|core| path(&labels[core.index()]));
        let place = |core: usize| Place {
            node: node[core],
            cache: cache[core],
            physical_core: physical_core[core],
        };
        Self {
            places: (0..labels.len()).map(place).collect(),
            nodes,
            caches,
            physical_cores,
            in_order,
        }
    }

    /// A machine on which all other cores are equally far away.
    pub fn flat(cores: usize) -> Self {
        Self::uniform(1, 1, cores, 1)
    }

    /// A synthetic machine, numbered as Linux does on x86: the first thread of every physical
    /// core, then the second.
    pub fn uniform(
        nodes: usize,
        caches_per_node: usize,
        cores_per_cache: usize,
        threads: usize,
    ) -> Self {
        let per_node = caches_per_node.saturating_mul(cores_per_cache);
        let physical = nodes.saturating_mul(per_node);
        Self::new((0..physical.saturating_mul(threads)).map(|core| Place {
            node: (core % physical / per_node) as u32,
            cache: (core % physical / cores_per_cache) as u32,
            physical_core: (core % physical) as u32,
        }))
    }

    /// How many cores there are, counting each hardware thread.
    pub fn cores(&self) -> usize {
        self.places.len()
    }

    /// How far apart two cores are. An unknown core is remote from all.
    pub fn distance(&self, from: CoreId, to: CoreId) -> Distance {
        match (self.places.get(from.index()), self.places.get(to.index())) {
            (Some(_), Some(_)) if from == to => Distance::Same,
            (Some(a), Some(b)) if a.physical_core == b.physical_core => Distance::Sibling,
            (Some(a), Some(b)) if a.cache == b.cache => Distance::Cache,
            (Some(a), Some(b)) if a.node == b.node => Distance::Node,
            _ => Distance::Remote,
        }
    }

    /// The other hardware threads of the physical core of `core`.
    pub fn siblings(&self, core: CoreId) -> impl Iterator<Item = CoreId> + '_ {
        let threads = self.within(Distance::Sibling, core).into_iter();
        (threads.flat_map(|group| group.select(|_| u64::MAX))).filter(move |&other| other != core)
    }

    pub(crate) fn has_siblings(&self) -> bool {
        self.physical_cores.len() < self.cores()
    }

    /// The physical core, cache or node of `core`.
    pub(crate) fn within(&self, distance: Distance, core: CoreId) -> Option<&Group> {
        let place = self.places.get(core.index())?;
        match distance {
            Distance::Sibling => self.physical_cores.get(place.physical_core as usize),
            Distance::Cache => self.caches.get(place.cache as usize),
            Distance::Node => self.nodes.get(place.node as usize),
            Distance::Same | Distance::Remote => None,
        }
    }

    /// The `nth` of a series of cores that halves the machine, then its halves, and so on. The Gray
    /// code keeps two kinds of job that arrive by turns from ending up in separate halves.
    pub(crate) fn spread(&self, nth: u32) -> Option<CoreId> {
        let fraction = (nth ^ (nth >> 1)).reverse_bits();
        let position = (u64::from(fraction) * self.cores() as u64) >> u32::BITS;
        self.in_order.get(position as usize).copied()
    }
}

/// Groups the cores that have the same key. Returns each core's group, and the groups.
fn group(places: &[Place], key: impl Fn(&Place) -> [u32; 3]) -> (Vec<u32>, Vec<Group>) {
    let (mut known, mut groups) = (BTreeMap::new(), Vec::new());
    let join = |(core, place)| {
        let index = *known.entry(key(place)).or_insert_with(|| {
            groups.push(Group::default());
            groups.len() - 1
        });
        groups[index].push(CoreId(core));
        index as u32
    };
    ((0..).zip(places).map(join).collect(), groups)
}
