//! Minos's OpenMP runtime takes libgomp's place, wherever that changes no result.
#![cfg(all(
    target_env = "gnu",
    any(target_arch = "x86_64", target_arch = "aarch64")
))]

use std::fs;
use std::os::unix::fs::{MetadataExt, PermissionsExt, symlink};
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::compiled;
use crate::job::Job;
use crate::machine::{MINOS, Machine, output};

const REPLACED: &str = "1000 minos=1 own=0";
const KEPT: &str = "1000 minos=0 own=1";

fn shared(name: &str, source: &str, flags: &[&str]) -> String {
    let flags = [&["-shared", "-fPIC", "-Wl,--no-as-needed"], flags].concat();
    compiled::build(
        &format!("{name}.so"),
        &format!("substitution/{source}"),
        &flags,
    )
}

fn team() -> String {
    shared("team", "team", &["-fopenmp"])
}

fn openacc() -> String {
    shared("openacc", "openacc", &["-fopenacc", "-foffload=disable"])
}

/// The program of `steps.c`, which needs the libraries in `flags` at its start.
fn program(name: &str, flags: &[&str]) -> String {
    let flags = [&["-Wl,--no-as-needed", "-ldl"], flags].concat();
    compiled::build(name, "substitution/steps", &flags)
}

fn host() -> String {
    program("steps", &[])
}

fn linked() -> String {
    program("steps-team", &[&team(), "-lgomp"])
}

fn libgomp() -> String {
    compiled::library("libgomp.so.1", "libgomp1").unwrap()
}

fn command(machine: &Machine, program: &str, steps: &str) -> Command {
    machine.run(
        "",
        &Vec::from_iter([program].into_iter().chain(steps.split(' '))),
    )
}

#[track_caller]
fn run(program: &str, steps: &str) -> String {
    output(&mut command(&Machine::new(), program, steps))
}

/// `team.c` with a renamed copy of libgomp, as a Python wheel has. Returns both paths.
fn wheel(machine: &Machine, letter: char) -> [String; 2] {
    let (original, renamed) = (b"libgomp.so.1", format!("libgomp-{letter}.so"));
    let [library, runtime] = [format!("wheel-{letter}.so"), renamed.clone()]
        .map(|name| machine.folder().join(name).to_str().unwrap().to_owned());
    for (from, to) in [(team(), &library), (libgomp(), &runtime)] {
        let mut bytes = fs::read(from).unwrap();
        let at = bytes.windows(original.len()).position(|it| it == original);
        bytes[at.unwrap()..][..original.len()].copy_from_slice(renamed.as_bytes());
        fs::write(to, bytes).unwrap();
    }
    [library, runtime]
}

#[track_caller]
fn run_with_wheels(machine: &Machine, steps: &str) -> String {
    output(command(machine, &host(), steps).env("LD_LIBRARY_PATH", machine.folder()))
}

/// The copies that have been made of the runtime.
fn copies(machine: &Machine) -> Vec<PathBuf> {
    let entries = fs::read_dir(machine.folder().join("minos")).unwrap();
    let paths = entries.map(|it| it.unwrap().path());
    let is_copy = |it: &PathBuf| it.to_str().unwrap().contains(".libgomp");
    paths.filter(is_copy).collect()
}

fn has_tool(name: &str) -> bool {
    let is_there = Command::new(name).arg("--version").output().is_ok();
    if !is_there {
        crate::skip_for_lack_of(name);
    }
    is_there
}

#[test]
fn linked_program_gets_the_runtime() {
    assert_eq!(run(&linked(), "call:count"), REPLACED);
}

#[test]
fn loaded_library_gets_the_runtime() {
    assert_eq!(
        run(&host(), &format!("open:{} call:count", team())),
        REPLACED
    );
}

#[test]
fn libgomp_is_one_runtime_under_all_its_names() {
    let machine = Machine::new();
    let alias = machine.folder().join("libgomp.so");
    symlink(libgomp(), &alias).unwrap();
    let (path, team) = (libgomp(), team());
    let steps = format!("open:{path} open:./libgomp.so open:libgomp.so open:{team} call:count");
    assert_eq!(run_with_wheels(&machine, &steps), REPLACED);
}

#[test]
fn each_wheel_keeps_settings_of_its_own() {
    let machine = Machine::new();
    let [[a, _], [b, _]] = ['a', 'b'].map(|it| wheel(&machine, it));
    let steps = format!("open:{a} call:narrow open:{b} call:size open:{a} call:size");
    assert_eq!(run_with_wheels(&machine, &steps), "2 4 2 minos=2 own=0");
}

#[test]
fn two_files_with_one_soname_stay_two_runtimes() {
    let machine = Machine::new();
    fs::copy(libgomp(), machine.folder().join("libgomp-other.so")).unwrap();
    let mut command = command(&machine, &linked(), "call:count open:./libgomp-other.so");
    assert_eq!(output(&mut command), "1000 minos=2 own=0");
}

#[test]
fn runtime_that_was_opened_by_path_is_found_by_its_soname() {
    let machine = Machine::new();
    let [library, runtime] = wheel(&machine, 'a');
    let steps = format!("open:{runtime} open:{library} call:count");
    assert_eq!(output(&mut command(&machine, &host(), &steps)), REPLACED);
}

#[test]
fn threadpoolctl_finds_and_steers_each_copy() {
    let machine = Machine::new();
    let [[a, _], [b, _]] = ['a', 'b'].map(|it| wheel(&machine, it));
    let sizes = format!("open:{a} call:size open:{b} call:size");
    let steps = format!("open:{a} open:{b} steer:2 {sizes} steer:3 {sizes}");
    assert_eq!(
        run_with_wheels(&machine, &steps),
        "2 2 2 2 3 3 minos=2 own=0"
    );
}

#[test]
fn plugin_that_needs_llvms_runtime_and_then_libgomp_counts_right() {
    let Some(llvm) = compiled::library("libomp.so.5", "libomp-dev") else {
        return;
    };
    let plugin = shared("two-runtimes", "plugin", &[&llvm, &team()]);
    for mode in ["lazy", "open"] {
        let printed = run(&host(), &format!("{mode}:{plugin} call:plugin call:plugin"));
        assert_eq!(printed, format!("1000 {REPLACED}"));
    }
}

#[test]
fn llvms_runtime_under_libgomps_name_is_left_alone() {
    let Some(llvm) = compiled::library("libomp.so.5", "libomp-dev") else {
        return;
    };
    let machine = Machine::new();
    symlink(llvm, machine.folder().join("libgomp.so.1")).unwrap();
    let printed = run_with_wheels(&machine, &format!("open:{} call:count", team()));
    assert_eq!(printed, "1000 minos=0 own=0");
}

#[test]
fn plugin_of_libgomps_is_left_alone() {
    let soname = "-Wl,-soname,libgomp-plugin-test.so";
    let plugin = shared("libgomp-plugin-test", "plugin", &[soname, &team()]);
    let printed = run(&host(), &format!("open:{plugin} call:plugin"));
    assert_eq!(printed, "1000 minos=1 own=1");
}

#[test]
fn library_that_needs_more_than_the_runtime_has_keeps_libgomp() {
    let old_lock = shared("old-lock", "old_lock", &["-fopenmp"]);
    for library in [openacc(), old_lock] {
        let steps = format!("open:{library} open:{} call:count", team());
        assert_eq!(run(&host(), &steps), KEPT);
    }
}

#[test]
fn program_keeps_libgomp_for_a_library_deep_in_its_tree() {
    let middle = shared("middle", "plugin", &[&team(), &openacc()]);
    let program = program("steps-deep", &["-lgomp", &middle]);
    let printed = run(&program, "name call:accelerated call:count");
    assert_eq!(printed, format!("steps-deep 100 {KEPT}"));
}

#[test]
fn openacc_that_is_loaded_late_works_and_shares_the_runtime() {
    let steps = format!(
        "call:narrow open:{} call:accelerated call:most_threads",
        openacc()
    );
    assert_eq!(run(&linked(), &steps), "2 100 2 minos=1 own=1");
}

#[test]
fn bound_threads_and_the_switch_keep_libgomp() {
    let machine = Machine::new();
    let cpu = minos_host::affinity::allowed().unwrap().to_string();
    for (name, value, expected) in [
        ("OMP_PROC_BIND", "true", KEPT),
        ("OMP_PROC_BIND", "FALSE", REPLACED),
        ("OMP_PLACES", "threads", KEPT),
        ("GOMP_CPU_AFFINITY", &cpu, KEPT),
        ("MINOS_OPENMP", "0", KEPT),
    ] {
        let mut at_start = command(&machine, &linked(), "call:count");
        assert_eq!(output(at_start.env(name, value)), expected, "{name}");
        let steps = format!("set:{name}={value} open:{} call:count", team());
        let mut later = command(&machine, &host(), &steps);
        assert_eq!(output(&mut later), expected, "{name}, set by the program");
    }
}

#[test]
fn sanitized_program_keeps_libgomp() {
    if compiled::library("libasan.so", "libasan8").is_none() {
        return;
    }
    for (name, linkage) in [("steps-asan", "-pie"), ("steps-asan-in", "-static-libasan")] {
        let program = program(name, &["-fsanitize=address", linkage, &team()]);
        assert_eq!(run(&program, "call:count"), KEPT, "{name}");
    }
}

#[test]
fn program_under_a_debugger_or_valgrind_keeps_libgomp() {
    let (machine, program) = (Machine::new(), linked());
    for tool in ["gdb -nx -batch -ex run --args", "valgrind -q --tool=none"] {
        let words = Vec::from_iter(tool.split(' ').chain([program.as_str(), "call:count"]));
        if has_tool(words[0]) {
            let output = machine.run("", &words).output().unwrap();
            let printed = String::from_utf8_lossy(&output.stdout);
            assert!(printed.contains(KEPT), "{output:?}");
        }
    }
}

#[test]
fn program_with_another_libc_keeps_libgomp() {
    let machine = Machine::new();
    let libc = compiled::library("libc.so.6", "libc6").unwrap();
    let folder = machine.folder().join("other");
    fs::create_dir(&folder).unwrap();
    fs::copy(libc, folder.join("libc.so.6")).unwrap();
    let words = ["env", "LD_LIBRARY_PATH=other", &linked(), "call:count"];
    assert_eq!(output(&mut machine.run("", &words)), KEPT);
}

#[test]
fn process_that_outlives_its_job_keeps_libgomp() {
    let machine = Machine::new();
    let mut job = machine.start("", &["sh", "-c", "env; echo end; read _"]);
    let lines = std::iter::repeat_with(|| job.line());
    let environment = Vec::from_iter(lines.take_while(|it| it != "end"));
    let run = || {
        let mut command = machine.plain(&[&linked(), "call:count"]);
        output(command.envs(environment.iter().filter_map(|it| it.split_once('='))))
    };
    assert_eq!(run(), REPLACED);
    let overseers = crate::job::overseers(job.pid());
    job.close();
    crate::job::wait_for_end(&overseers);
    assert_eq!(run(), KEPT);
}

#[test]
fn library_in_a_namespace_of_its_own_keeps_libgomp() {
    assert_eq!(run(&host(), &format!("apart:{}", team())), "minos=0 own=1");
}

#[test]
fn program_keeps_libgomp_if_no_copy_can_be_written() {
    let machine = Machine::new();
    let words = ["sh", "-c", "ulimit -f 1; exec $0 call:count", &linked()];
    assert_eq!(output(&mut machine.run("", &words)), KEPT);
    assert_eq!(copies(&machine), [] as [PathBuf; 0]);
}

#[test]
fn program_keeps_libgomp_if_the_cache_is_removed_under_it() {
    let machine = Machine::new();
    let steps = format!("wait open:{} call:count", team());
    let job = Job::start(&mut command(&machine, &host(), &steps));
    job.expect("waiting");
    fs::remove_dir_all(machine.folder().join("minos")).unwrap();
    assert_eq!(job.ask(""), KEPT);
}

#[test]
fn copy_is_made_once_and_again_if_it_is_damaged() {
    let machine = Machine::new();
    let script = "for _ in 1 2 3 4; do $0 call:count & done; wait";
    let run = || {
        let printed = output(&mut machine.run("", &["sh", "-c", script, &linked()]));
        assert_eq!(printed, [REPLACED; 4].join("\n"));
        let [copy] = copies(&machine).try_into().unwrap();
        (copy.metadata().unwrap().ino(), copy)
    };
    let first = run();
    assert_eq!(run(), first);
    fs::write(&first.1, &fs::read(&first.1).unwrap()[..5000]).unwrap();
    assert_eq!(
        output(&mut command(&machine, &linked(), "call:count")),
        REPLACED
    );
}

fn with_big_thread_locals() -> String {
    let library = shared("thread-locals", "thread_locals", &[]);
    program("steps-big", &[&team(), "-lgomp", &library])
}

#[test]
fn library_with_big_static_thread_locals_still_loads() {
    let printed = run(&with_big_thread_locals(), "name call:touch call:count");
    assert_eq!(printed, format!("steps-big 1 {REPLACED}"));
}

#[test]
fn script_keeps_its_name_and_arguments_when_its_interpreter_is_restarted() {
    let machine = Machine::new();
    let interpreter = machine.folder().join("interpreter");
    symlink(with_big_thread_locals(), interpreter).unwrap();
    // A child writes it: a descriptor here could leak into another test's fork, and block `exec`.
    let write = ["sh", "-c", "echo '#!./interpreter name' >script"];
    output(&mut machine.plain(&write));
    let script = machine.folder().join("script");
    fs::set_permissions(script, fs::Permissions::from_mode(0o755)).unwrap();
    let printed = output(&mut command(&machine, "./script", "call:count"));
    assert_eq!(printed, format!("script {REPLACED}"));
}

#[test]
fn restart_leaves_the_users_tunables_as_they_were() {
    let machine = Machine::new();
    let library = shared("thread-locals", "thread_locals", &[]);
    let (preload, own) = (format!("LD_PRELOAD={library}"), "glibc.malloc.perturb=1");
    let mut command = machine.run("", &["env", &preload, "env"]);
    let printed = output(command.env("GLIBC_TUNABLES", own));
    let tunables = printed
        .lines()
        .filter_map(|it| it.strip_prefix("GLIBC_TUNABLES="));
    assert_eq!(Vec::from_iter(tunables), [own]);
}

#[test]
fn users_auditor_comes_first_and_a_nested_run_adds_no_second_one() {
    let machine = Machine::new();
    let own = shared("auditor", "auditor", &[]);
    let mut command = machine.run("", &[MINOS, "run", "--", "printenv", "LD_AUDIT"]);
    let printed = output(command.env("LD_AUDIT", &own));
    let [first, second] = Vec::from_iter(printed.split(':')).try_into().unwrap();
    assert_eq!(first, own);
    assert!(Path::new(second).starts_with(machine.folder()), "{printed}");
    let mut command = self::command(&machine, &with_big_thread_locals(), "call:count");
    assert_eq!(output(command.env("LD_AUDIT", &own)), REPLACED);
}

#[test]
fn switch_leaves_the_auditor_out() {
    let machine = Machine::new();
    let mut command = machine.run("", &["sh", "-c", "echo ${LD_AUDIT-unset}"]);
    assert_eq!(output(command.env("MINOS_OPENMP", "0")), "unset");
}
