//! `minos doctor`.

mod daemon;
mod host;

use std::fmt::Display;

use minos_host::text::printable;
use serde::Serialize;

use crate::layout::{count, wrap};
use crate::output::{self, Failure};
use crate::status::Socket;

#[derive(clap::Args)]
#[command(
    after_help = "Run it as the user, and in the container, that will run the jobs. The exit status is 1\n\
    if it finds a problem, and 0 if there are only warnings.\n\n\
    Example:\n  minos doctor"
)]
pub struct Arguments {
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    socket: Socket,
}

#[derive(Serialize)]
struct Report {
    version: u32,
    /// The worst of the checks'.
    verdict: Verdict,
    checks: Vec<Check>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
enum Verdict {
    Ok,
    /// Minos works, but less well than it could.
    Warning,
    /// A job that is started here would not be managed.
    Problem,
}

#[derive(Debug, Serialize)]
struct Check {
    name: &'static str,
    #[serde(flatten)]
    outcome: Outcome,
}

#[derive(Debug, Serialize)]
struct Outcome {
    verdict: Verdict,
    finding: String,
    fix: Option<String>,
}

impl Outcome {
    fn ok(finding: impl Display) -> Self {
        Self {
            verdict: Verdict::Ok,
            finding: finding.to_string(),
            fix: None,
        }
    }

    fn warning(finding: impl Display, fix: impl Display) -> Self {
        Self {
            verdict: Verdict::Warning,
            finding: finding.to_string(),
            fix: Some(fix.to_string()),
        }
    }

    fn problem(finding: impl Display, fix: impl Display) -> Self {
        Self {
            verdict: Verdict::Problem,
            ..Self::warning(finding, fix)
        }
    }

    fn named(self, name: &'static str) -> Check {
        Check {
            name,
            outcome: self,
        }
    }
}

pub fn run(arguments: Arguments) -> Result<(), Failure> {
    let mut checks = daemon::checks(&arguments.socket);
    checks.extend(host::checks());
    let verdicts = checks.iter().map(|check| check.outcome.verdict);
    let report = Report {
        version: 1,
        verdict: verdicts.max().unwrap_or(Verdict::Ok),
        checks,
    };
    output::print(&report, arguments.json, render)?;
    match report.verdict {
        Verdict::Problem => Err(Failure::new(
            "a job that is started here would not be managed",
            "apply the fix under each problem, and run `minos doctor` again",
        )),
        Verdict::Ok | Verdict::Warning => Ok(()),
    }
}

fn render(report: &Report) -> Vec<String> {
    let mut lines = Vec::new();
    for Check { name, outcome } in &report.checks {
        let verdict = match outcome.verdict {
            Verdict::Ok => "ok",
            Verdict::Warning => "warning",
            Verdict::Problem => "PROBLEM",
        };
        let lead = format!("{verdict:8} {name:10} ");
        lines.extend(wrap(&lead, &printable(&outcome.finding)));
        if let Some(fix) = &outcome.fix {
            lines.extend(wrap(
                &format!("{:1$}fix: ", "", lead.len()),
                &printable(fix),
            ));
        }
    }
    let tally = |verdict, noun| {
        let checks = report.checks.iter();
        count(
            checks.filter(|it| it.outcome.verdict == verdict).count(),
            noun,
        )
    };
    let (problems, warnings) = (
        tally(Verdict::Problem, "problem"),
        tally(Verdict::Warning, "warning"),
    );
    lines.extend([String::new(), format!("{problems}, {warnings}")]);
    lines
}
