//! Jobs in the order in which people see them: each command, and under it its processes.

use std::collections::HashMap;

use minos_host::text::printable;
use minos_protocol::status::{JobStatus, Kind, Process};

/// A job, a process that is none, or a count of processes that are left out.
#[derive(Default)]
pub struct Row {
    pub pid: Option<i32>,
    /// Indented, and safe to print.
    pub name: String,
    pub kind: &'static str,
    pub threads: Option<u64>,
    pub job: Option<Holding>,
}

/// What a job asks for and has. For a command, what all of its jobs do.
pub struct Holding {
    /// The job's place in the list that the rows were made from.
    pub at: usize,
    pub is_member: bool,
    pub demand: u64,
    pub cpus: Vec<u32>,
}

/// Jobs keep their order, except that those of a command follow its first supervisor. Each
/// supervisor shows at most `most_processes` that are not jobs.
pub fn rows(jobs: &[&JobStatus], most_processes: usize) -> Vec<Row> {
    let command = |at: usize| Some((jobs[at].user, jobs[at].command?));
    let mut commands = HashMap::<_, Vec<usize>>::new();
    for at in 0..jobs.len() {
        if let Some(command) = command(at) {
            commands.entry(command).or_default().push(at);
        }
    }
    let first_supervisor = |members: &[usize]| {
        let supervisors = members.iter().copied().filter(|&at| jobs[at].supervised);
        supervisors.min_by_key(|&at| jobs[at].id)
    };
    let heads = commands
        .iter()
        .filter_map(|(key, members)| Some((*key, first_supervisor(members)?)));
    let heads: HashMap<_, _> = heads.collect();
    let mut list = List {
        jobs,
        most_processes,
        rows: Vec::new(),
    };
    for at in 0..jobs.len() {
        match command(at).and_then(|key| Some((*heads.get(&key)?, &commands[&key]))) {
            Some((head, members)) if head == at => list.add_command(head, members),
            Some(_) => {}
            None => list.add_command(at, &[at]),
        }
    }
    list.rows
}

struct List<'a> {
    jobs: &'a [&'a JobStatus],
    most_processes: usize,
    rows: Vec<Row>,
}

impl List<'_> {
    /// `members` has `head` in it.
    fn add_command(&mut self, head: usize, members: &[usize]) {
        let jobs = self.jobs;
        let others = members.iter().copied().filter(|&at| at != head);
        let (nested, linked): (Vec<_>, Vec<_>) = others.partition(|&at| jobs[at].supervised);
        let pids = |&at: &usize| jobs[at].processes.iter().map(move |it| (it.pid, at));
        let supervisors: HashMap<_, _> = nested.iter().flat_map(pids).collect();
        let mut under = HashMap::<_, Vec<usize>>::new();
        for at in linked {
            let supervisor = supervisors.get(&jobs[at].pid).unwrap_or(&head);
            under.entry(*supervisor).or_default().push(at);
        }
        let under = |supervisor| under.get(&supervisor).map_or(&[][..], Vec::as_slice);

        self.add_job(head, members, &jobs[head].name, 0);
        self.add_processes(jobs[head], under(head), 1);
        for at in nested {
            self.add_job(at, &[at], &jobs[at].name, 1);
            self.add_processes(jobs[at], under(at), 2);
        }
    }

    fn add_job(&mut self, at: usize, parts: &[usize], name: &str, depth: usize) {
        let parts = || parts.iter().map(|&at| self.jobs[at]);
        let threads = |job: &JobStatus| u64::from(job.threads.unwrap_or(job.demand));
        self.rows.push(Row {
            pid: Some(self.jobs[at].pid),
            name: indented(name, depth),
            kind: words(self.jobs[at].kind()),
            threads: Some(parts().map(threads).sum()),
            job: Some(Holding {
                at,
                is_member: depth > 0,
                demand: parts().map(|it| u64::from(it.demand)).sum(),
                cpus: parts().flat_map(|it| it.cores.iter().copied()).collect(),
            }),
        });
    }

    /// `linked` are those that are jobs.
    fn add_processes(&mut self, supervisor: &JobStatus, linked: &[usize], depth: usize) {
        let (jobs, listed) = (self.jobs, &supervisor.processes);
        for &at in linked {
            // As a job it has the name of its command.
            let process = listed.iter().find(|it| it.pid == jobs[at].pid);
            let name = process.map_or(&jobs[at].name, |it| &it.name);
            self.add_job(at, &[at], name, depth);
        }
        let has_row = |process: &Process| {
            let is_supervisors = supervisor.name.starts_with(&process.name)
                && (process.pid == supervisor.pid || supervisor.process_count == Some(1));
            is_supervisors || linked.iter().any(|&at| jobs[at].pid == process.pid)
        };
        // The busiest come first.
        let mut plain = Vec::from_iter(listed.iter().filter(|it| !has_row(it)));
        let unlisted =
            (supervisor.process_count.unwrap_or(0) as usize).saturating_sub(listed.len());
        let left_out = unlisted + plain.len().saturating_sub(self.most_processes);
        plain.truncate(self.most_processes);
        plain.sort_unstable_by_key(|it| it.pid);
        self.rows.extend(plain.iter().map(|process| Row {
            pid: Some(process.pid),
            name: indented(&process.name, depth),
            kind: match process.takes_turns {
                true => words(Kind::Turns),
                false => "process",
            },
            threads: Some(process.threads.into()),
            job: None,
        }));
        self.rows.extend((left_out > 0).then(|| Row {
            name: indented(&format!("{left_out} more"), depth),
            ..Row::default()
        }));
    }
}

fn indented(name: &str, depth: usize) -> String {
    "  ".repeat(depth) + &printable(name)
}

/// At most 11 columns.
fn words(kind: Kind) -> &'static str {
    match kind {
        Kind::Command => "command",
        Kind::Build => "build",
        Kind::Turns => "takes turns",
        Kind::OpenMp => "OpenMP team",
        Kind::Library => "libminos",
        Kind::Other => "job",
    }
}
