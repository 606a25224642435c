//! Sets of CPUs, and the kernel's list notation for them.

use std::ffi::c_ulong;
use std::str::FromStr;
use std::{fmt, iter};

use crate::Cpu;
use crate::text::printable;

/// One word of a kernel CPU mask.
pub(crate) type Word = c_ulong;

/// Eight times the most CPUs that Linux can be built for.
pub(crate) const CPU_LIMIT: u32 = 1 << 16;

/// The index of the word that holds `cpu`, and its bit in that word.
pub(crate) fn position(cpu: Cpu) -> (usize, Word) {
    ((cpu.0 / Word::BITS) as usize, 1 << (cpu.0 % Word::BITS))
}

/// A set of CPUs that grows as needed, written as a list such as `0-3,8`.
///
/// The empty set is written as, and parsed from, the empty string.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct CpuSet {
    /// Never ends in a zero word, so equal sets have equal words.
    words: Vec<Word>,
}

impl CpuSet {
    /// The set that holds only `cpu`.
    pub fn single(cpu: Cpu) -> Self {
        Self::from_iter([cpu])
    }

    /// Adds `cpu`, and says whether it is new.
    pub fn insert(&mut self, cpu: Cpu) -> bool {
        let (index, bit) = position(cpu);
        if index >= self.words.len() {
            self.words.resize(index + 1, 0);
        }
        let is_new = self.words[index] & bit == 0;
        self.words[index] |= bit;
        is_new
    }

    /// Whether `cpu` is in the set.
    pub fn contains(&self, cpu: Cpu) -> bool {
        let (index, bit) = position(cpu);
        self.words.get(index).is_some_and(|word| word & bit != 0)
    }

    /// The number of CPUs.
    pub fn len(&self) -> usize {
        self.words
            .iter()
            .map(|word| word.count_ones() as usize)
            .sum()
    }

    /// Whether the set holds no CPU.
    pub fn is_empty(&self) -> bool {
        self.words.is_empty()
    }

    /// The CPUs in ascending order.
    pub fn iter(&self) -> impl Iterator<Item = Cpu> + Clone + '_ {
        self.words.iter().zip(0u32..).flat_map(|(&word, index)| {
            let mut rest = word;
            iter::from_fn(move || {
                (rest != 0).then(|| {
                    let bit = rest.trailing_zeros();
                    rest &= rest - 1;
                    Cpu(index * Word::BITS + bit)
                })
            })
        })
    }

    /// The CPUs that are in both sets.
    pub fn intersection(&self, other: &Self) -> Self {
        Self::from_words(
            iter::zip(&self.words, &other.words)
                .map(|(a, b)| a & b)
                .collect(),
        )
    }

    /// Whether every CPU of this set is in `other`.
    pub fn is_subset(&self, other: &Self) -> bool {
        self.words.len() <= other.words.len()
            && iter::zip(&self.words, &other.words).all(|(a, b)| a & !b == 0)
    }

    pub(crate) fn from_words(mut words: Vec<Word>) -> Self {
        while words.last() == Some(&0) {
            words.pop();
        }
        Self { words }
    }

    pub(crate) fn words(&self) -> &[Word] {
        &self.words
    }
}

impl Extend<Cpu> for CpuSet {
    fn extend<I: IntoIterator<Item = Cpu>>(&mut self, cpus: I) {
        for cpu in cpus {
            self.insert(cpu);
        }
    }
}

impl FromIterator<Cpu> for CpuSet {
    fn from_iter<I: IntoIterator<Item = Cpu>>(cpus: I) -> Self {
        let mut set = Self::default();
        set.extend(cpus);
        set
    }
}

impl fmt::Display for CpuSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut runs = Vec::new();
        let mut cpus = self.iter().peekable();
        while let Some(first) = cpus.next() {
            let mut last = first;
            while let Some(next) = cpus.next_if(|next| next.0 - 1 == last.0) {
                last = next;
            }
            runs.push(if first == last {
                first.to_string()
            } else {
                format!("{first}-{last}")
            });
        }
        f.pad(&runs.join(","))
    }
}

impl fmt::Debug for CpuSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "CpuSet({self})")
    }
}

/// Why a text is not a list of CPUs.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ParseCpuSetError {
    /// Nothing stands before or after a comma.
    #[error("the CPU list has a stray comma (write a list such as 0-3,8)")]
    StrayComma,
    /// An item is neither a number nor a range.
    #[error("`{}` is not a CPU number or range (write a list such as 0-3,8)", printable(.0))]
    Malformed(String),
    /// A range ends before it starts.
    #[error("the CPU range {0}-{1} runs backwards (write {1}-{0})")]
    Backwards(Cpu, Cpu),
    /// A number is beyond any machine's CPUs.
    #[error("CPU {0} is out of range (CPU numbers are below {CPU_LIMIT})")]
    TooLarge(String),
}

impl FromStr for CpuSet {
    type Err = ParseCpuSetError;

    fn from_str(list: &str) -> Result<Self, Self::Err> {
        let mut set = Self::default();
        if list.trim().is_empty() {
            return Ok(set);
        }
        let mut ranges = Vec::new();
        for item in list.split(',').map(str::trim) {
            if item.is_empty() {
                return Err(ParseCpuSetError::StrayComma);
            }
            let (first, last) = item.split_once('-').unwrap_or((item, item));
            let (first, last) = (parse_cpu(first, item)?, parse_cpu(last, item)?);
            if first > last {
                return Err(ParseCpuSetError::Backwards(first, last));
            }
            ranges.push((first.0, last.0));
        }
        // Each CPU is visited once, however many ranges name it.
        ranges.sort_unstable();
        let mut next = 0;
        for (first, last) in ranges {
            set.extend((first.max(next)..=last).map(Cpu));
            next = next.max(last + 1);
        }
        Ok(set)
    }
}

fn parse_cpu(digits: &str, item: &str) -> Result<Cpu, ParseCpuSetError> {
    let digits = digits.trim();
    if digits.is_empty() || !digits.bytes().all(|byte| byte.is_ascii_digit()) {
        return Err(ParseCpuSetError::Malformed(item.to_owned()));
    }
    match digits.parse() {
        Ok(number) if number < CPU_LIMIT => Ok(Cpu(number)),
        _ => Err(ParseCpuSetError::TooLarge(digits.to_owned())),
    }
}

#[cfg(test)]
mod tests;
