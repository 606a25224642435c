//! Which metrics there are. `docs/monitoring.md` lists them.

use minos_protocol::status::{CoreStatus, JobStatus, Kind, Status, Totals};

use super::exposition::{Exposition, Labels};

/// A name, its help and its value.
type Family<T, Value> = (&'static str, &'static str, fn(&T) -> Value);

const TOTALS: [Family<Totals, Option<f64>>; 7] = [
    ("joins_total", "Jobs that have joined.", |it| {
        Some(it.joins as f64)
    }),
    (
        "work_seconds_total",
        "Core time that jobs held with work to do.",
        |it| Some(it.work_s),
    ),
    (
        "idle_seconds_total",
        "Core time that jobs held with no work.",
        |it| Some(it.waste_s),
    ),
    (
        "waste_seconds_total",
        "Core time that jobs held with no work while another job wanted it.",
        |it| it.lost_s,
    ),
    (
        "reallocations_total",
        "Times that a job was given a core.",
        |it| Some(it.reallocations as f64),
    ),
    (
        "direct_handoffs_total",
        "Reallocations in which one worker woke the next directly.",
        |it| Some(it.direct_handoffs as f64),
    ),
    (
        "evictions_total",
        "Times that a job kept a revoked core past the grace.",
        |it| Some(it.evictions as f64),
    ),
];

/// A figure that is unavailable has no sample.
const PER_JOB: [Family<JobStatus, Option<f64>>; 14] = [
    (
        "job_threads",
        "Threads that the job has work for now.",
        |it| it.threads.map(f64::from),
    ),
    (
        "job_demand_cores",
        "Cores that the job could use now.",
        |it| Some(it.demand.into()),
    ),
    ("job_granted_cores", "Cores that the job holds.", |it| {
        Some(it.cores.len() as f64)
    }),
    (
        "job_credit_cores",
        "The job's standing under the priority scheme.",
        |it| Some(it.credit),
    ),
    ("job_age_seconds", "Time since the job joined.", |it| {
        Some(it.usage.elapsed_s)
    }),
    (
        "job_affinity_ratio",
        "The share of the job's reallocations that put a worker on its last core.",
        |it| Some(it.usage.affinity_percent? / 100.0),
    ),
    (
        "job_work_seconds_total",
        "Core time that the job held with work to do.",
        |it| Some(it.usage.work_s),
    ),
    (
        "job_idle_seconds_total",
        "Core time that the job held with no work.",
        |it| Some(it.usage.waste_s),
    ),
    (
        "job_waste_seconds_total",
        "Core time that the job held with no work while another job wanted it.",
        |it| it.usage.lost_s,
    ),
    (
        "job_waited_seconds_total",
        "Time for which the job held fewer cores than it asked for.",
        |it| it.usage.waited_s,
    ),
    (
        "job_coreless_seconds_total",
        "Time for which the job asked for cores and held none.",
        |it| it.usage.coreless_s,
    ),
    (
        "job_reallocations_total",
        "Times that the job was given a core.",
        |it| Some(it.usage.reallocations as f64),
    ),
    (
        "job_direct_handoffs_total",
        "Reallocations in which the departing worker woke the job's directly.",
        |it| Some(it.usage.direct_handoffs as f64),
    ),
    (
        "job_evictions_total",
        "Times that the job kept a revoked core past the grace.",
        |it| Some(it.usage.evictions as f64),
    ),
];

/// `status` is None if the daemon gave none.
pub fn render(status: Option<&Status>, with_jobs: bool) -> String {
    let mut text = Exposition::default();
    text.single(
        "up",
        "Whether the daemon answered.",
        status.is_some().into(),
    );
    if let Some(status) = status {
        daemon(&mut text, status);
        if with_jobs {
            jobs(&mut text, &status.jobs);
        }
    }
    text.finish()
}

fn daemon(text: &mut Exposition, status: &Status) {
    let info = [
        ("policy", status.policy.clone()),
        ("virtual_cpus", status.virtual_cpus.to_string()),
        ("version", status.daemon.release.clone()),
    ];
    text.family(
        "daemon_info",
        "The daemon's policy and version.",
        [(Labels::new(info), 1.0)],
    );

    let state_of = |core: &CoreStatus| match (core.job, core.willing_to_yield) {
        (None, _) => "free",
        (Some(_), true) => "willing",
        (Some(_), false) => "held",
    };
    let cores = ["held", "willing", "free"].map(|state| {
        let count = status
            .cores
            .iter()
            .filter(|it| state_of(it) == state)
            .count();
        (Labels::new([("state", state.into())]), count as f64)
    });
    text.family(
        "cores",
        "Cores that are held, held but willing to yield, or free.",
        cores,
    );
    text.single("jobs", "Jobs now.", status.jobs.len() as f64);
    let demand = status
        .jobs
        .iter()
        .fold(0.0, |sum, job| sum + f64::from(job.demand));
    text.single(
        "demand_cores",
        "Cores that all the jobs could use now.",
        demand,
    );
    for (name, help, value) in TOTALS {
        if let Some(value) = value(&status.totals) {
            text.single(name, help, value);
        }
    }
}

fn jobs(text: &mut Exposition, jobs: &[JobStatus]) {
    // Prometheus keeps `job` for itself. One process can be several jobs, or join again.
    let identity = |job: &JobStatus| {
        vec![
            ("job_id", job.id.to_string()),
            ("pid", job.pid.to_string()),
            ("name", job.name.clone()),
        ]
    };
    let info = jobs.iter().map(|job| {
        let mut labels = identity(job);
        labels.push(("kind", kind(job).into()));
        labels.push(("uid", job.user.to_string()));
        labels.push(("runs_as", runs_as(job).into()));
        (Labels::new(labels), 1.0)
    });
    text.family("job_info", "How the job is run, and by whom.", info);
    let labels = Vec::from_iter(jobs.iter().map(|job| Labels::new(identity(job))));
    for (name, help, value) in PER_JOB {
        let samples = jobs.iter().zip(&labels);
        text.family(
            name,
            help,
            samples.filter_map(|(job, it)| Some((it.clone(), value(job)?))),
        );
    }
}

/// Coarser than [`runs_as`]. Queries select on these values, so they stay.
fn kind(job: &JobStatus) -> &'static str {
    match (job.rigid, job.supervised) {
        (true, _) => "rigid",
        (false, true) => "run",
        (false, false) => "lib",
    }
}

fn runs_as(job: &JobStatus) -> &'static str {
    match job.kind() {
        Kind::Command => "command",
        Kind::Build => "build",
        Kind::Turns => "turns",
        Kind::OpenMp => "openmp",
        Kind::Library => "library",
        Kind::Other => "other",
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn status() -> Status {
        let core = |job, willing_to_yield| CoreStatus {
            job,
            willing_to_yield,
            ..CoreStatus::default()
        };
        let job = JobStatus {
            id: 3,
            pid: 70,
            name: "a\"} 1\nb\\".into(),
            ..JobStatus::default()
        };
        Status {
            cores: vec![
                core(Some(70), false),
                core(Some(70), true),
                core(Some(70), true),
            ],
            jobs: vec![job],
            totals: Totals {
                waste_s: 9.0,
                lost_s: Some(1.5),
                ..Totals::default()
            },
            ..Status::default()
        }
    }

    #[test]
    fn figures_are_in_base_units_and_an_unavailable_one_is_left_out() {
        let mut status = status();
        assert!(!render(Some(&status), true).contains("affinity"));
        status.jobs[0].usage.affinity_percent = Some(75.0);
        let text = render(Some(&status), true);
        for line in [
            r#"minos_cores{state="held"} 1"#,
            r#"minos_cores{state="willing"} 2"#,
            r#"minos_cores{state="free"} 0"#,
            "# TYPE minos_waste_seconds_total counter",
            "minos_waste_seconds_total 1.5",
            "minos_idle_seconds_total 9",
            r#"minos_job_affinity_ratio{job_id="3",pid="70",name="a\"} 1\\nb\\"} 0.75"#,
        ] {
            assert!(text.lines().any(|it| it == line), "{line}\n{text}");
        }
    }

    #[test]
    fn older_daemons_idle_time_is_not_called_waste() {
        let mut status = status();
        status.totals.lost_s = None;
        let text = render(Some(&status), true);
        assert!(
            !text.contains("waste") && !text.contains("waited"),
            "{text}"
        );
        assert!(text.contains(r#"kind="lib",uid="0",runs_as="library""#));
    }

    #[test]
    fn manual_lists_every_family() {
        let sample = include_str!("../../../protocol/tests/fixtures/status-v1-waits.json");
        let mut status: Status = serde_json::from_str(sample).unwrap();
        status.jobs[0].usage.affinity_percent = Some(0.0);
        let text = render(Some(&status), true);
        let manual = include_str!("../../../docs/monitoring.md");
        for line in text.lines().filter(|line| line.starts_with("# TYPE")) {
            let name = line.split(' ').nth(2).unwrap();
            assert!(manual.contains(&format!("`{name}`")), "{name}");
        }
    }
}
