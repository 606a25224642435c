//! `minos profile -- COMMAND`, and the files that it saves.

use std::ffi::OsString;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::Command;

use minos_host::text::printable;
use minos_lab::Error;
use minos_lab::profile::{self, Recorded, Unrecorded};
use minos_lab::store::{self, Store};
use tempfile::NamedTempFile;

use crate::interrupt;
use crate::output::{Failure, say};

/// Whether a word that could also name an application or a mix is meant as a recording.
pub fn is_file_name(word: &str) -> bool {
    word.ends_with(".json") || word.contains('/')
}

pub fn load(path: &Path) -> Result<Recorded, Failure> {
    let help = "name a file that `minos profile --output FILE -- COMMAND` of this Minos or an \
        earlier one has saved";
    store::load(path).map_err(|error| Failure::new(error, help))
}

/// Runs the command once. With `is_json`, its standard output goes to standard error.
pub fn record(words: &[OsString], cores: usize, is_json: bool) -> Result<Recorded, Failure> {
    let name = printable(&words[0].to_string_lossy());
    let mut command = Command::new(&words[0]);
    command.args(&words[1..]);
    if is_json {
        command.stdout(io::stderr());
    }
    let _runtime = minos_run::replace_libgomp(&mut command).map_err(|error| {
        let error = printable(&format!("cannot set up Minos's OpenMP runtime: {error}"));
        Failure::new(
            error,
            "set XDG_CACHE_HOME to a folder that you can write to",
        )
    })?;
    let outcome = interrupt::deferred(|stop| profile::record(command, cores, stop));
    outcome.map_err(Error::from)?.map_err(|cause| match cause {
        Unrecorded::Unstarted(cause) => Failure::new(
            format!("cannot run {name}: {cause}"),
            "check its spelling and your PATH, and that you may execute it",
        ),
        Unrecorded::Failed(status) => Failure::new(
            format!("{name} failed ({status}), so no recording is saved"),
            "if that is how it should end, record sh -c 'COMMAND; true'",
        ),
        Unrecorded::Other(error) => error.into(),
    })
}

/// Where a recording will go. It is tried before the command runs, which may take hours.
pub enum Destination {
    Store(Store),
    File(PathBuf),
}

impl Destination {
    pub fn check(&self) -> Result<(), Failure> {
        let tried = match self {
            Self::Store(store) => std::fs::create_dir_all(store.directory())
                .and_then(|()| NamedTempFile::new_in(store.directory())),
            Self::File(path) if path.exists() && !path.is_file() => {
                Err(io::Error::other("it is not a regular file"))
            }
            Self::File(path) => draft_beside(path),
        };
        tried.map(drop).map_err(|error| self.failure(&error))
    }

    /// Writes the file whole or not at all, and gives its path.
    pub fn save(&self, recorded: &Recorded) -> Result<PathBuf, Failure> {
        let write = |path: &PathBuf| {
            let mut draft = draft_beside(path)?;
            draft.write_all(&serde_json::to_vec(recorded)?)?;
            draft.persist(path)?;
            Ok(path.clone())
        };
        let path = match self {
            Self::Store(store) => store.save(recorded).map_err(Error::from)?,
            Self::File(path) => write(path).map_err(|error| self.failure(&error))?,
        };
        say(&format!("saved {}", printable(&path.to_string_lossy())));
        Ok(path)
    }

    fn failure(&self, error: &io::Error) -> Failure {
        let path = match self {
            Self::Store(store) => store.directory(),
            Self::File(path) => path,
        };
        let error = format!("cannot save the recording to {}: {error}", path.display());
        Failure::new(
            printable(&error),
            "pass --output with a file in a folder that you can write to",
        )
    }
}

fn draft_beside(path: &Path) -> io::Result<NamedTempFile> {
    let folder = path.parent().filter(|it| !it.as_os_str().is_empty());
    NamedTempFile::new_in(folder.unwrap_or(Path::new(".")))
}
