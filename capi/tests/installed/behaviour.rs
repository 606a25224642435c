//! Runs the cases in `programs/`, each in a process of its own.

use std::os::unix::process::ExitStatusExt;
use std::path::Path;

use minosd::Loopback;
use nix::sys::signal::Signal;

use crate::prefix::{Link, Prefix, cases, daemon, job, stdout};

fn pass_every_case(program: &Path, daemon: Option<&Loopback>) {
    for case in cases(program) {
        stdout(job(program, daemon).arg(case));
    }
}

#[test]
fn misuse_and_exhaustion_give_error_codes() {
    let prefix = Prefix::get();
    let [program] = prefix.build("tests/installed/programs/errors.c", [Link::Shared]);
    pass_every_case(&program, None);
    pass_every_case(&program, Some(&daemon(4)));
    // The fork lands somewhere else in the runtime's start each time.
    for _ in 0..100 {
        stdout(job(&program, None).arg("a_fork_child_starts_over_without_its_parents_threads"));
    }
}

#[test]
fn threads_loops_and_locks_work_from_c() {
    let prefix = Prefix::get();
    let links = [Link::Shared, Link::FullyStatic];
    for program in prefix.build("tests/installed/programs/threads.c", links) {
        pass_every_case(&program, None);
        pass_every_case(&program, Some(&daemon(4)));
    }
}

#[test]
fn threads_and_processes_end_as_they_would_without_minos() {
    let prefix = Prefix::get();
    let [program] = prefix.build("tests/installed/programs/endings.c", [Link::Shared]);
    pass_every_case(&program, None);
}

#[test]
fn each_thread_keeps_its_own_cpp_exceptions() {
    let prefix = Prefix::get();
    let links = [Link::Shared, Link::FullyStatic];
    for program in prefix.build("tests/installed/programs/exceptions.cpp", links) {
        pass_every_case(&program, None);
    }
}

#[test]
fn unwinding_out_of_a_callback_aborts_with_the_cause() {
    let prefix = Prefix::get();
    let links = [Link::Shared, Link::Archive];
    for program in prefix.build("tests/installed/programs/escapes.cpp", links) {
        for case in cases(&program) {
            let output = job(&program, None).arg(&case).output().unwrap();
            let stderr = String::from_utf8_lossy(&output.stderr);
            let signal = output.status.signal();
            assert_eq!(signal, Some(Signal::SIGABRT as i32), "{case}: {stderr}");
            assert!(stderr.contains("has left a callback"), "{case}: {stderr}");
        }
    }
}

#[test]
fn dlclose_leaves_the_library_and_a_plugin_that_embeds_it_loaded() {
    let prefix = Prefix::get();
    prefix.shell(
        r#"cc -Wall -Wextra -Werror $(pkg-config --cflags minos) \
               "$CAPI/tests/installed/programs/plugin_host.c" -ldl -o plugin_host
           cc -shared -u minos_spawn -o plugin.so \
               $(pkg-config --static --libs minos | sed s/-lminos/-l:libminos.a/)"#,
    );
    for library in ["lib/libminos.so.0", "plugin.so"] {
        stdout(job(&prefix.path("plugin_host"), None).arg(prefix.path(library)));
    }
}
