//! `minos status`.

mod rows;

use std::path::PathBuf;

use minos_host::text::printable;
use minos_host::{Cpu, CpuSet};
use minos_protocol::socket;
use minos_protocol::status::{JobStatus, Status};
use unicode_width::UnicodeWidthStr;

use crate::layout::{WIDTH, count, figure, seconds, shorten, table, wrap};
use crate::output::{self, Failure};
pub use rows::{Holding, Row, rows};

/// Under one command, besides those that are jobs.
const MOST_PROCESSES: usize = 10;

const LEGEND: &str = "THREADS have work now, and share CORES. Since the job began: its PEAK of \
    threads, its MEAN of cores, the time that it WAITED with fewer cores than it asked for, and its \
    WASTE of cores that another job wanted.";

#[derive(clap::Args)]
#[command(after_help = "Example:\n  minos status --json")]
pub struct Arguments {
    /// Print JSON, which has more fields
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    socket: Socket,
}

/// The flag of every command that talks to a running daemon.
#[derive(clap::Args)]
pub struct Socket {
    /// The daemon's socket [default: $MINOS_SOCKET, /tmp/minos-UID/minosd.sock or
    /// /run/minos/minosd.sock]
    #[arg(long, value_name = "PATH")]
    socket: Option<PathBuf>,
}

impl Socket {
    /// Where to look now. The default follows the daemons that are running.
    pub fn path(&self) -> PathBuf {
        self.given().unwrap_or_else(|| {
            let (usual, own) = (socket::default_path(), minos_run::own_socket());
            let is_in_cpuset = own != socket::listening_path(false);
            match is_in_cpuset && socket::is_listening(&own) {
                true => own,
                false => usual,
            }
        })
    }

    pub fn given(&self) -> Option<PathBuf> {
        self.socket.clone()
    }

    pub fn status(&self) -> Result<Status, Failure> {
        Ok(socket::status(&self.path())?)
    }
}

pub fn run(arguments: Arguments) -> Result<(), Failure> {
    output::print(&arguments.socket.status()?, arguments.json, render)
}

/// Such as `dyn-aff: 16 virtual cores, 2 jobs`.
pub fn headline(status: &Status) -> String {
    let noun = match status.virtual_cpus {
        true => "virtual core",
        false => "core",
    };
    format!(
        "{}: {}, {}",
        printable(&status.policy),
        count(status.cores.len(), noun),
        count(status.jobs.len(), "job"),
    )
}

fn render(status: &Status) -> Vec<String> {
    let mut lines = vec![headline(status)];
    let unheld = status.cores.iter().filter(|core| core.job.is_none());
    let (withheld, free): (Vec<_>, Vec<_>) = unheld.partition(|core| core.withheld);
    let all = status.cores.iter().map(|core| core.cpu);
    lines.extend(wrap("CPUs: ", &cpu_list(all)));
    lines.extend(wrap("Free: ", &cpu_list(free.iter().map(|core| core.cpu))));
    if !withheld.is_empty() {
        let cpus = cpu_list(withheld.iter().map(|core| core.cpu));
        lines.extend(wrap("Busy outside Minos: ", &cpus));
    }
    if status.jobs.is_empty() {
        return lines;
    }

    let rows = rows(&Vec::from_iter(&status.jobs), MOST_PROCESSES);
    lines.push(String::new());
    lines.extend(job_table(&rows, &status.jobs));
    lines.push(String::new());
    for job in rows.iter().filter_map(|row| row.job.as_ref()) {
        if !job.is_member {
            let lead = format!("CPUs of {}: ", status.jobs[job.at].pid);
            lines.extend(wrap(&lead, &cpu_list(job.cpus.iter().copied())));
        }
    }
    lines.push(String::new());
    lines.extend(wrap("", LEGEND));
    lines
}

fn job_table(rows: &[Row], jobs: &[JobStatus]) -> Vec<String> {
    let header = [
        "PID", "NAME", "KIND", "THREADS", "CORES", "PEAK", "MEAN", "WAITED", "WASTE",
    ];
    let mut cells = vec![header.map(String::from)];
    cells.extend(rows.iter().map(|row| cells_of(row, jobs)));
    // The names get the room that the figures leave.
    let width = |at: usize| cells.iter().map(|it| it[at].width()).max().unwrap_or(0);
    let figures = (0..header.len()).filter(|&at| at != 1);
    let room = WIDTH.saturating_sub(figures.map(|at| width(at) + 2).sum());
    for row in &mut cells[1..] {
        row[1] = shorten(&row[1], room.max("NAME".len()));
    }
    let lines = table(&cells, 3).into_iter();
    lines.map(|line| line.trim_end().into()).collect()
}

fn cells_of(row: &Row, jobs: &[JobStatus]) -> [String; 9] {
    let figures = row.job.as_ref().map(|job| {
        let usage = &jobs[job.at].usage;
        [
            job.cpus.len().to_string(),
            figure(usage.most_threads, |it| it.to_string()),
            match usage.mean_cores() {
                cores @ ..100.0 => format!("{cores:.2}"),
                cores => format!("{cores:.0}"),
            },
            figure(usage.waited_s, time),
            figure(usage.lost_s, time),
        ]
    });
    let [cores, peak, mean, waited, waste] = figures.unwrap_or_default();
    [
        row.pid.map(|it| it.to_string()).unwrap_or_default(),
        row.name.clone(),
        row.kind.into(),
        row.threads.map(|it| it.to_string()).unwrap_or_default(),
        cores,
        peak,
        mean,
        waited,
        waste,
    ]
}

fn time(value: f64) -> String {
    match value {
        ..10.0 => seconds(value),
        _ => brief_time(value),
    }
}

/// Seconds, in five columns up to 27 years.
pub fn brief_time(value: f64) -> String {
    match value {
        ..99.95 => format!("{value:.1}s"),
        ..6e3 => format!("{value:.0}s"),
        ..36e4 => format!("{:.0}m", value / 60.0),
        ..864e4 => format!("{:.0}h", value / 3600.0),
        _ => format!("{:.0}d", value / 86400.0),
    }
}

pub fn cpu_list(cpus: impl Iterator<Item = u32>) -> String {
    match cpus.map(Cpu).collect::<CpuSet>() {
        cpus if cpus.is_empty() => "none".into(),
        cpus => cpus.to_string(),
    }
}

#[cfg(test)]
pub mod tests;
