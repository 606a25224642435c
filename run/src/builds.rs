//! Which commands get the jobserver. It may hold a build back, but must never make one more parallel
//! than its user asked: a Makefile that was written for one job at a time can silently fail with two.

use std::ffi::OsString;
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

const MAKE_VARIABLES: [&str; 4] = ["MAKEFLAGS", "GNUMAKEFLAGS", "MFLAGS", "CARGO_MAKEFLAGS"];
const JOB_VARIABLES: [&str; 2] = ["CARGO_BUILD_JOBS", "CMAKE_BUILD_PARALLEL_LEVEL"];

/// For `preload/builds.c`, which gives ninja the path, and opens the descriptors again if need be.
const PATH_VARIABLE: &str = "MINOS_RUN_JOBSERVER";

/// Make's short options that take no value. Only they can come before a `j` in one word.
const SWITCHES: &str = "BdeikLnpqrRsStw";

/// A command that is to have the jobserver.
pub(crate) struct Build {
    /// In place of the user's.
    pub arguments: Vec<OsString>,
    /// The one that names the descriptors, if the tool takes them.
    variable: Option<&'static str>,
}

impl Build {
    /// `is_asked_for` stands for `--jobserver`.
    pub fn plan(program: &OsString, arguments: &[OsString], is_asked_for: bool) -> Option<Self> {
        let tool = Path::new(program).file_name().and_then(|it| it.to_str());
        let (arguments, is_parallel) = match tool {
            // With a `-j` of its own, make would refuse the jobserver.
            Some("make" | "gmake") => {
                let rest = without_unlimited_jobs(arguments);
                let was_unlimited = rest != arguments;
                (rest, was_unlimited)
            }
            // Cargo prefers a jobserver to its own settings.
            Some("cargo") if may_cargo_limit_jobs(arguments) => return None,
            _ => (arguments.to_vec(), matches!(tool, Some("cargo" | "ninja"))),
        };
        let variable = match tool {
            // A `make` that it runs stays as it was.
            Some("cargo") if !is_asked_for => Some("CARGO_MAKEFLAGS"),
            Some("ninja") if !is_asked_for => None,
            _ => Some("MAKEFLAGS"),
        };
        ((is_parallel || is_asked_for) && !has_own_job_limit(&arguments)).then_some(Self {
            arguments,
            variable,
        })
    }

    /// `path` leads to the pipe. Returns its `ends` if the command is to inherit them.
    pub fn announce(
        &self,
        command: &mut Command,
        path: &str,
        ends: [OwnedFd; 2],
    ) -> Option<[OwnedFd; 2]> {
        command.env(PATH_VARIABLE, path);
        let variable = self.variable?;
        let [reader, writer] = ends.each_ref().map(AsRawFd::as_raw_fd);
        // Make before 4.2 knows only the first name, and would take a lone `-j` for no limit.
        let flags =
            format!("-j --jobserver-fds={reader},{writer} --jobserver-auth={reader},{writer}");
        let own = env::var_os(variable).unwrap_or_default();
        command.env(variable, with_flags(own.as_bytes(), &flags));
        Some(ends)
    }
}

/// Make's arguments, less each `-j` that has no number.
fn without_unlimited_jobs(arguments: &[OsString]) -> Vec<OsString> {
    let options = arguments.iter().take_while(|it| *it != "--").count();
    let is_number = |word: &OsString| word.as_bytes().iter().all(u8::is_ascii_digit);
    let rest = |(at, word): (usize, &OsString)| {
        let is_bare = at < options && !arguments.get(at + 1).is_some_and(is_number);
        let text = word.to_str().filter(|_| is_bare).unwrap_or_default();
        let before = text.strip_prefix('-').and_then(|it| it.strip_suffix('j'));
        match before.filter(|it| it.chars().all(|it| SWITCHES.contains(it))) {
            _ if text == "--jobs" => None,
            Some("") => None,
            Some(switches) => Some(format!("-{switches}").into()),
            None => Some(word.clone()),
        }
    };
    arguments.iter().enumerate().filter_map(rest).collect()
}

/// It errs towards yes, which only leaves the build without tokens.
fn may_cargo_limit_jobs(arguments: &[OsString]) -> bool {
    let here = env::current_dir().unwrap_or_default();
    let home = env::var_os("CARGO_HOME").map(PathBuf::from);
    let home = home.or_else(|| Some(env::home_dir()?.join(".cargo")));
    let folders = here.ancestors().map(|it| it.join(".cargo")).chain(home);
    let files = folders.flat_map(|it| ["config", "config.toml"].map(|name| it.join(name)));
    let mut files = files.filter(|it| it.is_file());
    let reads_other_files = |word: &OsString| {
        [&b"--config"[..], b"-C"]
            .iter()
            .any(|it| word.as_bytes().starts_with(it))
    };
    arguments.iter().any(reads_other_files)
        || files.any(|it| mentions_jobs(&fs::read_to_string(it).unwrap_or_default()))
}

/// As a key, in an alias, or perhaps in another file.
fn mentions_jobs(config: &str) -> bool {
    let mut lines = config.lines().map(str::trim_start);
    lines.any(|it| {
        let is_in_alias = || limits_jobs(&it.replace(['"', '\''], " "));
        !it.starts_with('#') && (it.contains("jobs") || it.starts_with("include") || is_in_alias())
    })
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

/// Whether the user has said how many jobs a build may run, or has a jobserver already.
fn has_own_job_limit(words: &[OsString]) -> bool {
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
            (None, Some(short)) => short
                .trim_start_matches(|it| SWITCHES.contains(it))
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
    fn only_a_job_option_with_no_number_is_taken_out() {
        let words = |text: &str| Vec::from_iter(text.split(' ').map(OsString::from));
        for (given, left) in [
            ("-j all", "all"),
            ("all --jobs", "all"),
            ("-skj all", "-sk all"),
            ("-j 4 all", "-j 4 all"),
            ("-j4 -Cobj", "-j4 -Cobj"),
            ("-- -j", "-- -j"),
        ] {
            assert_eq!(without_unlimited_jobs(&words(given)), words(left));
        }
    }

    #[test]
    fn cargos_job_count_is_found_however_it_is_written() {
        for config in [
            "[build]\njobs = 1",
            "build = { 'jobs' = -1 }",
            "[alias]\nb = ['build', '-j2']",
            "include = ['other.toml']",
        ] {
            assert!(mentions_jobs(config), "{config}");
        }
        assert!(!mentions_jobs("[build]\n# jobs = 1\ntarget-dir = 'out'"));
    }
}
