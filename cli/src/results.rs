//! Where experiments save their results.

use std::env;
use std::path::PathBuf;

use minos_host::text::printable;
use minos_lab::store::{Record, Store};

use crate::output::{self, Failure, say};

#[derive(clap::Args)]
#[group(skip)]
pub struct Arguments {
    /// Where results are kept [default: $MINOS_RESULTS, or ~/.local/share/minos/results]
    #[arg(long, value_name = "DIR")]
    results: Option<PathBuf>,
    /// Print JSON, which has more fields
    #[arg(long)]
    pub json: bool,
}

impl Arguments {
    pub fn store(&self) -> Result<Store, Failure> {
        let variable = |name| {
            env::var_os(name)
                .filter(|it| !it.is_empty())
                .map(PathBuf::from)
        };
        let data =
            || variable("XDG_DATA_HOME").or_else(|| Some(env::home_dir()?.join(".local/share")));
        let directory = self.results.clone().or_else(|| variable("MINOS_RESULTS"));
        let directory = directory.or_else(|| Some(data()?.join("minos/results")));
        let homeless = || {
            Failure::new(
                "there is no home directory to keep results in",
                "pass --results DIR",
            )
        };
        directory.map(Store::new).ok_or_else(homeless)
    }

    /// Saves and prints. A result that cannot be saved is still printed, with a warning.
    pub fn deliver<T: Record>(
        &self,
        record: &T,
        render: impl FnOnce(&T) -> Vec<String>,
    ) -> Result<(), Failure> {
        self.save(record);
        output::print(record, self.json, render)
    }

    /// Says where the result went, or warns.
    pub fn save<T: Record>(&self, record: &T) {
        match self
            .store()
            .and_then(|store| Ok(store.save(record).map_err(minos_lab::Error::from)?))
        {
            Ok(path) => say(&format!("saved {}", printable(&path.to_string_lossy()))),
            Err(failure) => failure.warn(),
        }
    }
}

/// Saves a result that a later step needs. One that cannot be saved is still used, with a warning.
pub fn keep<T: Record>(store: &Store, record: T) -> T {
    if let Err(error) = store.save(&record) {
        Failure::from(minos_lab::Error::from(error)).warn();
    }
    record
}
