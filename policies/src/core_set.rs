//! A set of cores.

use std::fmt;

use smallvec::SmallVec;

use crate::ids::{CoreId, ID_LIMIT};

const WORD_BITS: usize = u64::BITS as usize;

/// A set of cores. It stays off the heap up to 1,024 cores, and ignores ids from 65,536 up.
#[derive(Clone, Default)]
pub struct CoreSet {
    words: SmallVec<[u64; 16]>,
    len: usize,
}

impl CoreSet {
    /// The empty set.
    pub fn new() -> Self {
        Self::default()
    }

    /// The cores `0..count`.
    pub fn full(count: usize) -> Self {
        (0..count.min(ID_LIMIT) as u32).map(CoreId).collect()
    }

    /// Adds `core`, and says whether that changed the set.
    pub fn insert(&mut self, core: CoreId) -> bool {
        if core.index() >= ID_LIMIT || self.contains(core) {
            return false;
        }
        let (word, bit) = position(core);
        if word >= self.words.len() {
            self.words.resize(word + 1, 0);
        }
        self.words[word] |= bit;
        self.len += 1;
        true
    }

    /// Takes `core` out, and says whether that changed the set.
    pub fn remove(&mut self, core: CoreId) -> bool {
        let present = self.contains(core);
        if present {
            let (word, bit) = position(core);
            self.words[word] &= !bit;
            self.len -= 1;
        }
        present
    }

    /// Empties the set.
    pub fn clear(&mut self) {
        self.words.clear();
        self.len = 0;
    }

    /// Whether `core` is in the set.
    pub fn contains(&self, core: CoreId) -> bool {
        let (word, bit) = position(core);
        self.words.get(word).is_some_and(|word| word & bit != 0)
    }

    /// The number of cores in the set.
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether the set has no core.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// The cores in ascending order.
    pub fn iter(&self) -> impl Iterator<Item = CoreId> + '_ {
        members(self.words.iter().copied()).take(self.len)
    }

    /// The cores that are also in `other`, in ascending order.
    pub(crate) fn common<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = CoreId> + 'a {
        let words = self
            .words
            .iter()
            .zip(&other.words)
            .map(|(ours, theirs)| ours & theirs);
        members(words).take(self.len.min(other.len))
    }

    /// The bits of the 64 cores from `64 * index` up.
    pub(crate) fn word(&self, index: usize) -> u64 {
        self.words.get(index).copied().unwrap_or(0)
    }

    /// The cores whose bits are also set in the words that `mask` gives, in ascending order.
    pub(crate) fn select(&self, mask: impl Fn(usize) -> u64) -> impl Iterator<Item = CoreId> {
        let words = if self.is_empty() {
            &[]
        } else {
            &self.words[..]
        };
        members(
            words
                .iter()
                .enumerate()
                .map(move |(index, word)| word & mask(index)),
        )
    }

    /// The cores that are in both.
    pub fn intersection(&self, other: &Self) -> Self {
        let pairs = self.words.iter().zip(&other.words);
        let words: SmallVec<_> = pairs.map(|(ours, theirs)| ours & theirs).collect();
        let len = words
            .iter()
            .map(|word: &u64| word.count_ones() as usize)
            .sum();
        Self { words, len }
    }

    pub(crate) fn subtract(&mut self, other: &Self) {
        for (ours, theirs) in self.words.iter_mut().zip(&other.words) {
            self.len -= (*ours & theirs).count_ones() as usize;
            *ours &= !theirs;
        }
    }
}

/// A fixed set that keeps only its non-zero words, so a small one is quick on any machine.
#[derive(Clone, Debug, Default)]
pub(crate) struct Group(SmallVec<[(usize, u64); 2]>);

impl Group {
    /// Adds a core above all that it has.
    pub fn push(&mut self, core: CoreId) {
        let (index, bit) = position(core);
        match self.0.last_mut() {
            Some((last, word)) if *last == index => *word |= bit,
            _ => self.0.push((index, bit)),
        }
    }

    /// As [`CoreSet::word`].
    pub fn word(&self, index: usize) -> u64 {
        self.0.iter().find(|it| it.0 == index).map_or(0, |it| it.1)
    }

    /// As [`CoreSet::select`].
    pub fn select(&self, mask: impl Fn(usize) -> u64) -> impl Iterator<Item = CoreId> {
        self.0
            .iter()
            .flat_map(move |&(index, word)| bits(index, word & mask(index)))
    }
}

impl CoreId {
    /// Whether its bit is set in the words that `mask` gives.
    pub(crate) fn is_among(self, mask: impl Fn(usize) -> u64) -> bool {
        let (index, bit) = position(self);
        mask(index) & bit != 0
    }
}

fn position(core: CoreId) -> (usize, u64) {
    (core.index() / WORD_BITS, 1 << (core.index() % WORD_BITS))
}

fn members(words: impl Iterator<Item = u64>) -> impl Iterator<Item = CoreId> {
    words
        .enumerate()
        .filter(|&(_, word)| word != 0)
        .flat_map(|(index, word)| bits(index, word))
}

fn bits(index: usize, mut word: u64) -> impl Iterator<Item = CoreId> {
    std::iter::from_fn(move || {
        let bit = (word != 0).then(|| word.trailing_zeros())?;
        word &= word - 1;
        Some(CoreId((index * WORD_BITS) as u32 + bit))
    })
}

impl PartialEq for CoreSet {
    fn eq(&self, other: &Self) -> bool {
        // Equal sets may differ in how many empty words trail them.
        self.len == other.len && self.words.iter().zip(&other.words).all(|(a, b)| a == b)
    }
}

impl Eq for CoreSet {}

impl Extend<CoreId> for CoreSet {
    fn extend<I: IntoIterator<Item = CoreId>>(&mut self, cores: I) {
        for core in cores {
            self.insert(core);
        }
    }
}

impl FromIterator<CoreId> for CoreSet {
    fn from_iter<I: IntoIterator<Item = CoreId>>(cores: I) -> Self {
        let mut set = Self::new();
        set.extend(cores);
        set
    }
}

impl fmt::Debug for CoreSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set()
            .entries(self.iter().map(|core| core.0))
            .finish()
    }
}
