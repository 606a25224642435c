//! Teams that cannot fold take turns, and elastic ones follow their cores.

use std::time::{Duration, Instant};

use nix::sys::signal::Signal;

use crate::compiled::{self, openmp};
use crate::job::{Job, is_asleep, send};
use crate::machine::Machine;
use crate::wait_until;

/// Of two copies, each in turn has every core and works, while the other has none and sleeps.
#[track_caller]
fn assert_take_turns(options: &str, words: &[&str]) {
    let machine = Machine::new();
    let jobs = [(); 2].map(|()| machine.start(options, words));
    let holds = |job: &Job, cores| {
        machine
            .status(job)
            .is_some_and(|it| it.rigid && it.demand == 4 && it.cores.len() == cores)
    };
    for turn in 0..4 {
        let (running, waiting) = (&jobs[turn % 2], &jobs[1 - turn % 2]);
        wait_until("it is the other's turn", || {
            holds(running, 4) && holds(waiting, 0) && is_asleep(waiting.pid())
        });
        running.backlog();
        running.line();
    }
    for job in jobs {
        assert!(job.finish().0.success());
    }
}

#[test]
fn spinning_teams_take_turns_between_regions() {
    assert_take_turns("", &[&openmp("shapes"), "noticed_own_handler"]);
}

#[test]
fn spinning_teams_take_turns_within_one_long_region() {
    assert_take_turns("", &[&openmp("shapes"), "one_region"]);
}

#[test]
fn teams_that_keep_libgomp_take_turns() {
    let program = openmp("shapes");
    assert_take_turns("", &["env", "MINOS_OPENMP=0", &program, "one_region"]);
}

#[test]
fn teams_of_the_llvm_runtime_take_turns() {
    if let Some(program) = compiled::llvm() {
        assert_take_turns("", &[&program]);
    }
}

#[test]
fn openblas_pools_take_turns() {
    if let Some(program) = compiled::openblas("pthread") {
        assert_take_turns("", &[&program]);
    }
}

#[test]
fn stopped_team_leaves_its_cores_to_the_other_and_resumes() {
    let machine = Machine::new();
    let (stopped, other) = (machine.team(""), machine.team(""));
    send(stopped.pid(), Signal::SIGSTOP);
    machine.wait_for(&stopped, "it wants nothing", |it| it.demand == 0);
    machine.wait_for(&other, "the other has every core", |it| it.cores.len() == 4);
    send(stopped.pid(), Signal::SIGCONT);
    machine.wait_for(&stopped, "it has a turn", |it| it.cores.len() == 4);
    assert!(stopped.finish().0.success());
}

/// `words` print the size of their teams.
#[track_caller]
fn assert_shrinks_and_grows(words: &[&str]) {
    let machine = Machine::new();
    let job = machine.start("--elastic", words);
    job.expect("4");
    let rival = machine.hungry("", 4);
    job.expect("2");
    drop(rival);
    job.backlog();
    job.expect("4");
}

#[test]
fn elastic_team_shrinks_to_its_cores_and_grows_again() {
    assert_shrinks_and_grows(&[&openmp("shapes"), "team_size"]);
}

#[test]
fn elastic_teams_shrink_at_every_entry_point_that_compilers_call() {
    assert_shrinks_and_grows(&[&openmp("entries"), "largest"]);
}

#[test]
fn elastic_team_that_takes_turns_grows_at_most_ten_times_a_second() {
    let machine = Machine::new();
    let rival = machine.hungry("", 4);
    let start = Instant::now();
    let job = machine.start("--elastic", &[&openmp("shapes"), "noticed_team_size"]);
    machine.wait_for(&job, "the supervisor has its team", |it| {
        it.demand == 4 && machine.linked(job.pid()).is_none()
    });
    job.backlog();
    job.expect("2");
    for _ in 0..12 {
        send(rival.pid(), Signal::SIGSTOP);
        machine.wait_for(&job, "it has every core", |it| it.cores.len() == 4);
        send(rival.pid(), Signal::SIGCONT);
        machine.wait_for(&job, "it has fewer", |it| it.cores.len() < 4);
    }
    let sizes = job.finish().1;
    let growths = sizes.windows(2).filter(|pair| pair[0] < pair[1]).count();
    let spells = start.elapsed().div_duration_f64(Duration::from_millis(100));
    assert!(
        growths as f64 <= spells + 1.0,
        "{growths} in {spells:.1} tenths of a second"
    );
}
