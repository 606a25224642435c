//! `minos status`.

use std::path::PathBuf;

use minos_host::text::printable;
use minos_host::{Cpu, CpuSet};
use minos_protocol::socket::{self, ClientError};
use minos_protocol::status::{JobStatus, Status};

use crate::layout::{count, figure, percent, seconds, shorten, table, wrap};
use crate::output::{self, Failure};

const NAME_COLUMNS: usize = 16;

#[derive(clap::Args)]
#[command(after_help = "Example:\n  minos status --json")]
pub struct Arguments {
    /// Print JSON, which has more fields
    #[arg(long)]
    json: bool,
    /// The daemon's socket [default: $MINOS_SOCKET, or /tmp/minos-UID/minosd.sock]
    #[arg(long, value_name = "PATH")]
    socket: Option<PathBuf>,
}

pub fn run(arguments: Arguments) -> Result<(), Failure> {
    let path = arguments.socket.unwrap_or_else(socket::default_path);
    let status = socket::status(&path).map_err(|error| {
        let help = match error {
            ClientError::NoDaemon(_) => {
                "start one with `minosd`, or name its socket with --socket or MINOS_SOCKET".into()
            }
            ClientError::TimedOut => "check that minosd is not stopped, and try again".into(),
            _ => format!(
                "check that {} is the socket of your minosd, or pass another --socket",
                printable(&path.to_string_lossy())
            ),
        };
        Failure::new(error, help)
    })?;
    output::print(&status, arguments.json, render)
}

fn render(status: &Status) -> Vec<String> {
    let noun = match status.virtual_cpus {
        true => "virtual core",
        false => "core",
    };
    let mut lines = vec![format!(
        "{}: {}, {}",
        printable(&status.policy),
        count(status.cores.len(), noun),
        count(status.jobs.len(), "job"),
    )];
    let free = status.cores.iter().filter(|core| core.job.is_none());
    let all = status.cores.iter().map(|core| core.cpu);
    lines.extend(wrap("CPUs: ", &cpu_list(all)));
    lines.extend(wrap("Free: ", &cpu_list(free.map(|core| core.cpu))));
    if status.jobs.is_empty() {
        return lines;
    }

    let header = [
        "PID", "NAME", "DEMAND", "CORES", "REALLOCS", "AFFINITY", "WASTE",
    ];
    let mut rows = vec![header.map(String::from)];
    rows.extend(status.jobs.iter().map(row));
    lines.push(String::new());
    lines.extend(table(&rows, 2));
    lines.push(String::new());
    for job in &status.jobs {
        let lead = format!("CPUs of {}: ", job.pid);
        lines.extend(wrap(&lead, &cpu_list(job.cores.iter().copied())));
    }
    lines
}

fn row(job: &JobStatus) -> [String; 7] {
    [
        job.pid.to_string(),
        shorten(&printable(&job.name), NAME_COLUMNS),
        job.demand.to_string(),
        job.cores.len().to_string(),
        job.usage.reallocations.to_string(),
        figure(job.usage.affinity_percent, percent),
        seconds(job.usage.waste_s),
    ]
}

fn cpu_list(cpus: impl Iterator<Item = u32>) -> String {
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
    fn scattered_cores_and_wide_names_fit_80_columns() {
        let job = JobStatus {
            id: 1,
            pid: 4_194_303,
            name: "行列".repeat(30),
            demand: 256,
            cores: (0..256).step_by(2).collect(),
            credit: 0.0,
            usage: Usage {
                reallocations: 99_999_999_999,
                waste_s: 1e9,
                ..Usage::default()
            },
        };
        let core = |cpu| CoreStatus {
            cpu,
            job: job.cores.contains(&cpu).then_some(job.pid),
            worker: None,
        };
        let lines = render(&Status {
            policy: "dyn-aff".into(),
            virtual_cpus: false,
            cores: (0..256).map(core).collect(),
            jobs: vec![job.clone()],
        });
        assert!(lines.iter().all(|it| it.width() <= WIDTH), "{lines:#?}");
        let joined: String = lines.iter().map(|line| line.trim()).collect();
        assert!(joined.ends_with(&cpu_list(job.cores.into_iter())));
    }
}
