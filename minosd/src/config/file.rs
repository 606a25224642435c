//! The configuration file's keys. `docs/deployment.md` describes them.

use std::fmt::Display;
use std::path::Path;
use std::str::FromStr;

use minos_host::text::{format_duration, printable};
use minos_policies::Policy;
use minos_protocol::Shape;
use nix::unistd::User;
use toml::de::DeTable;

use super::encoding::{self, line_at};
use super::entry::{Entry, entries};
use crate::limits::{self, Limits};
use crate::{Config, Cpus, Error};

const VERSION: usize = 1;

const KEYS: [&str; 9] = [
    "version",
    "policy",
    "cpus",
    "virtual_cpus",
    "yield_delay",
    "grace",
    "avoid_busy_cpus",
    "limits",
    "weights",
];
const LIMIT_KEYS: [&str; 4] = [
    "jobs",
    "jobs_per_user",
    "connections_per_user",
    "requests_per_second",
];
/// These cannot change while the daemon runs.
const ONLY_FLAGS: [&str; 3] = ["shared", "socket", "log"];

/// What is wrong with a file.
#[derive(Debug)]
pub(super) struct Problem {
    line: Option<usize>,
    cause: String,
    help: String,
}

impl Problem {
    pub fn new(line: Option<usize>, cause: impl Display, help: impl Display) -> Self {
        /// Either may quote the file.
        fn tidy(text: impl Display) -> String {
            const MOST_CHARS: usize = 300;
            let mut text = printable(&text.to_string());
            if let Some((end, _)) = text.char_indices().nth(MOST_CHARS) {
                text.replace_range(end.., "...");
            }
            text
        }
        Self {
            line,
            cause: tidy(cause),
            help: tidy(help),
        }
    }

    pub fn in_file(self, path: &Path) -> Error {
        Error::File {
            path: path.to_owned(),
            line: self.line,
            cause: self.cause,
            help: self.help,
        }
    }
}

#[derive(Debug, Default)]
pub(super) struct Parsed {
    pub config: Config,
    /// The line that chose the cores.
    pub cpus_line: Option<usize>,
}

/// What a file means, as a file. None if it is refused.
#[cfg(feature = "fuzz")]
pub(crate) fn rewrite(bytes: &[u8]) -> Option<String> {
    Some(write(&parse(bytes).ok()?.config))
}

pub(super) fn parse(bytes: &[u8]) -> Result<Parsed, Problem> {
    let text = encoding::decode(bytes)?;
    let table = DeTable::parse(&text).map_err(|error| bad_syntax(&text, &error))?;
    let entries = entries(table.get_ref(), &text);
    // First, because a later version may have keys that this one does not know.
    if let Some(&entry) = entries.iter().find(|entry| entry.key == "version") {
        check_version(entry)?;
    }
    let mut parsed = Parsed::default();
    for entry in entries {
        let config = &mut parsed.config;
        match entry.key {
            "version" => {}
            "policy" => config.policy = policy(entry)?,
            "cpus" | "virtual_cpus" => {
                config.cpus = match entry.key {
                    "cpus" => entry.cpus()?,
                    _ => Cpus::Virtual(entry.count(1..=Shape::MAX_CORES)?),
                };
                if let Some(line) = parsed.cpus_line.replace(entry.line()) {
                    let cause = "`cpus` and `virtual_cpus` are both set";
                    return Err(entry.problem(cause, format!("remove this line or line {line}")));
                }
            }
            "yield_delay" => config.yield_delay = entry.time()?,
            "grace" => config.grace = entry.time()?,
            "avoid_busy_cpus" => config.avoids_busy_cpus = entry.switch()?,
            "limits" => config.limits = limits(entry)?,
            "weights" => weights(entry, config)?,
            _ => return Err(unknown(entry, &KEYS)),
        }
    }
    Ok(parsed)
}

fn bad_syntax(text: &str, error: &toml::de::Error) -> Problem {
    let number = error.span().map(|span| line_at(text, span.start));
    let line = number.and_then(|number| text.lines().nth(number - 1));
    let line = line.unwrap_or_default();
    let code = line.split('#').next().unwrap_or_default();
    let help = match code.chars().find(|c| !c.is_ascii() && !c.is_alphanumeric()) {
        Some(odd) => format!(
            "the line has `{odd}` (U+{:04X}); use plain quotes, hyphens and spaces",
            u32::from(odd)
        ),
        None if error.message().contains("duplicate") => "remove one of the two".into(),
        None => "write key = value, with text in double quotes and # before a comment".into(),
    };
    let cause = match line.trim() {
        "" => error.message().to_owned(),
        line => format!("cannot read `{line}`: {}", error.message()),
    };
    Problem::new(number, cause, help)
}

fn check_version(entry: Entry<'_>) -> Result<(), Problem> {
    match entry.count(VERSION..=usize::MAX) {
        Ok(VERSION) => Ok(()),
        Ok(later) => Err(entry.problem(
            format!("the file has version {later}, and this minosd reads only version {VERSION}"),
            "upgrade minosd, or write the file as docs/deployment.md describes",
        )),
        Err(problem) => Err(Problem {
            help: format!("write version = {VERSION}"),
            ..problem
        }),
    }
}

fn policy(entry: Entry<'_>) -> Result<Policy, Problem> {
    let names = Policy::all().iter().map(|policy| policy.name());
    let meant = entry.value.as_str().and_then(|name| closest(name, names));
    let example = format!("\"{}\"", meant.unwrap_or(Policy::default().name()));
    entry.text(("a name in quotes", &example), Policy::from_str)
}

fn limits(section: Entry<'_>) -> Result<Limits, Problem> {
    const JOBS: usize = limits::JOBS as usize;
    let mut limits = Limits::default();
    for entry in section.section()? {
        match entry.key {
            "jobs" => limits.jobs = entry.count(1..=JOBS)?,
            "jobs_per_user" => limits.jobs_per_user = entry.count(1..=JOBS)?,
            "connections_per_user" => limits.connections_per_user = entry.count(1..=65_536)?,
            "requests_per_second" => limits.requests_per_second = entry.count(1..=1_000_000)?,
            _ => return Err(unknown(entry, &LIMIT_KEYS)),
        }
    }
    Ok(limits)
}

fn weights(section: Entry<'_>, config: &mut Config) -> Result<(), Problem> {
    for entry in section.section()? {
        let is_setting = KEYS.contains(&entry.key) || LIMIT_KEYS.contains(&entry.key);
        let read = entry.weight().and_then(|weight| Ok((user(entry)?, weight)));
        let (user, weight) = match read {
            Err(_) if is_setting => return Err(unknown(entry, &[])),
            read => read?,
        };
        if config.user_weights.insert(user, weight).is_some() {
            let cause = format!("`{}` is user {user}, who has a weight already", entry.key);
            return Err(entry.problem(cause, "remove one of the two"));
        }
    }
    Ok(())
}

fn user(entry: Entry<'_>) -> Result<u32, Problem> {
    if let Ok(id) = entry.key.parse() {
        return Ok(id);
    }
    let help = "check the name with `id NAME`, or write the user's number";
    match User::from_name(entry.key) {
        Ok(Some(user)) => Ok(user.uid.as_raw()),
        Ok(None) => Err(entry.problem(format!("there is no user `{}`", entry.key), help)),
        Err(error) => Err(entry.problem(
            format!("cannot look up user `{}`: {error}", entry.key),
            help,
        )),
    }
}

/// For a key that is none of those `expected` in its section.
fn unknown(entry: Entry<'_>, expected: &[&str]) -> Problem {
    let every = KEYS.into_iter().chain(LIMIT_KEYS).chain(ONLY_FLAGS);
    let meant = closest(entry.key, every);
    let help = match meant {
        Some(key) if expected.contains(&key) => format!("did you mean `{key}`?"),
        Some(key) if KEYS.contains(&key) => format!("`{key}` goes above the first [section]"),
        Some(key) if LIMIT_KEYS.contains(&key) => format!("`{key}` goes under [limits]"),
        Some(flag) => format!("the file cannot set that; pass --{flag} to minosd"),
        None => format!("the keys here are {}", expected.join(", ")),
    };
    let cause = match meant {
        Some(key) if key == entry.key => format!("`{key}` does not belong here"),
        _ => format!("unknown key `{}`", entry.key),
    };
    entry.problem(cause, help)
}

/// The one of `known` that `typed` was most likely meant to be.
fn closest<'a>(typed: &str, known: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    let typed = String::from_iter(typed.trim().chars().take(64)).to_lowercase();
    let scored = known.map(|name| (strsim::jaro(&typed, name), name));
    let best = scored.max_by(|a, b| a.0.total_cmp(&b.0));
    best.filter(|(score, _)| *score > 0.75)
        .map(|(_, name)| name)
}

/// A file that says all that `config` does.
pub(crate) fn write(config: &Config) -> String {
    let time = |time: Option<_>| time.map_or("auto".into(), format_duration);
    let Limits {
        jobs,
        jobs_per_user,
        connections_per_user,
        requests_per_second,
    } = config.limits;
    let mut lines = vec![
        format!("version = {VERSION}"),
        format!("policy = \"{}\"", config.policy),
        match &config.cpus {
            Cpus::Allowed => "cpus = \"all\"".into(),
            Cpus::Listed(cpus) => format!("cpus = \"{cpus}\""),
            Cpus::Virtual(count) => format!("virtual_cpus = {count}"),
        },
        format!("yield_delay = \"{}\"", time(config.yield_delay)),
        format!("grace = \"{}\"", time(config.grace)),
        format!("avoid_busy_cpus = {}", config.avoids_busy_cpus),
        "\n[limits]".into(),
        format!("jobs = {jobs}"),
        format!("jobs_per_user = {jobs_per_user}"),
        format!("connections_per_user = {connections_per_user}"),
        format!("requests_per_second = {requests_per_second}"),
        "\n[weights]".into(),
    ];
    let weights = config.user_weights.iter();
    lines.extend(weights.map(|(user, weight)| format!("{user} = {}", weight.get())));
    lines.join("\n") + "\n"
}

#[cfg(test)]
#[path = "file_tests.rs"]
mod tests;
