//! What `--stats` and `minos status` say that Minos did for a job.

use std::fs::{self, File};

use minos_protocol::status::Kind;

use crate::compiled::openmp;
use crate::job::Job;
use crate::linked::{launch_team, wait_until_folded};
use crate::machine::{MINOS, Machine, output};
use crate::wait_until;

/// Runs `words` with `--stats`, ends their input after `meanwhile`, and gives the line.
fn stats(machine: &Machine, options: &str, words: &[&str], meanwhile: impl FnOnce(&Job)) -> String {
    let log = machine.folder().join("stats");
    let mut command = machine.run(&format!("--stats {options}"), words);
    let job = Job::start(command.stderr(File::create(&log).unwrap()));
    meanwhile(&job);
    assert!(job.finish().0.success());
    fs::read_to_string(log).unwrap()
}

/// The cells of each line, with an indented name as `>name`.
fn table(machine: &Machine) -> Vec<String> {
    let text = output(&mut machine.plain(&[MINOS, "status"]));
    let mut lines = text.lines().skip_while(|it| !it.starts_with("PID"));
    let names = lines.next().unwrap().find("NAME").unwrap();
    let cells = |line: &str| {
        let (pid, rest) = line.split_at(names);
        let mark = if rest.starts_with(' ') { ">" } else { "" };
        let rest = Vec::from_iter(rest.split_whitespace()).join(" ");
        format!("{} {mark}{rest}", pid.trim())
    };
    lines.take_while(|it| !it.is_empty()).map(cells).collect()
}

#[test]
fn command_that_sleeps_wastes_nothing() {
    let machine = Machine::new();
    let script = "until [ -e rest ]; do :; done; read line || :";
    let line = stats(&machine, "", &["sh", "-c", script], |job| {
        machine.wait_for(job, "it has a core", |it| !it.cores.is_empty());
        fs::write(machine.folder().join("rest"), "").unwrap();
        machine.wait_for(job, "its core has been idle", |it| it.usage.waste_s > 0.2);
        // The process that waits to print the line is not the command's.
        machine.wait_for(job, "it has one process", |it| it.process_count == Some(1));
    });
    assert!(line.contains(", waste 0.000s, "), "{line}");
    assert!(line.contains("; a plain command"), "{line}");
}

#[test]
fn linked_job_that_sleeps_wastes_nothing() {
    let machine = Machine::new();
    let runtime = minos::Builder::new().socket(&machine.socket).build();
    let runtime = runtime.unwrap();
    wait_until("it has had a core", || {
        runtime.run(|| ());
        machine.jobs().iter().any(|it| !it.cores.is_empty())
    });
    wait_until("that is idle", || machine.jobs()[0].usage.waste_s > 0.2);
    let line = machine.jobs()[0].to_string();
    assert!(line.contains(", waste 0.000s, "), "{line}");
    assert!(line.contains("; a program linked to libminos"), "{line}");
}

#[test]
fn stats_tell_of_a_team_that_has_ended() {
    let machine = Machine::new();
    let _rival = machine.hungry("", 4);
    // It has more threads than the machine has cores, so its demand does not tell its size.
    let words = ["env", "OMP_NUM_THREADS=6", &openmp("shapes"), "any_team"];
    let line = stats(&machine, "--name solver", &words, |job| {
        machine.wait_for(job, "its team has waited", |it| {
            let has_run = it.usage.teams.iter().any(|it| it.average_cores.is_some());
            has_run && it.usage.waited_s > Some(0.2)
        });
    });
    assert!(line.starts_with("minos: solver: measured "), "{line}");
    let team = "; an OpenMP team of 6 threads folded onto ";
    assert!(line.contains(team), "{line}");
    let waited = line.split_once("; waited ").unwrap().1.split_once('s');
    assert!(waited.unwrap().0.parse::<f64>().unwrap() >= 0.2, "{line}");
}

#[test]
fn team_that_spins_is_said_to_take_turns() {
    let machine = Machine::new();
    let job = machine.team("");
    wait_until("the table says so", || {
        table(&machine)
            .iter()
            .any(|it| it.contains(" takes turns 4 4 "))
    });
    let line = machine.status(&job).unwrap().to_string();
    assert!(line.contains(" threads that took turns "), "{line}");
}

#[test]
fn command_with_the_jobserver_is_a_build() {
    let machine = Machine::new();
    let line = stats(&machine, "--jobserver", &["cat"], |job| {
        machine.wait_for(job, "it is a build", |it| it.kind() == Kind::Build);
    });
    assert!(line.contains("; a build"), "{line}");
}

#[test]
fn shells_processes_show_under_it_until_they_end() {
    let machine = Machine::new();
    let (_rival, shell) = (machine.hungry("", 4), machine.start("", &["sh"]));
    let team = launch_team(&shell, "");
    wait_until_folded(&machine, team);
    let odd = shell.launch("cp \"$(command -v sh)\" 'a\x1bb'; sleep 1000 | ./a?b & echo $!");
    let nested = format!("{MINOS} run --name inner sleep 1000 & echo $!");
    shell.launch(&nested);
    let rows = [
        format!("{odd} >a\\u{{1b}}b process 0"),
        " >inner command 0 ".into(),
        format!("{team} >shapes"),
        " OpenMP team 4 ".into(),
    ];
    let has_row = |row: &String| table(&machine).iter().any(|it| it.contains(row));
    for row in &rows {
        wait_until(&format!("there is `{row}`"), || has_row(row));
    }
    shell.type_in(&format!("kill {odd}\n"));
    wait_until("the process has gone", || !has_row(&rows[0]));
}
