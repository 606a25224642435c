//! `minos profile -- COMMAND`, and `minos simulate` with what it saves.

use std::fs;
use std::io::{BufRead, BufReader};
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::LazyLock;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;

use crate::{Sandbox, assert_documented, fail, items, json, succeed};

const MANUAL: &str = concat!(
    include_str!("../../../docs/recording.md"),
    include_str!("../../../docs/mix.md"),
    include_str!("../../../docs/monitoring.md")
);
const FIXTURE: &str = include_str!("../../../lab/tests/fixtures/command-v1.json");

static SHAPES: LazyLock<String> = LazyLock::new(|| {
    let path = format!("{}/shapes", env!("CARGO_TARGET_TMPDIR"));
    let draft = format!("{path}.{}", std::process::id());
    let source = concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/tests/commands/recording/shapes.c"
    );
    succeed(Command::new("gcc").args(["-O1", "-fopenmp", source, "-o", &draft]));
    fs::rename(draft, &path).unwrap();
    path
});

impl Sandbox {
    /// As `minos`, in the folder of results.
    fn among_results(&self, args: &str) -> Command {
        let mut command = self.minos(args);
        command.current_dir(self.results());
        command.env("XDG_CACHE_HOME", env!("CARGO_TARGET_TMPDIR"));
        command
    }

    fn recorder(&self, script: &str) -> Command {
        let mut command = self.among_results("profile --cpus 8 --output it.json --json -- sh -c");
        command.arg(script).env("SHAPES", &*SHAPES);
        command.env("MINOS", env!("CARGO_BIN_EXE_minos"));
        command
    }

    /// What it prints, and what it saves.
    fn record(&self, script: &str) -> (Value, Value) {
        let (printed, _) = succeed(&mut self.recorder(script));
        let saved = fs::read_to_string(self.results().join("it.json")).unwrap();
        [printed, saved]
            .map(|it| serde_json::from_str(&it).unwrap())
            .into()
    }

    fn with_fixture() -> Self {
        let sandbox = Self::new();
        fs::write(sandbox.results().join("a.json"), FIXTURE).unwrap();
        sandbox
    }
}

/// The work of the threads over their time on eight cores, in the phase that has the most.
fn parallelism(saved: &Value) -> f64 {
    let times = |phase: &Value| {
        let threads = items(&phase["threads_ns"]).iter();
        Vec::from_iter(threads.map(|it| it.as_u64().unwrap()))
    };
    let phases = items(&saved["phases"]).iter().map(times);
    let threads = phases.max_by_key(|it| it.iter().sum::<u64>()).unwrap();
    (threads.iter().sum::<u64>() as f64 / *threads.iter().max().unwrap() as f64).min(8.0)
}

#[test]
fn openmp_constructs_have_their_parallelism_however_few_the_cores() {
    for (shape, expected) in [
        ("barriers", 8.0),
        ("chunks", 8.0),
        ("tree", 8.0),
        ("halves", 2.0),
        ("critical", 2.0),
        ("nested", 2.0),
        ("taskwait", 2.0),
        ("depend", 2.0),
    ] {
        let (_, saved) = Sandbox::new().record(&format!("$SHAPES {shape}"));
        let found = parallelism(&saved);
        assert!((0.6..1.4).contains(&(found / expected)), "{shape}: {found}");
    }
}

#[test]
fn each_barrier_ends_a_phase_and_the_output_stays_out_of_the_json() {
    let sandbox = Sandbox::new();
    let (_, said) = succeed(sandbox.recorder("$SHAPES").env("OMP_PROC_BIND", "true"));
    assert!(said.contains("8 processors"), "{said}");
    let (printed, saved) = sandbox.record("$SHAPES barriers");
    let phases = items(&saved["phases"]).iter();
    let widths = Vec::from_iter(phases.map(|it| items(&it["threads_ns"]).len()));
    assert_eq!(widths, [8, 8, 8, 8, 0]);
    assert_eq!(printed["results"][0]["app"], "sh");
    assert_documented(MANUAL, &printed);
    assert!(sandbox.is_empty());
}

#[test]
fn every_process_of_a_script_is_recorded_once() {
    let script = "$SHAPES fork; $SHAPES chunks & $MINOS run -- $SHAPES halves; wait";
    let (_, saved) = Sandbox::new().record(script);
    assert_eq!(saved["seen"]["openmp_processes"], 4);
    let work_s = saved["seen"]["openmp_s"].as_f64().unwrap();
    assert!((0.3..0.48).contains(&work_s), "{work_s}");
}

#[test]
fn countless_regions_are_folded() {
    let (printed, saved) = Sandbox::new().record("$SHAPES many");
    let barriers = items(&saved["phases"]).len() as u64 * saved["repeat"].as_u64().unwrap();
    assert!((30_000..33_000).contains(&barriers), "{barriers}");
    assert!(printed["notes"].to_string().contains("averaged"));
}

#[test]
fn linked_program_shows_more_parallelism_than_the_host_need_have() {
    let (_, saved) = Sandbox::new().record("echo | $MINOS internal-job matrix --size 600");
    assert_eq!(saved["seen"]["linked_processes"], 1);
    assert!(parallelism(&saved) > 2.0, "{}", parallelism(&saved));
}

#[test]
fn what_was_not_seen_is_said() {
    let (printed, _) = Sandbox::new().record("true");
    assert_eq!(printed["results"][0]["average_demand"], 1.0);
    assert!(printed["notes"].to_string().contains("taken as serial"));
    let (printed, _) = Sandbox::new().record("$SHAPES thread");
    assert!(printed["notes"].to_string().contains("outside OpenMP"));
}

#[test]
fn command_that_fails_or_has_nowhere_to_be_saved_leaves_nothing() {
    let sandbox = Sandbox::new();
    for (args, cause) in [
        ("profile -- false", "exit status: 1"),
        ("profile -- no-such-program", "cannot run no-such-program"),
        ("profile --output no/it.json -- touch ran", "cannot save"),
        ("profile --output . -- touch ran", "not a regular file"),
        ("profile --symmetry -- true", "cannot be used with"),
        ("profile --output it.json", "required"),
        ("profile emacs", "put -- before it"),
    ] {
        let message = fail(&mut sandbox.among_results(args));
        assert!(message.contains(cause), "{message}");
    }
    assert_eq!(fs::read_dir(sandbox.results()).unwrap().count(), 0);
}

#[test]
fn interrupt_ends_the_command_and_saves_nothing() {
    let sandbox = Sandbox::new();
    let mut recorder = sandbox.recorder("sleep 1000 & echo $!; wait");
    let mut recorder = recorder.stderr(Stdio::piped()).spawn().unwrap();
    let mut command = String::new();
    let mut said = BufReader::new(recorder.stderr.take().unwrap());
    said.read_line(&mut command).unwrap();
    kill(Pid::from_raw(recorder.id() as i32), Signal::SIGTERM).unwrap();
    assert_eq!(
        recorder.wait().unwrap().signal(),
        Some(Signal::SIGTERM as i32)
    );
    assert!(!Path::new("/proc").join(command.trim()).exists());
    assert!(sandbox.is_empty() && !sandbox.results().join("it.json").exists());
}

#[test]
fn recordings_mix_with_applications_on_any_machine() {
    let sandbox = Sandbox::with_fixture();
    let args = "simulate a.json mva,a.json --copies 2 --topology 1x4x2 --steady --scale 0.001";
    let forecast = json(&mut sandbox.among_results(args));
    let jobs = items(&forecast["results"][5]["jobs"]).iter();
    let names = Vec::from_iter(jobs.map(|it| it["name"].as_str().unwrap()));
    assert_eq!(names, ["a", "mva", "a"].repeat(2));
    assert_eq!(forecast["cores"], 8);
    assert_documented(MANUAL, &forecast);
    let (text, _) = succeed(&mut sandbox.among_results(args));
    assert!(text.lines().all(|line| line.len() <= 80), "{text}");
    assert!(text.contains("a: It was recorded with --cpus 4"), "{text}");
}

#[test]
fn seeds_choose_the_variation() {
    let sandbox = Sandbox::with_fixture();
    let job = |flags: &str| {
        let args = format!("simulate a.json a.json --cpus 3 --policy dynamic {flags}");
        json(&mut sandbox.among_results(&args))["results"][0]["jobs"][0].clone()
    };
    assert_eq!(job("--seed 7"), job("--seed 7"));
    assert_ne!(job("--seed 7"), job("--seed 70"));
    assert!(job("--seeds 1")["response_ci95_s"].is_null());
    assert!(job("--seeds 2")["response_ci95_s"].is_f64());
}

#[test]
fn validation_shows_a_files_command_and_runs_it_only_when_told_to() {
    let sandbox = Sandbox::new();
    sandbox.record("echo $OMP_NUM_THREADS >>runs");
    let runs = || fs::read_to_string(sandbox.results().join("runs")).unwrap();
    let args = "simulate it.json mva --scale 0.001 --policy dynamic --validate";
    let message = fail(&mut sandbox.among_results(args));
    assert!(message.contains("sh -c 'echo $OMP_NUM"), "{message}");
    assert_eq!(runs(), "8\n");
    let forecast = json(sandbox.among_results(args).arg("--run-commands"));
    assert_eq!(runs(), "8\n".repeat(4));
    let jobs = items(&forecast["results"][0]["jobs"]);
    assert!(jobs.iter().all(|it| it["error_percent"].is_f64()));
}

#[test]
fn bad_files_and_mixes_are_named_and_their_text_stays_text() {
    let sandbox = Sandbox::with_fixture();
    let write = |name, text: &str| fs::write(sandbox.results().join(name), text).unwrap();
    write("cut.json", &FIXTURE[..50]);
    write(
        "new.json",
        &FIXTURE.replace("\"version\":1", "\"version\":2"),
    );
    write("odd.json", &FIXTURE.replace("input", "\\u001b[2J"));
    for (args, cause) in [
        ("simulate absent.json", "absent.json: cannot read"),
        ("profile cut.json", "cut short"),
        ("simulate new.json", "version 2"),
        ("simulate a.json all", "six mixes"),
        ("simulate a.json,emacs", "ends in .json"),
        ("simulate a.json a.json --copies 501", "fewer --copies"),
        ("simulate a.json --symmetry", "leave out --symmetry"),
        ("simulate a.json --validate --steady", "held steady"),
        ("simulate odd.json --validate", "[2J.dat"),
    ] {
        let message = fail(&mut sandbox.among_results(args));
        assert!(message.contains(cause), "{message}");
        assert!(!message.contains('\u{1b}'), "{message}");
    }
}
