//! The words that say what `minos simulate` runs.

use std::path::{Path, PathBuf};

use minos_apps::App;
use minos_host::text::printable;
use minos_lab::mix::Mix;
use minos_lab::simulate::Entrant;

use crate::output::Failure;
use crate::profile::command::{is_file_name, load};

/// As for a mix of the applications alone.
const MOST_JOBS: usize = 1000;

#[derive(Clone)]
pub enum Word {
    All,
    Jobs(Vec<Job>),
}

#[derive(Clone)]
pub enum Job {
    App(App),
    File(PathBuf),
}

pub enum Jobs {
    /// Each runs by itself.
    Mixes(Vec<Mix>),
    /// One mix, before it is copied.
    WithCommands(Vec<Entrant>),
}

pub fn parse(word: &str) -> Result<Word, String> {
    let apps = |text: &str| {
        let mix = text.parse::<Mix>();
        let mix = mix.map_err(|it| format!("{it}; a recording's name ends in .json or has a /"))?;
        Ok(Vec::from_iter(mix.apps().iter().copied().map(Job::App)))
    };
    let file = |text: &str| vec![Job::File(text.into())];
    if word.trim().eq_ignore_ascii_case("all") {
        return Ok(Word::All);
    }
    if !word.split(',').any(is_file_name) {
        return apps(word).map(Word::Jobs);
    }
    if Path::new(word).exists() {
        return Ok(Word::Jobs(file(word)));
    }
    let parts = word.split(',').map(|part| match is_file_name(part) {
        true => Ok(file(part)),
        false => apps(part),
    });
    Ok(Word::Jobs(
        parts.collect::<Result<Vec<_>, String>>()?.concat(),
    ))
}

/// All of `words` run side by side, `copies` times over.
pub fn choose(words: &[Word], copies: usize) -> Result<Jobs, Failure> {
    if let [Word::All] = words {
        let mixes = Mix::all().map(|mix| copies_of(mix.apps(), copies));
        return mixes.collect::<Result<_, _>>().map(Jobs::Mixes);
    }
    let mut jobs = Vec::new();
    for word in words {
        let Word::Jobs(more) = word else {
            let error = "`all` is six mixes, and cannot be part of one";
            return Err(Failure::new(error, "pass it alone, or name one of them"));
        };
        jobs.extend(more);
    }
    let app = |job: &&Job| match job {
        Job::App(app) => Some(*app),
        Job::File(_) => None,
    };
    if let Some(apps) = jobs.iter().map(app).collect::<Option<Vec<_>>>() {
        return Ok(Jobs::Mixes(vec![copies_of(&apps, copies)?]));
    }
    if jobs.len() * copies > MOST_JOBS {
        let error = format!("a mix has at most {MOST_JOBS} jobs");
        return Err(Failure::new(error, "pass fewer --copies"));
    }
    let entrants = jobs.into_iter().map(entrant);
    entrants.collect::<Result<_, _>>().map(Jobs::WithCommands)
}

fn copies_of(apps: &[App], copies: usize) -> Result<Mix, Failure> {
    let names = Vec::from_iter(apps.iter().map(|app| app.name()));
    let list = names.repeat(copies).join(",");
    (list.parse::<Mix>()).map_err(|error| Failure::new(error, "pass fewer --copies"))
}

/// A recording goes by its file's name, unless Minos chose that.
fn entrant(job: &Job) -> Result<Entrant, Failure> {
    let path = match job {
        Job::App(app) => return Ok(Entrant::App(*app)),
        Job::File(path) => path,
    };
    let recorded = load(path)?;
    let stem = path.file_stem().unwrap_or_default().to_string_lossy();
    let name = match stem.strip_prefix("command-").map(str::parse::<u64>) {
        Some(Ok(_)) => recorded.name(),
        _ => printable(&stem),
    };
    Ok(Entrant::Command(name, recorded.into()))
}
