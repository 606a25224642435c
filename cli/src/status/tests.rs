use minos_protocol::status::{CoreStatus, Kind, Process, Usage};

use super::*;

fn process(pid: i32, name: &str, threads: u32) -> Process {
    Process {
        pid,
        name: name.into(),
        threads,
        takes_turns: false,
    }
}

/// A shell with an OpenMP program, a nested run and a plain process, and a job that is older than
/// some of those.
pub fn busy_shell() -> Vec<JobStatus> {
    let job = |id, pid, name: &str, kind, threads: u32, cores: &[u32]| JobStatus {
        id,
        pid,
        name: name.into(),
        supervised: matches!(kind, Kind::Command | Kind::Build),
        command: (kind != Kind::Library).then_some(7),
        kind: Some(kind),
        threads: Some(threads),
        demand: threads.min(6),
        cores: cores.into(),
        usage: Usage {
            elapsed_s: 4.0,
            work_s: 4.0,
            waste_s: 4.0,
            average_allocation: 2.0,
            lost_s: Some(1.0),
            waited_s: Some(2.5),
            most_threads: Some(8),
            ..Usage::default()
        },
        ..JobStatus::default()
    };
    let mut jobs = vec![
        job(1, 100, "bash", Kind::Command, 1, &[0]),
        job(2, 200, "matrix", Kind::Library, 2, &[1]),
        job(3, 101, "bash", Kind::OpenMp, 8, &[2, 3]),
        job(4, 103, "make", Kind::Build, 1, &[4]),
        job(5, 105, "make", Kind::OpenMp, 2, &[5]),
    ];
    let shell = [(101, "solver", 2), (102, "x\x1bz", 1), (100, "bash", 0)];
    let build = [(105, "check", 1), (104, "cc1", 1), (103, "make", 0)];
    for (at, listed, count) in [(0, shell, 3), (3, build, 40)] {
        jobs[at].processes = listed.map(|it| process(it.0, it.1, it.2)).into();
        jobs[at].process_count = Some(count);
    }
    jobs
}

fn job_table(jobs: Vec<JobStatus>) -> Vec<String> {
    let lines = render(&Status {
        jobs,
        ..Status::default()
    });
    let table = lines.into_iter().skip(4);
    table.take_while(|it| !it.is_empty()).collect()
}

#[test]
fn command_has_its_processes_under_it_and_the_sum_of_their_cores() {
    let table = job_table(busy_shell()).join("\n");
    let expected = r"
PID  NAME         KIND         THREADS  CORES  PEAK  MEAN  WAITED   WASTE
100  bash         command           12      5     8  1.25  2.500s  1.000s
101    solver     OpenMP team        8      2     8  1.25  2.500s  1.000s
102    x\u{1b}z   process            1
103    make       build              1      1     8  1.25  2.500s  1.000s
105      check    OpenMP team        2      1     8  1.25  2.500s  1.000s
104      cc1      process            1
         37 more
200  matrix       libminos           2      1     8  1.25  2.500s  1.000s";
    assert!(table == expected[1..], "\n{table}");
}

#[test]
fn many_processes_are_cut_to_the_busiest() {
    let mut job = busy_shell().remove(0);
    job.processes = Vec::from_iter((1..=32).rev().map(|pid| process(pid, "cc1", 1)));
    job.process_count = Some(500);
    let table = job_table(vec![job]);
    assert_eq!(table.len(), 3 + MOST_PROCESSES);
    assert!(table[2].starts_with("23 "), "{table:#?}");
    assert_eq!(table.last().unwrap().trim(), "490 more");
}

#[test]
fn team_that_has_outlived_its_supervisor_stands_alone() {
    let table = job_table(vec![busy_shell().remove(2)]);
    assert!(table[1].starts_with("101  bash  OpenMP team"), "{table:#?}");
}

#[test]
fn what_an_older_daemon_does_not_measure_is_unavailable() {
    let sample = include_str!("../../../protocol/tests/fixtures/status-v1.json");
    let status: Status = serde_json::from_str(sample).unwrap();
    let table = job_table(status.jobs);
    let cells = Vec::from_iter(table[1].split_whitespace()).join(" ");
    assert_eq!(cells, "7 a libminos 2 1 n/a 0.50 n/a n/a");
}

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
            lost_s: Some(8e8),
            waited_s: Some(99.9),
            most_threads: Some(4096),
            average_allocation: 1024.0,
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
    assert!(joined.contains(&cpu_list(job.cores.into_iter())));
}
