//! What the command finds in its environment. Whatever the user has set stays.

use std::env;
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::Path;
use std::process::Command;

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

/// Adds to a list of the loader's, after the user's own libraries, which may need to come first.
pub(crate) fn add_library(command: &mut Command, variable: &str, library: &Path) {
    let own = env::var_os(variable).unwrap_or_default();
    command.env(variable, with_library(own.as_bytes(), library));
}

/// It takes the place of any build of itself that an outer `minos run` has added.
fn with_library(own: &[u8], library: &Path) -> OsString {
    fn stem(path: &[u8]) -> Option<&str> {
        let name = Path::new(OsStr::from_bytes(path)).file_name()?;
        Some(name.to_str()?.rsplit_once('-')?.0)
    }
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
