//! The bodies of the parsers' fuzz targets. Each takes any bytes, and panics only on a bug.
//!
//! `fuzz/` runs them under libFuzzer, and `cargo test` on seeded mutations of their samples.

mod files;
mod keys;
mod text;

/// One parser, with inputs that it accepts.
#[derive(Clone, Copy, Debug)]
pub struct Target {
    /// Its name under `fuzz/`.
    pub name: &'static str,
    /// Parses the bytes and checks the result. False if the parser refused them.
    pub run: fn(&[u8]) -> bool,
    /// Where mutation starts.
    pub samples: &'static [&'static str],
}

/// Every target but the two whose bodies are inside `minosd`.
pub const TARGETS: [Target; 10] = [
    text::CPU_LIST,
    text::DURATION,
    text::MESSAGE,
    text::MIX,
    text::TOPOLOGY,
    keys::KEYS,
    files::PROCFS,
    files::CGROUP,
    files::SYSFS,
    files::RESULTS,
];
