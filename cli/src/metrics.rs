//! `minos metrics`.

mod exposition;
mod families;

use std::fs::{self, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use minos_host::text::printable;

use crate::output::{self, Failure};
use crate::status::Socket;

#[derive(clap::Args)]
#[command(
    after_help = "If the daemon gives no answer, the result is `minos_up 0` and the exit status is 0.\n\n\
    Examples:\n  minos metrics\n  \
    minos metrics --no-jobs --output minos.prom"
)]
pub struct Arguments {
    /// Replace FILE in one step, as node_exporter's textfile collector needs
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Leave out the series of single jobs, which are new for every job
    #[arg(long)]
    no_jobs: bool,
    #[command(flatten)]
    socket: Socket,
}

pub fn run(arguments: Arguments) -> Result<(), Failure> {
    let status = arguments.socket.status().map_err(Failure::warn).ok();
    let text = families::render(status.as_ref(), !arguments.no_jobs);
    let Some(path) = arguments.output else {
        return output::write(&text);
    };
    replace(&path, &text).map_err(|error| {
        let error = format!("cannot write {}: {error}", path.display());
        let help = "pass --output a file in a directory that you can write to, or leave it out";
        Failure::new(printable(&error), help)
    })
}

/// A reader sees the old file or the new one, never a part.
fn replace(path: &Path, text: &str) -> io::Result<()> {
    // A rename would put a file in the place of a link, or of /dev/null.
    if fs::symlink_metadata(path).is_ok_and(|file| !file.is_file()) {
        return Err(io::Error::other("it is not a regular file"));
    }
    let directory = path.parent().unwrap_or(Path::new("."));
    // The collector reads only *.prom, so it passes this by.
    let file = tempfile::Builder::new()
        .prefix(".minos-")
        .tempfile_in(directory);
    let mut file = file.map_err(|error| error.kind())?;
    // It runs as another user.
    file.as_file()
        .set_permissions(Permissions::from_mode(0o644))?;
    file.as_file_mut().write_all(text.as_bytes())?;
    file.persist(path)?;
    Ok(())
}
