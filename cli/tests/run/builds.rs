//! Real build tools run as many steps at once as the job has cores.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use minos_host::Pid;

use crate::job::{Job, children, is_asleep, overseers, sleeps};
use crate::machine::{Machine, output};
use crate::{compiled, wait_until};

/// A token takes the supervisor two wake-ups at most: one to ask for a core, and one to get it.
const WAKE_UPS: u64 = 6;

/// A build whose steps last until the test ends them.
struct Build {
    job: Job,
    /// Has a file for each step that is running.
    steps: PathBuf,
}

impl Build {
    fn start(machine: &Machine, command: &mut Command) -> Self {
        let steps = tempfile::tempdir_in(machine.folder()).unwrap().keep();
        let job = Job::start(command.env("STEPS", &steps));
        Self { job, steps }
    }

    fn running(&self) -> Vec<PathBuf> {
        let entries = fs::read_dir(&self.steps).unwrap();
        entries.map(|it| it.unwrap().path()).collect()
    }

    /// How many steps are running, once that is at least `steps`, the supervisor has had the chance
    /// to issue more tokens, and the tool has started all that it can.
    #[track_caller]
    fn settle(&self, steps: usize) -> usize {
        wait_until(&format!("{steps} steps run"), || {
            self.running().len() >= steps
        });
        // A build with a job count of its own does not wait for one.
        let [_, supervisor] = overseers(self.job.pid());
        let enough = sleeps(supervisor) + WAKE_UPS;
        wait_until("the supervisor has looked", || sleeps(supervisor) >= enough);
        let mut running = 0;
        wait_until("the build is at rest", || {
            running = self.running().len();
            running >= steps && awaited_steps(self.job.pid()) == Some(running)
        });
        running
    }

    fn end_running_steps(&self) {
        self.running()
            .iter()
            .for_each(|it| fs::remove_file(it).unwrap());
    }

    fn finish(self) {
        fs::rename(&self.steps, self.steps.with_extension("done")).unwrap();
        assert!(self.job.finish().0.success());
    }
}

/// The childless processes from `process` down. None if one of the others is awake.
fn awaited_steps(process: Pid) -> Option<usize> {
    let before = children(process);
    if before.is_empty() {
        return Some(1);
    }
    let is_waiting = is_asleep(process) && children(process) == before;
    is_waiting.then(|| before.into_iter().map(awaited_steps).sum())?
}

/// None, and the test is skipped, without make.
fn with_makefile() -> Option<Machine> {
    if Command::new("make").arg("--version").output().is_err() {
        crate::skip_for_lack_of("make");
        return None;
    }
    let machine = Machine::new();
    let targets = String::from_iter((0..60).map(|at| format!("step{at} ")));
    let rules = format!(
        "all: {targets}\n{targets}:\n\t@{}\n",
        compiled::plain("step")
    );
    fs::write(machine.folder().join("Makefile"), rules).unwrap();
    Some(machine)
}

#[test]
fn plain_make_stays_serial() {
    let Some(machine) = with_makefile() else {
        return;
    };
    for words in [&["make"][..], &["sh", "-c", "exec make"]] {
        let build = Build::start(&machine, &mut machine.run("", words));
        assert_eq!(build.settle(1), 1);
        build.finish();
    }
}

#[test]
fn script_may_hold_a_lock_around_a_build() {
    let Some(machine) = with_makefile() else {
        return;
    };
    fs::write(
        machine.folder().join("Makefile"),
        "all: a b\na b:\n\t@echo done",
    )
    .unwrap();
    let script = ["bash", "-c", "make 200>lock"];
    assert_eq!(
        output(&mut machine.run("--jobserver", &script)),
        "done\ndone"
    );
}

#[test]
fn build_gets_its_tokens_through_a_program_that_closes_descriptors() {
    let Some(machine) = with_makefile() else {
        return;
    };
    let script = ["bash", "-c", "exec make 2>warnings 937<&- 938>&-"];
    let build = Build::start(&machine, &mut machine.run("--jobserver", &script));
    assert_eq!(build.settle(4), 4);
    build.finish();
    let warnings = fs::read_to_string(machine.folder().join("warnings"));
    assert_eq!(warnings.unwrap(), "");
}

/// None, and the test is skipped, without a ninja that takes tokens.
fn with_ninja_file() -> Option<Machine> {
    let version = Command::new("ninja").arg("--version").output();
    let version = String::from_utf8(version.map_or(Vec::new(), |it| it.stdout)).unwrap();
    let numbers = version.split('.').take(2).map(|it| it.parse().unwrap_or(0));
    if Vec::from_iter(numbers) < vec![1, 13] {
        crate::skip_for_lack_of("ninja 1.13");
        return None;
    }
    let machine = with_makefile()?;
    let steps = String::from_iter((0..60).map(|at| format!("build step{at}: step\n")));
    let step = compiled::plain("step");
    let rules = format!(
        "rule step\n command = exec {step}\n{steps}\
         rule flags\n command = echo $$MAKEFLAGS >$out\nbuild flags: flags\n"
    );
    fs::write(machine.folder().join("build.ninja"), rules).unwrap();
    Some(machine)
}

#[test]
fn ninja_takes_tokens_and_its_steps_see_the_flags_that_it_was_given() {
    let Some(machine) = with_ninja_file() else {
        return;
    };
    let flags = machine.folder().join("flags");
    for (options, words, inherited) in [
        ("--max-cores 2", &["ninja"][..], ""),
        (
            "--max-cores 2 --jobserver",
            &["sh", "-c", "exec ninja"],
            "937,938",
        ),
    ] {
        let build = Build::start(&machine, &mut machine.run(options, words));
        assert_eq!(build.settle(2), 2);
        build.finish();
        let seen = fs::read_to_string(&flags).unwrap();
        assert_eq!(seen.trim().rsplit('=').next(), Some(inherited));
        fs::remove_file(&flags).unwrap();
    }
}

#[test]
fn make_runs_a_step_for_each_cpu_when_there_is_no_daemon() {
    let Some(mut machine) = with_makefile() else {
        return;
    };
    machine.daemon = None;
    let build = Build::start(&machine, &mut machine.run("--max-cores 8", &["make", "-j"]));
    let cpus = minos_host::affinity::allowed().unwrap().len().min(8);
    assert_eq!(build.settle(cpus), cpus);
    build.finish();
}

#[test]
fn make_grows_and_shrinks() {
    let Some(machine) = with_makefile() else {
        return;
    };
    let build = Build::start(&machine, &mut machine.run("", &["make", "-j"]));
    assert_eq!(build.settle(4), 4);
    let rival = machine.hungry("", 4);
    machine.wait_for(&build.job, "it has half", |it| it.cores.len() == 2);
    // Make may take a token again before the supervisor can.
    let mut times_at_two = 0;
    while times_at_two < 3 {
        fs::remove_file(&build.running()[0]).unwrap();
        times_at_two = if build.settle(2) == 2 {
            times_at_two + 1
        } else {
            0
        };
    }
    drop(rival);
    assert_eq!(build.settle(4), 4);
    build.finish();
}

/// Cargo keeps its tokens for as long as any crate is ready. So the workspace has a narrow waist.
fn start_cargo(machine: &Machine, config: &str) -> Build {
    let write = |path: &str, text: &str| {
        let path = machine.folder().join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
    };
    write(
        "Cargo.toml",
        "[workspace]\nresolver = '2'\nmembers = ['parts/*']\n",
    );
    let mut needs = String::new();
    for layer in ["abcd", "e", "fghij"] {
        for name in layer.chars() {
            let package = format!("[package]\nname = '{name}'\nedition = '2021'\n");
            write(
                &format!("parts/{name}/Cargo.toml"),
                &format!("{package}[dependencies]\n{needs}"),
            );
            write(&format!("parts/{name}/src/lib.rs"), "#![no_std]\n");
        }
        needs = layer
            .chars()
            .map(|it| format!("{it}.path = '../{it}'\n"))
            .collect();
    }
    write(".cargo/config.toml", config);
    let mut command = machine.run("", &[env!("CARGO"), "build", "--offline", "--quiet"]);
    command.env("RUSTC_WRAPPER", compiled::plain("step"));
    Build::start(machine, command.env("CARGO_TARGET_DIR", "target"))
}

#[test]
fn cargo_keeps_to_the_projects_job_count() {
    let machine = Machine::new();
    let build = start_cargo(&machine, "build.jobs = 1");
    assert_eq!(build.settle(1), 1);
    build.finish();
}

#[test]
fn cargo_grows_and_shrinks() {
    let machine = Machine::new();
    let build = start_cargo(&machine, "");
    assert_eq!(build.settle(4), 4);

    let rival = machine.hungry("", 4);
    build.end_running_steps();
    assert_eq!(build.settle(1), 1);
    machine.wait_for(&build.job, "it has given tokens back", |it| it.demand <= 2);
    machine.wait_for(&rival, "the rival has half", |it| it.cores.len() >= 2);
    build.end_running_steps();
    // Its restraint may have earned it the credit for a third core.
    assert!(build.settle(2) < 4);

    drop(rival);
    assert_eq!(build.settle(4), 4);
    build.finish();
}

#[test]
fn killed_build_takes_no_tokens_from_the_next() {
    let Some(machine) = with_makefile() else {
        return;
    };
    for _ in 0..2 {
        let build = Build::start(&machine, &mut machine.run("", &["make", "-j"]));
        assert_eq!(build.settle(4), 4);
        drop(build);
        wait_until("the job has gone", || machine.jobs().is_empty());
    }
}

#[test]
fn users_own_job_count_holds() {
    let Some(machine) = with_makefile() else {
        return;
    };
    let mut by_variable = machine.run("", &["make"]);
    by_variable.env("MAKEFLAGS", "-j6");
    for mut command in [machine.run("", &["make", "-j6"]), by_variable] {
        let build = Build::start(&machine, &mut command);
        assert_eq!(build.settle(6), 6);
    }
}

#[test]
fn max_cores_limits_a_build() {
    let Some(machine) = with_makefile() else {
        return;
    };
    let build = Build::start(&machine, &mut machine.run("--max-cores 2", &["make", "-j"]));
    assert_eq!(build.settle(2), 2);
    build.finish();
}

#[test]
fn jobserver_option_serves_a_build_within_a_script() {
    let Some(machine) = with_makefile() else {
        return;
    };
    let build = Build::start(&machine, &mut machine.run("--jobserver", &["sh"]));
    build.job.type_in("make\n");
    assert_eq!(build.settle(4), 4);
    build.finish();
}

#[test]
fn build_goes_on_at_full_width_without_the_daemon() {
    let Some(mut machine) = with_makefile() else {
        return;
    };
    let _rival = machine.hungry("", 4);
    let build = Build::start(&machine, &mut machine.run("", &["make", "-j"]));
    build.settle(2);
    machine.daemon = None;
    assert_eq!(build.settle(4), 4);
    build.finish();
}
