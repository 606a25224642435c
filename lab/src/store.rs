//! Saved results: one JSON file each, in one directory.

mod contents;

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::{SystemTime, UNIX_EPOCH};

use minos_host::text::printable;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use self::contents::{MOST_BYTES, MOST_VALUES};

/// A kind of result that can be saved.
pub trait Record: Serialize + DeserializeOwned {
    /// Starts its file's name.
    const KIND: &'static str;
    /// The newest format. It is the record's own `version` field.
    const VERSION: u32;

    /// Says what is wrong with a record that parsed, so that no reader has to doubt it.
    fn check(&self) -> Result<(), String>;
}

/// Why a result cannot be saved or read.
#[derive(Debug, thiserror::Error)]
#[error("{}: {cause}", printable(&path.to_string_lossy()))]
pub struct StoreError {
    path: PathBuf,
    cause: Cause,
}

#[derive(Debug, thiserror::Error)]
enum Cause {
    #[error("cannot save the result: {0}")]
    Write(io::Error),
    #[error("cannot read it: {0}")]
    Read(io::Error),
    #[error("it is {0}, not a file")]
    NotAFile(&'static str),
    #[error(
        "the file is too large: a result has at most {} MiB and {MOST_VALUES} values",
        MOST_BYTES >> 20
    )]
    TooLarge,
    #[error(
        "the result is too large to save: the limit is {} MiB and {MOST_VALUES} values",
        MOST_BYTES >> 20
    )]
    TooLargeToSave,
    #[error("the file is damaged: {}", printable(.0))]
    Damaged(String),
    #[error("the file is cut short")]
    Truncated,
    #[error("the file has format version {found}, and this Minos reads up to version {known}")]
    Newer { found: u64, known: u32 },
}

impl StoreError {
    /// What the user can do about it.
    pub fn help(&self) -> &'static str {
        match self.cause {
            Cause::Write(_) | Cause::Read(_) => {
                "check its permissions, or pass another --results directory"
            }
            Cause::Damaged(_) | Cause::Truncated => {
                "move the file away, and run the command that made it again"
            }
            Cause::NotAFile(_) | Cause::TooLarge => "move it out of the results directory",
            Cause::TooLargeToSave => "keep what --json prints, or run fewer jobs at a time",
            Cause::Newer { .. } => "upgrade Minos, or move the file away",
        }
    }
}

/// A directory of results.
#[derive(Clone, Debug)]
pub struct Store {
    directory: PathBuf,
}

impl Store {
    /// The directory is made by the first save.
    pub fn new(directory: PathBuf) -> Self {
        Self { directory }
    }

    /// Where the files are.
    pub fn directory(&self) -> &Path {
        &self.directory
    }

    /// Adds a file, whole or not at all, and never in place of another. Returns its path.
    /// A record that would be too large to read back is refused.
    pub fn save<T: Record>(&self, record: &T) -> Result<PathBuf, StoreError> {
        let failed = |cause| StoreError {
            path: self.directory.clone(),
            cause,
        };
        let json = serde_json::to_vec(record).map_err(|it| failed(Cause::Write(it.into())))?;
        if !contents::is_within_limits(&json) {
            return Err(failed(Cause::TooLargeToSave));
        }
        let save = || {
            fs::create_dir_all(&self.directory)?;
            let mut file = tempfile::NamedTempFile::new_in(&self.directory)?;
            file.write_all(&json)?;
            file.as_file().sync_all()?;
            let now = SystemTime::now()
                .duration_since(UNIX_EPOCH)
                .unwrap_or_default();
            let mut stamp = now.as_millis();
            loop {
                let path = self.directory.join(format!("{}-{stamp:013}.json", T::KIND));
                match file.persist_noclobber(&path) {
                    Ok(_) => return Ok(path),
                    Err(taken) if taken.error.kind() == io::ErrorKind::AlreadyExists => {
                        file = taken.file
                    }
                    Err(failed) => return Err(failed.error),
                }
                stamp += 1;
            }
        };
        save().map_err(|error| failed(Cause::Write(error)))
    }

    /// Every record of one kind, newest first.
    pub fn all<T: Record>(&self) -> Result<Vec<T>, StoreError> {
        self.each()?.collect()
    }

    /// The same, read one at a time, so that many files need no more memory than one.
    pub fn each<T: Record>(
        &self,
    ) -> Result<impl Iterator<Item = Result<T, StoreError>>, StoreError> {
        Ok(self.paths(T::KIND)?.into_iter().map(|path| load(&path)))
    }

    /// The newest record of one kind.
    pub fn newest<T: Record>(&self) -> Result<Option<T>, StoreError> {
        self.each()?.next().transpose()
    }

    fn paths(&self, kind: &str) -> Result<Vec<PathBuf>, StoreError> {
        let list = || {
            fs::read_dir(&self.directory)?
                .map(|entry| Ok(entry?.path()))
                .collect::<io::Result<_>>()
        };
        let mut paths: Vec<PathBuf> = match list() {
            Ok(paths) => paths,
            Err(error) if error.kind() == io::ErrorKind::NotFound => Vec::new(),
            Err(error) => {
                return Err(StoreError {
                    path: self.directory.clone(),
                    cause: Cause::Read(error),
                });
            }
        };
        let prefix = format!("{kind}-");
        paths.retain(|path| {
            let name = path.file_name().unwrap_or_default().to_string_lossy();
            name.starts_with(&prefix) && name.ends_with(".json")
        });
        paths.sort_unstable_by(|a, b| b.cmp(a));
        Ok(paths)
    }
}

/// Reads one file.
pub fn load<T: Record>(path: &Path) -> Result<T, StoreError> {
    #[derive(Deserialize)]
    #[serde(expecting = "a result of Minos")]
    struct Versioned {
        version: u64,
    }

    let load = || {
        let json = contents::read(path)?;
        match parse::<Versioned>(&json)?.version {
            0 => Err(Cause::Damaged("there is no version 0".into())),
            found if found > T::VERSION.into() => Err(Cause::Newer {
                found,
                known: T::VERSION,
            }),
            _ => {
                let record: T = parse(&json)?;
                record.check().map_err(Cause::Damaged)?;
                Ok(record)
            }
        }
    };
    load().map_err(|cause| StoreError {
        path: path.to_owned(),
        cause,
    })
}

fn parse<T: DeserializeOwned>(json: &[u8]) -> Result<T, Cause> {
    serde_json::from_slice(json).map_err(|error| match error.is_eof() {
        true => Cause::Truncated,
        false => Cause::Damaged(in_plain_words(&error)),
    })
}

/// The parser names Rust's types, and quotes a string that it did not expect, however long.
fn in_plain_words(error: &serde_json::Error) -> String {
    const MOST_CHARS: usize = 300;

    let mut message = error.to_string();
    if let Some((end, _)) = message.char_indices().nth(MOST_CHARS) {
        return format!("{}... at line {}", &message[..end], error.line());
    }
    for whole in ["u8", "u32", "u64", "usize", "i32"] {
        message = message.replace(&format!("expected {whole}"), "expected a whole number");
    }
    message.replace("expected f64", "expected a number")
}

#[cfg(test)]
mod tests;
