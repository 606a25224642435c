//! What the C library and the kernel keep for each thread, with the fast switch and without.

use std::path::Path;
use std::process::Command;

use crate::prefix::{Link, Prefix, cases, job, stdout};

const OWN_STATE: &str = "tests/installed/programs/own_state.c";
const CHOICE: &str = "tests/installed/programs/choice.c";

/// A job with `MINOS_FAST_SWITCH` set to `setting`, or else left to choose.
fn job_with(program: &Path, setting: Option<&str>) -> Command {
    let mut command = job(program, None);
    command.env_remove("MINOS_FAST_SWITCH");
    command.envs(setting.map(|value| ("MINOS_FAST_SWITCH", value)));
    command
}

fn keeps_own_state(name: &str, setting: &str) {
    let prefix = Prefix::get();
    for program in prefix.build_as(name, OWN_STATE, "-lm", [Link::Shared, Link::FullyStatic]) {
        for case in cases(&program) {
            stdout(job_with(&program, Some(setting)).arg(case));
        }
    }
}

#[test]
fn threads_keep_their_own_state_with_the_fast_switch() {
    keeps_own_state("fast", "1");
}

#[test]
fn threads_keep_their_own_state_with_the_plain_switch() {
    keeps_own_state("plain", "0");
}

#[test]
fn an_ordinary_program_gets_the_fast_switch_unless_it_declines() {
    let prefix = Prefix::get();
    let links = [Link::Shared, Link::Archive, Link::FullyStatic];
    for program in prefix.build(CHOICE, links) {
        let choice = |setting| stdout(&mut job_with(&program, setting));
        // Some machines have no fast switch.
        assert_eq!(choice(None), choice(Some("1")), "{program:?}");
        assert_eq!(choice(Some("0")), "plain\n", "{program:?}");
    }
}

#[test]
fn locks_that_need_a_kernel_threads_id_get_the_plain_switch() {
    let prefix = Prefix::get();
    for lock in ["ROBUST", "INHERITING", "SHARED_MUTEX", "SHARED_RWLOCK"] {
        // Each has its imports in another place.
        for (form, options) in ["", "-fno-pie -no-pie", "-fno-plt"].iter().enumerate() {
            let (name, options) = (format!("{lock}{form}"), format!("-D{lock} {options}"));
            let [program] = prefix.build_as(&name, CHOICE, &options, [Link::Shared]);
            assert_eq!(
                stdout(&mut job_with(&program, None)),
                "plain\n",
                "{options}"
            );
        }
        let [program] = prefix.build_as(lock, CHOICE, &format!("-D{lock}"), [Link::FullyStatic]);
        assert_eq!(stdout(&mut job_with(&program, None)), "plain\n", "{lock}");
    }
}

#[test]
fn address_sanitizer_gets_the_plain_switch_and_reports_only_real_faults() {
    let prefix = Prefix::get();
    let build = |name, source, options| {
        let options = format!("-fsanitize=address {options}");
        let [program] = prefix.build_as(name, source, &options, [Link::Shared]);
        program
    };
    let correct = build("sanitized", "tests/installed/programs/threads.c", "");
    for case in cases(&correct) {
        stdout(job_with(&correct, None).arg(case));
    }

    let faulty = build("faulty", CHOICE, "-DOVERRUN");
    let output = job_with(&faulty, None).output().unwrap();
    let stderr = String::from_utf8_lossy(&output.stderr);
    assert_eq!(output.stdout, b"plain\n", "{stderr}");
    assert!(stderr.contains("stack-buffer-overflow"), "{stderr}");
}
