//! `minos report`.

pub mod quick;

use std::fs::{self, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use minos_host::text::printable;
use minos_lab::findings::{self, Finding};
use minos_lab::report::{self, Results};
use serde::Serialize;
use tempfile::NamedTempFile;

use crate::layout::{table, wrap};
use crate::output::{self, Failure, say};
use crate::{interrupt, results};

#[derive(clap::Args)]
#[command(
    after_help = "Whatever is not yet saved is measured first, in about five minutes.\n\
    Run it with nothing else running.\n\nExamples:\n  minos report\n  minos report --saved-only --output affinity.html"
)]
pub struct Arguments {
    /// The page to write
    #[arg(long, short, value_name = "FILE", default_value = "minos-report.html")]
    output: PathBuf,
    /// Also write Figure 5 of the simulated Symmetry as an SVG file
    #[arg(long, value_name = "FILE")]
    chart: Option<PathBuf>,
    /// Run nothing: leave out what is not saved
    #[arg(long)]
    saved_only: bool,
    #[command(flatten)]
    results: results::Arguments,
}

#[derive(Serialize)]
struct Summary {
    version: u32,
    page: String,
    answer: [String; 3],
    findings: Vec<Finding>,
}

pub fn run(arguments: Arguments) -> Result<(), Failure> {
    // A bad path should fail now, not after minutes of measuring.
    for path in arguments.chart.iter().chain([&arguments.output]) {
        draft_of(path).map_err(|error| unwritable(path, error))?;
    }
    let store = arguments.results.store()?;
    let mut results = Results::load(&store)?;
    if !arguments.saved_only {
        quick::complete(&store, &mut results)?;
    }
    let findings = findings::decide(&results);
    if let Some(path) = &arguments.chart {
        let lacking = || {
            Failure::new(
                "the chart needs the simulated Symmetry",
                "leave --saved-only out",
            )
        };
        write(
            path,
            &report::standalone_chart(&results).ok_or_else(lacking)?,
        )?;
    }
    write(&arguments.output, &report::page(&results, &findings))?;
    let page = arguments.output.to_string_lossy().into_owned();
    output::print(
        &Summary {
            version: 1,
            page,
            answer: report::answer(&results),
            findings,
        },
        arguments.results.json,
        render,
    )
}

/// An empty file beside the one that `path` leads to, and that file's path.
fn draft_of(path: &Path) -> io::Result<(NamedTempFile, PathBuf)> {
    let existing = fs::metadata(path).ok();
    let names_a_directory = path.as_os_str().as_encoded_bytes().ends_with(b"/");
    if names_a_directory || existing.as_ref().is_some_and(|it| !it.is_file()) {
        return Err(io::Error::other("it is not a regular file"));
    }
    let path = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
    let permissions = existing.map_or(Permissions::from_mode(0o666), |it| it.permissions());
    let draft = tempfile::Builder::new()
        .permissions(permissions)
        .tempfile_in(path.parent().unwrap_or(&path))?;
    Ok((draft, path))
}

/// Replaces the file whole or not at all.
fn write(path: &Path, content: &str) -> Result<(), Failure> {
    let replace = || -> io::Result<()> {
        let (mut draft, path) = draft_of(path)?;
        draft.write_all(content.as_bytes())?;
        draft.as_file().sync_all()?;
        draft.persist(path)?;
        Ok(())
    };
    (interrupt::deferred(|_| replace()).flatten()).map_err(|error| unwritable(path, error))?;
    say(&format!("wrote {}", printable(&path.to_string_lossy())));
    Ok(())
}

fn unwritable(path: &Path, error: io::Error) -> Failure {
    Failure::new(
        printable(&format!("cannot write {}: {error}", path.display())),
        "name a file in a directory that you can write to",
    )
}

/// With times as the terminal has them: `300us`.
fn plain(prose: &str) -> String {
    prose.replace("\u{a0}µ", "u").replace('\u{a0}', "")
}

fn render(summary: &Summary) -> Vec<String> {
    let mut rows = vec![
        ["FINDING", "SYMMETRY", "HOST"].map(String::from),
        ["", "(simulated)", "(measured)"].map(String::from),
    ];
    let mut reasons = Vec::new();
    for Finding {
        number,
        claim,
        symmetry,
        host,
        ..
    } in &summary.findings
    {
        rows.push([
            format!("{number}. {claim}"),
            symmetry.standing().to_string(),
            host.standing().to_string(),
        ]);
        reasons.extend(wrap(
            &format!("{number}. Symmetry: "),
            &plain(&symmetry.sentence()),
        ));
        reasons.extend(wrap("   Host:     ", &plain(&host.sentence())));
    }
    let lines = table(&rows, 3)
        .into_iter()
        .map(|line| line.trim_end().to_owned());

    let answer = wrap("", &plain(&summary.answer.join(" ")));
    [answer, lines.collect(), reasons].join(&String::new())
}
