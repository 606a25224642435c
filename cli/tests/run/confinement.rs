//! On real CPUs, a job that is short of cores keeps to its own, and cannot tell.

use minos_host::{CpuSet, Pid, Tid, affinity};
use nix::sys::signal::Signal;

use crate::job::{Job, is_confined, is_free, masks, overseers, send, wait_for_end};
use crate::machine::{MINOS, Machine, output};
use crate::{compiled, wait_until};

/// A shell whose job is confined to one of two CPUs, because a rival has the other.
pub struct Squeezed {
    pub shell: Job,
    /// The shell's child, with two runnable threads.
    pub spinner: Pid,
    pub rival: Job,
    pub machine: Machine,
}

impl Squeezed {
    pub fn new(options: &str) -> Option<Self> {
        Some(Self::on(Machine::real()?, options, ""))
    }

    pub fn on(machine: Machine, options: &str, spin_arguments: &str) -> Self {
        let rival = machine.hungry("", 2);
        let shell = machine.start(options, &["sh"]);
        let spinner = shell.launch(&format!("{} 2 {spin_arguments} &", compiled::plain("spin")));
        // With `--stats`, the shell is the job's child.
        let parent = shell.launch("echo $$");
        wait_until("it is confined", || {
            is_confined(spinner) && is_confined(parent)
        });
        Self {
            shell,
            spinner,
            rival,
            machine,
        }
    }

    /// Ends the shell, but not its children, and waits until Minos has done with them.
    pub fn end(&mut self) {
        let overseers = overseers(self.spinner);
        self.shell.close();
        wait_for_end(&overseers);
    }
}

#[test]
fn job_keeps_to_its_grant_until_the_rival_ends() {
    let Some(it) = Squeezed::new("") else { return };
    send(it.spinner, Signal::SIGUSR1);
    it.shell.line();
    let spin = compiled::plain("spin");
    let child = it.shell.launch(&format!("{spin} 1 &"));
    let orphan = it.shell.launch(&format!("({spin} 1 &)"));
    let all = [it.shell.pid(), it.spinner, child, orphan];
    it.machine
        .wait_for(&it.shell, "all are on the granted CPU", |job| {
            let is_granted =
                |mask: &CpuSet| mask.iter().map(|cpu| cpu.0).eq(job.cores.iter().copied());
            job.cores.len() == 1 && all.into_iter().flat_map(masks).all(|it| is_granted(&it))
        });
    drop(it.rival);
    wait_until("all have both CPUs", || {
        all.into_iter().flat_map(masks).all(|it| it.len() >= 2)
    });
}

#[test]
fn program_that_starts_confined_sizes_its_team_as_it_would_have() {
    let Some(it) = Squeezed::new("") else { return };
    let programs = [Some(compiled::openmp("shapes")), compiled::llvm()];
    for program in programs.into_iter().flatten() {
        let line = format!("env -u OMP_NUM_THREADS {program} team_size </dev/null");
        let expected = output(&mut it.machine.plain(&["sh", "-c", &line]));
        assert_ne!(expected, "1");
        wait_until("it is confined", || is_confined(it.shell.pid()));
        assert_eq!(it.shell.ask(&line), expected, "{program}");
    }
}

#[test]
fn program_without_the_library_starts_with_every_cpu() {
    let Some(it) = Squeezed::new("") else { return };
    let (starter, counter) = (compiled::plain("starter"), compiled::plain("counter"));
    let expected = output(&mut it.machine.plain(&[&counter]));
    for way in ["execl", "vfork", "posix_spawn", "system", "popen"] {
        let line = format!("{starter} {way} {counter}");
        assert_eq!(it.shell.ask(&line), expected, "{way}");
    }
}

#[test]
fn static_and_go_programs_keep_every_cpu_that_the_command_may_use() {
    let Some(machine) = Machine::real() else {
        return;
    };
    let _rival = machine.hungry("", 2);
    for flag in ["-static", "-DGO"] {
        let counter = compiled::build(&format!("counter{flag}"), "counter", &[flag]);
        let expected = output(&mut machine.plain(&[&counter]));
        let spin = compiled::plain("spin");
        let line = format!("{spin} 1 & exec {counter} busy");
        let job = machine.start("", &["sh", "-c", &line]);
        let mut first = [job.line(), job.line()].into_iter();
        let guest = Pid(first.find(|it| *it != expected).unwrap().parse().unwrap());
        wait_until("its child is confined", || is_confined(guest));
        assert_eq!(job.ask(""), expected, "{flag}");

        let limited = machine.start("--max-cores 1", &[&counter, "busy"]);
        wait_until("it keeps to its limit", || is_confined(limited.pid()));
    }
}

#[test]
fn process_under_taskset_stays_there_and_is_told_so() {
    let Some(mut it) = Squeezed::new("") else {
        return;
    };
    let spin = compiled::plain("spin");
    // One of them is the very mask that the job is confined to.
    let pinned = Vec::from_iter(affinity::allowed().unwrap().iter().take(2).map(|cpu| {
        let taskset = format!("taskset -c {} sh -c", cpu.0);
        let grandchild = "'sh -c \"env -u OMP_NUM_THREADS nproc; :\"; :'";
        assert_eq!(it.shell.ask(&format!("{taskset} {grandchild}")), "1");
        (cpu, it.shell.launch(&format!("{taskset} '{spin} 1; :' &")))
    }));
    it.end();
    assert!(is_free(it.spinner));
    for (cpu, process) in pinned {
        assert_eq!(masks(process), vec![CpuSet::single(cpu); 2]);
    }
}

#[test]
fn thread_that_pins_itself_stays_there_and_the_others_are_freed() {
    for cpu in affinity::allowed().unwrap().iter().take(2) {
        let Some(machine) = Machine::real() else {
            return;
        };
        let mut it = Squeezed::on(machine, "", &cpu.0.to_string());
        send(it.spinner, Signal::SIGUSR1);
        let pinned = Tid(it.shell.id().0);
        it.end();
        assert_eq!(affinity::get(pinned).unwrap(), CpuSet::single(cpu));
        let allowed = affinity::allowed().unwrap();
        let free = masks(it.spinner).into_iter().filter(|it| *it == allowed);
        assert_eq!(free.count(), 3);
    }
}

#[test]
fn team_keeps_the_places_that_the_user_gave_it() {
    let Some(mut it) = Squeezed::new("") else {
        return;
    };
    let places = Vec::from_iter(
        affinity::allowed()
            .unwrap()
            .iter()
            .take(2)
            .map(CpuSet::single),
    );
    let settings = format!(
        "OMP_NUM_THREADS=2 OMP_PLACES={{{}}},{{{}}}",
        places[0], places[1]
    );
    let program = format!("{} one_region >/dev/null", compiled::openmp("shapes"));
    let team = it
        .shell
        .launch(&format!("sleep 1000 | {settings} {program} & echo $!"));
    wait_until("its threads are in place", || masks(team) == places);
    it.end();
    assert_eq!(masks(team), places);
}

#[test]
fn job_under_taskset_gets_only_those_cpus() {
    let Some(machine) = Machine::real() else {
        return;
    };
    let cpu = affinity::allowed().unwrap().iter().nth(1).unwrap();
    let (minos, spin) = (MINOS, compiled::plain("spin"));
    let words = [
        "taskset",
        "-c",
        &cpu.0.to_string(),
        minos,
        "run",
        &spin,
        "2",
    ];
    let job = Job::start(&mut machine.plain(&words));
    job.line();
    machine.wait_for(&job, "it has its CPU", |it| it.cores == [cpu.0]);
    assert_eq!(masks(job.pid()), vec![CpuSet::single(cpu); 3]);
}

#[test]
fn max_cores_confines_the_command_and_is_what_it_is_told() {
    let Some(machine) = Machine::real() else {
        return;
    };
    let shell = machine.start("--max-cores 1", &["env", "-u", "OMP_NUM_THREADS", "sh"]);
    assert_eq!(shell.ask("nproc"), "1");
    if let Some(program) = compiled::llvm() {
        assert_eq!(shell.ask(&format!("{program} size </dev/null")), "1");
    }
    let spinner = shell.launch(&format!("{} 2 &", compiled::plain("spin")));
    wait_until("it is confined", || is_confined(spinner));
    assert_eq!(shell.ask("nproc"), "1");
}
