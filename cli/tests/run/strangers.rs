//! What Minos loads into a process never stops it, nor shows in it.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use nix::unistd::geteuid;

use crate::compiled;
use crate::machine::{Machine, output};

/// `words` print the same and no warning, whether they are the command or a shell starts them.
#[track_caller]
fn assert_starts_silently(machine: &Machine, words: &[&str]) {
    let expected = output(&mut machine.plain(words));
    assert_eq!(output(&mut machine.run("", words)), expected);
    let in_shell = [&["sh", "-c", "\"$@\"; :", "sh"], words].concat();
    assert_eq!(output(&mut machine.run("", &in_shell)), expected);
}

/// The path of the preload library, as it is on disk.
fn preload(machine: &Machine) -> String {
    output(&mut machine.run("", &["printenv", "LD_PRELOAD"])).replace("/${PLATFORM}", "")
}

#[test]
fn program_on_musl_starts_silently_even_if_it_finds_the_library() {
    let Some(program) = compiled::by("musl-gcc", "musl-tools", "counter", &[]) else {
        return;
    };
    let machine = Machine::new();
    assert_starts_silently(&machine, &[&program]);
    let by_path = format!("LD_PRELOAD={}", preload(&machine));
    assert_eq!(
        output(&mut machine.run("", &["env", &by_path, &program])),
        output(&mut machine.plain(&[&program]))
    );
}

#[test]
fn library_needs_no_version_of_glibc_and_takes_no_hook_that_has_one_owner() {
    let machine = Machine::new();
    let library = preload(&machine);
    let shown = output(Command::new("readelf").args(["--wide", "--dyn-syms", "-d", &library]));
    assert!(shown.contains("sched_getaffinity"), "{shown}");
    for part in ["VERNEED", "NEEDED", "isoc23", "asan", "ompt", "sigaction"] {
        assert!(!shown.contains(part), "{part} in {shown}");
    }
}

#[test]
#[cfg(target_arch = "x86_64")]
fn program_of_another_word_size_starts_silently() {
    if let Some(program) = compiled::by("gcc", "gcc-multilib", "counter", &["-m32"]) {
        assert_starts_silently(&Machine::new(), &[&program]);
    }
}

#[test]
fn program_that_cannot_reach_the_libraries_starts_silently() {
    let machine = Machine::new();
    if geteuid().is_root() {
        let nobody = [
            "setpriv",
            "--reuid=65534",
            "--regid=65534",
            "--clear-groups",
        ];
        assert_starts_silently(&machine, &[&nobody[..], &["id", "-u"]].concat());
    }
    let script = "mv minos away && exec printenv LD_PRELOAD";
    let own = compiled::library("libm.so.6", "libc6-dev").unwrap();
    let mut command = machine.run("", &["sh", "-c", script]);
    assert_eq!(output(command.env("LD_PRELOAD", &own)), own);
}

#[test]
fn script_with_no_interpreter_line_still_runs() {
    let machine = Machine::new();
    let script = machine.folder().join("script");
    fs::write(&script, "echo \"$@\"").unwrap();
    fs::set_permissions(&script, fs::Permissions::from_mode(0o755)).unwrap();
    // A copy, which no other test's fork can have open for writing.
    output(&mut machine.plain(&["cp", "script", "copy"]));
    assert_starts_silently(&machine, &["env", "./copy", "a", "", "b"]);
}

#[test]
fn valgrind_finds_no_fault_of_ours() {
    match Command::new("valgrind").arg("--version").output() {
        Ok(_) => assert_starts_silently(&Machine::new(), &["valgrind", "-q", "echo", "clean"]),
        Err(_) => crate::skip_for_lack_of("valgrind"),
    }
}

/// glibc 2.17 crashes if an auditor declines, and any before 2.35 runs slowly with one.
#[test]
fn program_on_an_old_loader_is_started_again_without_the_audit_library() {
    let machine = Machine::new();
    let audit = output(&mut machine.run("", &["printenv", "LD_AUDIT"]));
    let words = [&compiled::plain("old_loader"), &*audit, "two words"];
    assert_eq!(
        output(&mut machine.run("", &words)),
        "restarted with two words"
    );
}

#[test]
fn sanitizer_gives_the_verdict_that_it_gives_alone() {
    if compiled::library("libasan.so", "libasan8").is_none() {
        return;
    }
    let machine = Machine::new();
    for options in ["-DDEFAULT_OPTIONS", "-DOWN_OPTIONS"] {
        let flags = ["-fsanitize=address", "-fopenmp", options];
        let program = compiled::build(&format!("checked{options}"), "checked", &flags);
        assert_starts_silently(&machine, &[&program]);
        let leaks = |mut command: Command| command.output().unwrap().status.code();
        let alone = leaks(machine.plain(&[&program, "leak"]));
        assert_ne!(alone, Some(0));
        for setting in ["1", "0"] {
            let mut command = machine.run("", &[&program, "leak"]);
            command.env("MINOS_OPENMP", setting);
            assert_eq!(leaks(command), alone);
        }
    }
}
