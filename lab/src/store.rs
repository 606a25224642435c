//! Saved results: one JSON file each, in one directory.

use std::fs::{self, File};
use std::io::{self, BufReader, Write};
use std::path::{Path, PathBuf};
use std::time::{SystemTime, UNIX_EPOCH};

use minos_host::text::printable;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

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
    pub fn save<T: Record>(&self, record: &T) -> Result<PathBuf, StoreError> {
        let save = || {
            fs::create_dir_all(&self.directory)?;
            let mut file = tempfile::NamedTempFile::new_in(&self.directory)?;
            file.write_all(&serde_json::to_vec(record)?)?;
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
        save().map_err(|error| StoreError {
            path: self.directory.clone(),
            cause: Cause::Write(error),
        })
    }

    /// Every record of one kind, newest first.
    pub fn all<T: Record>(&self) -> Result<Vec<T>, StoreError> {
        self.paths(T::KIND)?.iter().map(|path| load(path)).collect()
    }

    /// The newest record of one kind.
    pub fn newest<T: Record>(&self) -> Result<Option<T>, StoreError> {
        self.paths(T::KIND)?
            .first()
            .map(|path| load(path))
            .transpose()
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
    struct Versioned {
        version: u64,
    }

    let load = || match parse::<Versioned>(path)?.version {
        0 => Err(Cause::Damaged("there is no version 0".into())),
        found if found > T::VERSION.into() => Err(Cause::Newer {
            found,
            known: T::VERSION,
        }),
        _ => {
            let record: T = parse(path)?;
            record.check().map_err(Cause::Damaged)?;
            Ok(record)
        }
    };
    load().map_err(|cause| StoreError {
        path: path.to_owned(),
        cause,
    })
}

fn parse<T: DeserializeOwned>(path: &Path) -> Result<T, Cause> {
    let file = File::open(path).map_err(Cause::Read)?;
    serde_json::from_reader(BufReader::new(file)).map_err(|error| match error.classify() {
        serde_json::error::Category::Io => Cause::Read(error.into()),
        serde_json::error::Category::Eof => Cause::Truncated,
        _ => Cause::Damaged(error.to_string()),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    struct Sample {
        version: u32,
        value: i32,
    }

    impl Record for Sample {
        const KIND: &'static str = "sample";
        const VERSION: u32 = 1;

        fn check(&self) -> Result<(), String> {
            (self.value >= 0).then_some(()).ok_or("negative".into())
        }
    }

    #[test]
    fn saves_in_one_instant_are_all_kept_and_nothing_else_is_left() {
        let directory = tempfile::tempdir().unwrap();
        let store = Store::new(directory.path().join("new"));
        assert_eq!(store.newest::<Sample>().unwrap(), None);
        for value in 0..5 {
            store.save(&Sample { version: 1, value }).unwrap();
        }
        let values = Vec::from_iter(store.all::<Sample>().unwrap().iter().map(|it| it.value));
        assert_eq!(values, [4, 3, 2, 1, 0]);
        assert_eq!(fs::read_dir(store.directory()).unwrap().count(), 5);
    }

    #[test]
    fn bad_files_are_named_with_the_cause() {
        let directory = tempfile::tempdir().unwrap();
        let path = directory.path().join("sample-1.json");
        for (text, cause) in [
            (r#"{"version":1,"val"#, "cut short"),
            ("", "cut short"),
            (r#"{"version":1,"value":"x"}"#, "damaged"),
            (r#"{"version":1,"value":-1}"#, "damaged: negative"),
            (r#"{"version":2,"other":[]}"#, "format version 2"),
        ] {
            fs::write(&path, text).unwrap();
            let error = Store::new(directory.path().into())
                .all::<Sample>()
                .unwrap_err()
                .to_string();
            assert!(
                error.contains("sample-1.json") && error.contains(cause),
                "{error}"
            );
        }
    }
}
