//! `minos status`.

use std::path::PathBuf;

use minos_host::text::printable;
use minos_host::{Cpu, CpuSet};
use minos_protocol::socket;
use minos_protocol::status::{JobStatus, Status};

use crate::layout::{count, figure, percent, seconds, shorten, table, wrap};
use crate::output::{self, Failure};

const NAME_COLUMNS: usize = 13;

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
        self.socket.clone().unwrap_or_else(socket::default_path)
    }

    pub fn is_given(&self) -> bool {
        self.socket.is_some()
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

/// One word for how a job is run.
pub fn kind(job: &JobStatus) -> &'static str {
    match (job.rigid, job.supervised) {
        (true, _) => "rigid",
        (false, true) => "run",
        (false, false) => "lib",
    }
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

    let header = [
        "PID", "NAME", "KIND", "DEMAND", "CORES", "REALLOCS", "AFFINITY", "WASTE",
    ];
    let mut rows = vec![header.map(String::from)];
    rows.extend(status.jobs.iter().map(row));
    lines.push(String::new());
    lines.extend(table(&rows, 3));
    lines.push(String::new());
    for job in &status.jobs {
        let lead = format!("CPUs of {}: ", job.pid);
        lines.extend(wrap(&lead, &cpu_list(job.cores.iter().copied())));
    }
    lines
}

fn row(job: &JobStatus) -> [String; 8] {
    [
        job.pid.to_string(),
        shorten(&printable(&job.name), NAME_COLUMNS),
        kind(job).into(),
        job.demand.to_string(),
        job.cores.len().to_string(),
        job.usage.reallocations.to_string(),
        figure(job.usage.affinity_percent, percent),
        seconds(job.usage.waste_s),
    ]
}

pub fn cpu_list(cpus: impl Iterator<Item = u32>) -> String {
    match cpus.map(Cpu).collect::<CpuSet>() {
        cpus if cpus.is_empty() => "none".into(),
        cpus => cpus.to_string(),
    }
}

#[cfg(test)]
mod tests {
    use minos_protocol::status::{CoreStatus, Usage};
    use unicode_width::UnicodeWidthStr;

    use super::*;
    use crate::layout::WIDTH;

    #[test]
    fn withheld_core_is_not_called_free() {
        let core = |cpu| CoreStatus {
            cpu,
            withheld: cpu == 1,
            ..CoreStatus::default()
        };
        let lines = render(&Status {
            cores: (0..3).map(core).collect(),
            ..Status::default()
        });
        assert_eq!(lines[2..], ["Free: 0,2", "Busy outside Minos: 1"]);
    }

    #[test]
    fn scattered_cores_and_wide_names_fit_80_columns() {
        let job = JobStatus {
            id: 1,
            pid: 4_194_303,
            name: "行列".repeat(30),
            demand: 256,
            cores: (0..256).step_by(2).collect(),
            rigid: true,
            usage: Usage {
                reallocations: 99_999_999_999,
                waste_s: 1e9,
                ..Usage::default()
            },
            ..JobStatus::default()
        };
        let core = |cpu| CoreStatus {
            cpu,
            job: job.cores.contains(&cpu).then_some(job.pid),
            ..CoreStatus::default()
        };
        let lines = render(&Status {
            policy: "dyn-aff".into(),
            cores: (0..256).map(core).collect(),
            jobs: vec![job.clone()],
            ..Status::default()
        });
        assert!(lines.iter().all(|it| it.width() <= WIDTH), "{lines:#?}");
        let joined: String = lines.iter().map(|line| line.trim()).collect();
        assert!(joined.ends_with(&cpu_list(job.cores.into_iter())));
    }
}
