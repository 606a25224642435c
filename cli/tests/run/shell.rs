//! `eval "$(minos shell)"`, in scripts and in bash and zsh on a terminal.

use std::fs;
use std::process::Command;

use minos_host::Pid;
use minos_host::process::State;
use minos_protocol::status::JobStatus;
use nix::sys::signal::Signal;

use crate::autostart::Newcomer;
use crate::job::{Job, children, is_confined, is_free, overseers, send, state, wait_for_end};
use crate::machine::{MINOS, Machine, output};
use crate::terminal::{CTRL_C, CTRL_D, CTRL_Z, assert_status, terminal};
use crate::{compiled, roles, skip_for_lack_of, wait_until};

fn line() -> String {
    format!("eval \"$({MINOS} shell --name login)\"")
}

/// A shell that reads its input, once it is managed.
fn managed(machine: &Machine, first: &str) -> Job {
    let shell = Job::start(&mut machine.plain(&["sh"]));
    shell.type_in(&format!("{first}\n{}; echo managed\n", line()));
    shell.expect("managed");
    shell
}

#[track_caller]
fn wait_for_login(machine: &Machine, what: &str, is_so: impl Fn(&JobStatus) -> bool) {
    let is_it = |it: &JobStatus| it.name == "login" && it.supervised && is_so(it);
    wait_until(what, || machine.jobs().iter().any(is_it));
}

/// The words that start a role.
fn role(name: &str) -> String {
    let mut command = Command::new("env");
    let words = roles::play(&mut command, name).get_args();
    Vec::from_iter(words.map(|it| it.to_str().unwrap())).join(" ")
}

/// Each with the line in its start-up file.
fn interactive_shells(machine: &Machine) -> Vec<Job> {
    let file = machine.folder().join(".zshrc");
    let quiet = "PS1=; [ -z \"$ZSH_VERSION\" ] || unsetopt zle prompt_sp prompt_cr";
    fs::write(&file, format!("{quiet}\n{}\n", line())).unwrap();
    let bash = [
        "env",
        "HISTFILE=/dev/null",
        "bash",
        "--noediting",
        "--rcfile",
        file.to_str().unwrap(),
        "-i",
    ];
    let mut shells = vec![terminal(machine, &bash)];
    match Command::new("zsh").arg("--version").output() {
        Ok(_) => shells.push(terminal(machine, &["env", "ZDOTDIR=.", "zsh", "-d", "-i"])),
        Err(_) => skip_for_lack_of("zsh"),
    }
    for shell in &shells {
        shell.type_in("echo; echo started\n");
        shell.expect("started");
    }
    shells
}

#[test]
fn job_control_works_in_bash_and_zsh() {
    let machine = Machine::new();
    for shell in interactive_shells(&machine) {
        let cat = shell.launch("sh -c 'echo $$; exec cat'");
        assert_eq!(shell.ask("typed"), "typed");
        overseers(cat);
        shell.type_in(CTRL_Z);
        wait_until("it stops", || state(cat) == State::Stopped);
        assert_status(&shell, 148);
        shell.type_in("fg\n");
        wait_until("it resumes", || state(cat) != State::Stopped);
        shell.type_in("again\n");
        shell.expect("again");
        shell.type_in(CTRL_C);
        wait_for_end(&[cat]);
        assert_status(&shell, 130);
        // Neither the supervisor nor its guardian is the shell's to wait for.
        shell.type_in("wait\n");
        assert_status(&shell, 0);
    }
}

#[test]
fn what_bash_and_zsh_start_wants_cores_unless_it_is_stopped() {
    let machine = Machine::new();
    let wants = |cores| machine.jobs().iter().any(|it| it.demand == cores);
    for shell in interactive_shells(&machine) {
        let spinner = shell.launch(&format!("{} 3", compiled::plain("spin")));
        let overseers = overseers(spinner);
        wait_until("its threads are demand", || wants(3));
        shell.type_in(CTRL_Z);
        wait_until("they are not", || {
            machine.jobs().iter().all(|it| it.demand == 0)
        });
        shell.type_in("bg\n");
        wait_until("they are again", || wants(3));
        shell.type_in("kill %1; wait; echo; echo ended\n");
        shell.expect("ended");
        shell.type_in(CTRL_D);
        wait_for_end(&overseers);
    }
    wait_until("no job is left", || machine.jobs().is_empty());
}

#[test]
fn script_starts_the_daemon_and_its_teams_fold() {
    let host = Newcomer::new();
    let team = compiled::openmp("shapes");
    let script = format!("set -eu; {}; {team} split_by_maximum; exit 3", line());
    for shell in ["sh", "bash"] {
        let job = Job::start(&mut host.command(&[shell, "-c", &script]));
        wait_until("the team is part of the script's command", || {
            let jobs = host.status().unwrap_or_default().jobs;
            matches!(&jobs[..], [one, other] if one.command == other.command && one.supervised != other.supervised)
        });
        assert_eq!(job.finish().0.code(), Some(3));
        wait_until("its job ends", || !host.has_job("login"));
    }
}

#[test]
fn what_it_starts_is_confined_and_what_it_started_before_is_not() {
    let Some(machine) = Machine::real() else {
        return;
    };
    let spin = compiled::plain("spin");
    let shell = Job::start(&mut machine.plain(&["sh"]));
    let before = shell.launch(&format!("{spin} 2 &"));
    assert_eq!(shell.ask(&format!("{}; echo managed", line())), "managed");
    wait_for_login(&machine, "it wants nothing", |it| {
        it.demand == 0 && it.usage.elapsed_s > 0.2
    });
    let (after, _rival) = (shell.launch(&format!("{spin} 2 &")), machine.hungry("", 2));
    wait_until("it is confined", || is_confined(after));
    assert!(is_free(before) && is_free(shell.pid()));
}

#[test]
fn job_lasts_while_something_that_the_shell_started_does() {
    let machine = Machine::new();
    let mut shell = managed(&machine, "");
    let survivor = shell.launch(&format!("{} 2 &", compiled::plain("spin")));
    let overseers = overseers(survivor);
    shell.close();
    let age = machine.jobs().first().map_or(0.0, |it| it.usage.elapsed_s);
    wait_for_login(&machine, "it goes on", |it| {
        it.demand == 2 && it.usage.elapsed_s > age + 0.5
    });
    send(survivor, Signal::SIGKILL);
    wait_for_end(&overseers);
}

#[test]
fn second_line_and_a_nested_shell_change_nothing() {
    let machine = Machine::new();
    let shell = managed(&machine, "");
    let show = "echo $MINOS_RUN $LD_PRELOAD";
    let before = shell.ask(show);
    assert!(before.contains("libminos-run"), "{before}");
    assert_eq!(shell.ask(&format!("{}; {show}", line())), before);
    assert_eq!(shell.ask(&format!("sh -c '{}; {show}'", line())), before);
}

#[test]
fn shell_is_found_through_a_subshell_and_a_function() {
    let machine = Machine::new();
    let spin = compiled::plain("spin");
    let script =
        format!("m() {{ {MINOS} \"$@\"; true; }}; source <(m shell --name login); {spin} 3; true");
    let _job = Job::start(&mut machine.plain(&["bash", "-c", &script]));
    wait_for_login(&machine, "its threads are demand", |it| it.demand == 3);
}

#[test]
fn run_and_a_linked_program_are_jobs_of_their_own() {
    let machine = Machine::new();
    let shell = managed(&machine, "");
    shell.launch(&format!(
        "{MINOS} run --name own {} 3 &",
        compiled::plain("spin")
    ));
    let words = role("linked");
    shell.type_in(&format!("sleep 1000 | MINOS_NAME=linked {words} &\n"));
    wait_until("there are three, and the shell's wants nothing", || {
        let jobs = machine.jobs();
        let find = |name| jobs.iter().find(|it| it.name == name);
        let all = find("login").zip(find("own")).zip(find("linked"));
        all.is_some_and(|((login, own), linked)| {
            (login.demand, own.demand, linked.command) == (0, 3, None)
                && linked.demand > 0
                && own.command != login.command
        })
    });
}

#[test]
fn run_is_no_part_of_the_shells_job_even_with_another_preload() {
    let machine = Machine::new();
    let shell = managed(&machine, "");
    let spin = compiled::plain("spin");
    shell.launch(&format!(
        "LD_PRELOAD=libm.so.6 {MINOS} run --name own {spin} 3 &"
    ));
    wait_until("it is a job", || {
        machine
            .jobs()
            .iter()
            .any(|it| it.name == "own" && it.demand == 3)
    });
    shell.launch(&format!("{spin} 1 &"));
    wait_for_login(&machine, "it wants a core for the other alone", |it| {
        it.demand == 1
    });
    let audit = shell.ask(&format!(
        "MINOS_OPENMP=0 {MINOS} run sh -c 'echo \"[$LD_AUDIT]\"'"
    ));
    assert_eq!(audit, "[]");
}

#[test]
fn linked_program_that_was_confined_before_it_joins_may_have_every_cpu() {
    let Some(machine) = Machine::real() else {
        return;
    };
    let (shell, rival) = (managed(&machine, ""), machine.hungry("", 2));
    let busy = shell.launch(&format!("{} 2 &", compiled::plain("spin")));
    let words = role("linked_late");
    let linked = shell.launch(&format!("sh -c 'echo $$; exec {words}'"));
    wait_until("it is confined", || is_confined(linked));
    shell.type_in("go\n");
    machine.wait_for_linked(linked, "it has joined", |_| true);
    send(busy, Signal::SIGKILL);
    drop(rival);
    machine.wait_for_linked(linked, "it has both", |it| it.cores.len() == 2);
}

#[test]
fn experiment_is_no_part_of_the_shells_job() {
    let machine = Machine::new();
    let shell = managed(&machine, "export MINOS_RESULTS=.");
    let mix = shell.launch(&format!(
        "{MINOS} mix --policy linux --scale 1000 >/dev/null 2>&1 & echo $!"
    ));
    let environment = |job: &Pid| fs::read_to_string(format!("/proc/{job}/environ")).ok();
    let is_job = |job: &Pid| {
        fs::read_to_string(format!("/proc/{job}/cmdline"))
            .is_ok_and(|it| it.contains("internal-job"))
    };
    let mut found = None;
    wait_until("it has started a job", || {
        found = children(mix)
            .iter()
            .find(|it| is_job(it))
            .and_then(environment);
        found.as_ref().is_some_and(|it| !it.is_empty())
    });
    for name in ["MINOS_RUN", "LD_PRELOAD", "LD_AUDIT", "KMP_BLOCKTIME"] {
        assert!(!found.as_ref().unwrap().contains(name), "{found:?}");
    }
    send(mix, Signal::SIGTERM);
    wait_for_end(&[mix]);
}

#[test]
fn without_eval_it_says_how_to_use_it() {
    let machine = Machine::new();
    let script = format!("{MINOS} shell 2>&1 >/dev/null; echo $?");
    let said = output(&mut machine.plain(&["sh", "-c", &script]));
    assert!(said.ends_with("eval \"$(minos shell)\"\n1"), "{said}");
    assert_eq!(machine.jobs(), []);
}
