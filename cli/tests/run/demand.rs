//! The whole tree is one job, which asks for as many cores as it has runnable threads.

use minosd::Cpus;
use nix::sys::signal::Signal;

use crate::compiled;
use crate::job::{Job, send};
use crate::machine::Machine;
use crate::roles::play;

#[track_caller]
fn assert_demand_becomes(machine: &Machine, job: &Job, cores: usize) {
    machine.wait_for(job, &format!("it wants and has {cores}"), |it| {
        it.demand as usize == cores && it.cores.len() >= cores
    });
}

fn names(machine: &Machine) -> Vec<String> {
    machine.jobs().into_iter().map(|it| it.name).collect()
}

#[test]
fn demand_follows_threads_and_children() {
    let (machine, spin) = (Machine::with(Cpus::Virtual(8)), compiled::plain("spin"));
    let shell = machine.start("", &["sh"]);
    let first = shell.launch(&format!("{spin} 1 &"));
    assert_demand_becomes(&machine, &shell, 1);
    send(first, Signal::SIGUSR1);
    shell.line();
    assert_demand_becomes(&machine, &shell, 2);
    let second = shell.launch(&format!("sh -c 'env -i {spin} 3; :' 2>/dev/null &"));
    assert_demand_becomes(&machine, &shell, 5);
    send(first, Signal::SIGSTOP);
    assert_demand_becomes(&machine, &shell, 3);
    send(second, Signal::SIGKILL);
    assert_demand_becomes(&machine, &shell, 0);
}

#[test]
fn orphan_is_part_of_the_job() {
    let machine = Machine::new();
    let shell = machine.start("", &["sh"]);
    shell.launch(&format!("({} 3 &)", compiled::plain("spin")));
    assert_demand_becomes(&machine, &shell, 3);
}

#[test]
fn linked_descendant_is_not_a_second_job() {
    let machine = Machine::new();
    let mut command = machine.run("--name outer", &["sh", "-c", "\"$@\"; :", "sh"]);
    let job = Job::start(play(&mut command, "linked"));
    job.expect("at work");
    assert_demand_becomes(&machine, &job, 4);
    assert_eq!(names(&machine), ["outer"]);
    assert!(job.finish().0.success());
}
