//! What the command finds in its environment. Whatever the user has set stays.

use std::env;
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::Path;
use std::process::Command;

use minos_protocol::supervision;

/// For `audit/process.c`: `LOADER:LIBC:RUNTIME`, as two files' `DEVICE:INODE` and a path.
pub(crate) const OPENMP_SETTINGS: &str = "MINOS_RUN_OPENMP";

/// Each makes a pool's idle threads spin for about 5 ms, in place of 100 or 200. Idle
/// threads that spin would have other jobs wait through a serial stretch. Each is set only if the user
/// has set neither it nor the variable beside it.
const SHORT_SPINS: [(&str, &str, &str); 2] = [
    ("KMP_BLOCKTIME", "5", "OMP_WAIT_POLICY"),
    ("OPENBLAS_THREAD_TIMEOUT", "24", "GOTO_THREAD_TIMEOUT"),
];

pub(crate) fn shorten_spins(command: &mut Command) {
    for (name, value, rival) in SHORT_SPINS {
        if env::var_os(name).is_none() && env::var_os(rival).is_none() {
            command.env(name, value);
        }
    }
}

/// The variables that `minos shell` has set, and what each would be without it.
pub(crate) fn originals() -> Vec<(&'static str, Option<OsString>)> {
    let is_ours =
        |&(name, value, _): &(&str, &str, &str)| env::var_os(name).is_some_and(|it| it == value);
    let spins = SHORT_SPINS.into_iter().filter(is_ours).map(|it| it.0);
    let lists = ["LD_PRELOAD", "LD_AUDIT"].map(|name| {
        let list = env::var_os(name).unwrap_or_default();
        (
            name,
            Some(without_libraries(list.as_bytes())).filter(|it| !it.is_empty()),
        )
    });
    let names = spins.chain([supervision::VARIABLE, OPENMP_SETTINGS]);
    names.map(|name| (name, None)).chain(lists).collect()
}

fn without_libraries(list: &[u8]) -> OsString {
    let is_kept = |it: &&[u8]| {
        it.contains(&b' ') || !matches!(stem(it), Some("libminos-run" | "libminos-audit"))
    };
    OsString::from_vec(Vec::from_iter(list.split(|&it| it == b':').filter(is_kept)).join(&b':'))
}

/// A library's name without the hash that tells its builds apart.
fn stem(path: &[u8]) -> Option<&str> {
    let name = Path::new(OsStr::from_bytes(path)).file_name()?;
    Some(name.to_str()?.rsplit_once('-')?.0)
}

/// Adds to a list of the loader's, after the user's own libraries, which may need to come first.
pub(crate) fn add_library(command: &mut Command, variable: &str, library: &Path) {
    let own = env::var_os(variable).unwrap_or_default();
    command.env(variable, with_library(own.as_bytes(), library));
}

/// It takes the place of any build of itself that an outer `minos run` has added.
fn with_library(own: &[u8], library: &Path) -> OsString {
    let library = library.as_os_str().as_bytes();
    // A space separates too, but only in LD_PRELOAD. An entry with one is left whole.
    let is_kept = |it: &&[u8]| !it.is_empty() && (it.contains(&b' ') || stem(it) != stem(library));
    let kept = own.split(|&it| it == b':').filter(is_kept);
    OsString::from_vec(Vec::from_iter(kept.chain([library])).join(&b':'))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn library_comes_last_and_only_once() {
        let library = Path::new("/new/libminos-audit-2.so");
        for (own, kept) in [
            ("", ""),
            ("a.so:/old/libminos-audit-1.so:b-1.so", "a.so:b-1.so:"),
            ("a.so b.so", "a.so b.so:"),
        ] {
            let expected = format!("{kept}{}", library.display());
            assert_eq!(with_library(own.as_bytes(), library), *expected);
        }
    }
}
