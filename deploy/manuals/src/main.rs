//! Writes the manual pages and shell completions of Minos's commands, from their own definitions.

mod completions;
mod pages;

use std::fs;
use std::io;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::Parser;
use minos_apps::App;

/// Writes Minos's manual pages, and its completions for bash, zsh and fish.
#[derive(Parser)]
#[command(after_help = "Example:\n  minos-manuals --date 2026-01-31 /usr/local/share")]
struct Arguments {
    /// The date at the foot of each page
    #[arg(long, value_parser = clap::builder::NonEmptyStringValueParser::new())]
    date: String,
    /// The folder to write under, laid out like /usr/share
    share: PathBuf,
}

/// A file's contents, and its path under the `share` folder.
struct File {
    path: String,
    contents: Vec<u8>,
}

fn main() -> ExitCode {
    let Arguments { date, share } = Arguments::parse();
    match write_all(&share, &date) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: cannot write under {}: {error}", share.display());
            eprintln!("help: name a folder that you may write to");
            ExitCode::FAILURE
        }
    }
}

fn write_all(share: &Path, date: &str) -> io::Result<()> {
    let mut programs = vec![minos_cli::command(), minosd::command()];
    programs.extend(App::ALL.map(minos_apps::command));
    for program in programs {
        let mut files = pages::of(&program, date)?;
        files.extend(completions::of(&program));
        for file in files {
            let path = share.join(file.path);
            fs::create_dir_all(path.parent().unwrap_or(share))?;
            fs::write(path, file.contents)?;
        }
    }
    Ok(())
}
