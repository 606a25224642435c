//! Where settings come from: the defaults, then a file, then the flags.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{self, ErrorKind, Read};
use std::path::{Path, PathBuf};
use std::time::Duration;

use minos_policies::Policy;

use super::file::{self, Problem};
use crate::error::shown;
use crate::{Config, Cpus, Error};

const SHARED_PATH: &str = "/etc/minos/minosd.toml";
const MOST_BYTES: u64 = 1 << 20;

/// What the command line says. It holds for the daemon's life.
#[derive(Default)]
pub(crate) struct Sources {
    /// None for the default file, which need not exist.
    pub file: Option<PathBuf>,
    pub is_shared: bool,
    pub policy: Option<Policy>,
    pub cpus: Option<Cpus>,
    pub yield_delay: Option<Duration>,
    pub grace: Option<Duration>,
    pub avoids_busy_cpus: Option<bool>,
}

/// What the sources came to at one reading.
pub(crate) struct Loaded {
    pub config: Config,
    /// Where a file was looked for.
    path: Option<PathBuf>,
    has_file: bool,
    /// The line that chose the cores, if the file did.
    cpus_line: Option<usize>,
}

impl Sources {
    pub fn load(&self) -> Result<Loaded, Error> {
        let default = || default_path(self.is_shared, |name| std::env::var_os(name));
        let path = self.file.clone().or_else(default);
        let present = path.as_deref().filter(|path| !self.may_skip(path));
        let file = present.map(|path| {
            let parsed = read(path).and_then(|bytes| file::parse(&bytes));
            parsed.map_err(|problem| problem.in_file(path))
        });
        let has_file = file.is_some();
        let file::Parsed { config, cpus_line } = file.transpose()?.unwrap_or_default();
        Ok(Loaded {
            config: Config {
                is_shared: self.is_shared,
                policy: self.policy.unwrap_or(config.policy),
                cpus: self.cpus.clone().unwrap_or(config.cpus),
                yield_delay: self.yield_delay.or(config.yield_delay),
                grace: self.grace.or(config.grace),
                avoids_busy_cpus: self.avoids_busy_cpus.unwrap_or(config.avoids_busy_cpus),
                ..config
            },
            path,
            has_file,
            cpus_line: cpus_line.filter(|_| self.cpus.is_none()),
        })
    }

    fn may_skip(&self, path: &Path) -> bool {
        let is_absent = |error: io::Error| match error.kind() {
            ErrorKind::NotFound | ErrorKind::NotADirectory => true,
            // After `su`, HOME may still be another user's.
            ErrorKind::PermissionDenied => !self.is_shared,
            _ => false,
        };
        self.file.is_none() && fs::symlink_metadata(path).is_err_and(is_absent)
    }
}

impl Loaded {
    /// Where the settings came from, for people.
    pub fn origin(&self) -> String {
        match &self.path {
            Some(path) if self.has_file => shown(path),
            Some(path) => format!("the defaults (there is no {})", shown(path)),
            None => "the defaults".into(),
        }
    }

    /// Points `error` at the file's line, if this host cannot give the cores that it asks for.
    pub fn locate(&self, error: Error) -> Error {
        let (Some(path), line @ Some(_)) = (&self.path, self.cpus_line) else {
            return error;
        };
        let help = match &error {
            Error::CpuNotAllowed { allowed, .. } => {
                format!("write cpus = \"{allowed}\", or cpus = \"all\"")
            }
            Error::CoreCount(_) => error.help(),
            _ => return error,
        };
        Problem::new(line, error, help).in_file(path)
    }
}

fn default_path(is_shared: bool, variable: impl Fn(&str) -> Option<OsString>) -> Option<PathBuf> {
    if is_shared {
        return Some(SHARED_PATH.into());
    }
    // The XDG specification says to ignore a relative path.
    let folder = |name| {
        variable(name)
            .map(PathBuf::from)
            .filter(|it| it.is_absolute())
    };
    let folder = folder("XDG_CONFIG_HOME").or_else(|| Some(folder("HOME")?.join(".config")))?;
    Some(folder.join("minos/minosd.toml"))
}

fn read(path: &Path) -> Result<Vec<u8>, Problem> {
    let mut bytes = Vec::new();
    match File::open(path).and_then(|file| file.take(MOST_BYTES + 1).read_to_end(&mut bytes)) {
        Ok(count) if count as u64 <= MOST_BYTES => Ok(bytes),
        Ok(_) => Err(Problem::new(
            None,
            "it is larger than 1 MiB",
            "check that --config names the right file",
        )),
        Err(error) => Err(Problem::new(
            None,
            format!("cannot read it: {error}"),
            "name a file that this user can read with --config, or /dev/null for the defaults",
        )),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn default_file_follows_the_xdg_specification_unless_shared() {
        let path = |is_shared, xdg: &str, home: &str| {
            let variable = |name: &str| Some(if name == "HOME" { home } else { xdg }.into());
            default_path(is_shared, variable).map(|it| shown(&it))
        };
        assert_eq!(path(true, "/x", "/h").unwrap(), "/etc/minos/minosd.toml");
        assert_eq!(path(false, "/x", "/h").unwrap(), "/x/minos/minosd.toml");
        for unusable in ["", "relative"] {
            let found = path(false, unusable, "/h").unwrap();
            assert_eq!(found, "/h/.config/minos/minosd.toml");
            assert_eq!(path(false, unusable, unusable), None);
        }
    }
}
