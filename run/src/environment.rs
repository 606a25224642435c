//! What the command finds in its environment. Whatever the user has set stays.

use std::env;
use std::ffi::{OsStr, OsString};
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::Path;
use std::process::Command;

/// Each makes a pool's idle threads spin for about a millisecond, in place of 7 to 200. Spinning
/// threads look like demand, and go on using a core that has been taken away. Each is set only if
/// the user has set neither it nor the variable beside it.
const SHORT_SPINS: [(&str, &str, &str); 3] = [
    ("GOMP_SPINCOUNT", "30000", "OMP_WAIT_POLICY"),
    ("KMP_BLOCKTIME", "1", "OMP_WAIT_POLICY"),
    ("OPENBLAS_THREAD_TIMEOUT", "21", "GOTO_THREAD_TIMEOUT"),
];

const BUILD_TOOLS: [&str; 4] = ["make", "gmake", "cargo", "cmake"];
const MAKE_VARIABLES: [&str; 4] = ["MAKEFLAGS", "GNUMAKEFLAGS", "MFLAGS", "CARGO_MAKEFLAGS"];
const JOB_VARIABLES: [&str; 2] = ["CARGO_BUILD_JOBS", "CMAKE_BUILD_PARALLEL_LEVEL"];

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

pub(crate) fn announce_jobserver(command: &mut Command, [reader, writer]: &[OwnedFd; 2]) {
    let flags = format!(
        "-j --jobserver-auth={},{}",
        reader.as_raw_fd(),
        writer.as_raw_fd()
    );
    let own = env::var_os("MAKEFLAGS").unwrap_or_default();
    command.env("MAKEFLAGS", with_flags(own.as_bytes(), &flags));
}

/// Variables follow a lone `--`, and flags must come before it.
fn with_flags(own: &[u8], flags: &str) -> OsString {
    let padded = [b" ", own, b" "].concat();
    let all = match padded.windows(4).position(|it| it == b" -- ") {
        Some(at) => [&own[..at], b" ", flags.as_bytes(), b" ", &own[at..]].concat(),
        None => [own, b" ", flags.as_bytes()].concat(),
    };
    OsString::from_vec(all)
}

/// Whether the command line names a build tool, as in `make` or `sh -c 'cd src && make'`.
pub(crate) fn is_build(words: &[OsString]) -> bool {
    let is_separator = |it: char| it.is_whitespace() || ";&|()".contains(it);
    let is_tool = |word: &str| BUILD_TOOLS.contains(&word.rsplit('/').next().unwrap_or(word));
    words
        .iter()
        .any(|words| words.to_string_lossy().split(is_separator).any(is_tool))
}

/// Whether the user has said how many jobs a build may run, or has a jobserver already.
pub(crate) fn has_own_job_limit(words: &[OsString]) -> bool {
    let variables = MAKE_VARIABLES.iter().filter_map(env::var_os);
    let in_variables = variables
        .map(|it| it.to_string_lossy().into_owned())
        .any(|flags| {
            // The first word of these may lack its dash.
            let dash = if flags.starts_with([' ', '-'])
                || flags.split(' ').next().is_some_and(|it| it.contains('='))
            {
                ""
            } else {
                "-"
            };
            limits_jobs(&format!("{dash}{flags}"))
        });
    in_variables
        || JOB_VARIABLES.iter().any(|it| env::var_os(it).is_some())
        || words.iter().any(|it| limits_jobs(&it.to_string_lossy()))
}

fn limits_jobs(words: &str) -> bool {
    words.split_whitespace().any(
        |word| match (word.strip_prefix("--"), word.strip_prefix('-')) {
            (Some(long), _) => long.starts_with("jobs") || long.starts_with("parallel"),
            // Only letters that take no value can come before it, as in `-sj4` and not `-Cproject`.
            (None, Some(short)) => short
                .trim_start_matches(|it| "BdeikLnpqrRsStw".contains(it))
                .starts_with('j'),
            (None, None) => false,
        },
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn job_limits_are_told_from_other_flags() {
        for words in [
            "make -j4",
            "-sj",
            "--jobs=2",
            "--jobserver-auth=3,4",
            "cmake --build . --parallel 3",
        ] {
            assert!(limits_jobs(words), "{words}");
        }
        for words in [
            "make",
            "make -Cproject",
            "make -f jobs.mk jar",
            "cargo build --message-format json",
        ] {
            assert!(!limits_jobs(words), "{words}");
        }
    }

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

    #[test]
    fn builds_are_known_by_their_tools() {
        let is_build = |words: &[&str]| is_build(&Vec::from_iter(words.iter().map(OsString::from)));
        assert!(
            is_build(&["/usr/bin/make", "all"]) && is_build(&["sh", "-c", "cd src&&cargo build"])
        );
        assert!(!is_build(&["python3", "make_plots.py"]));
    }
}
