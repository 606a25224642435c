//! What the user has set stays.

use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;

use crate::compiled::{self, openmp};
use crate::machine::{Machine, output};

#[test]
fn libgomp_keeps_its_own_spin_count() {
    let machine = Machine::new();
    // It keeps its own runtime.
    let program = compiled::build("shapes-static", "shapes", &["-fopenmp", "-static"]);
    let words = [&program, "any_team"];
    let [alone, managed] = [machine.plain(&words), machine.run("", &words)].map(|mut command| {
        let shown = command.env("OMP_DISPLAY_ENV", "verbose").output().unwrap();
        String::from_utf8(shown.stderr).unwrap()
    });
    assert!(alone.contains("GOMP_SPINCOUNT"), "{alone}");
    assert_eq!(managed, alone);
}

#[test]
fn long_spins_are_shortened_unless_the_user_has_chosen() {
    let machine = Machine::new();
    for (name, value, shown) in [
        ("UNRELATED", "", "5"),
        ("KMP_BLOCKTIME", "77", "77"),
        ("OMP_WAIT_POLICY", "active", ""),
    ] {
        let mut command = machine.run("", &["sh", "-c", "echo $KMP_BLOCKTIME"]);
        assert_eq!(output(command.env(name, value)), shown);
    }
}

#[test]
fn users_team_size_holds() {
    let machine = Machine::new();
    for (name, size) in [("OMP_NUM_THREADS", "7"), ("OMP_THREAD_LIMIT", "3")] {
        let mut command = machine.run("", &[&openmp("shapes"), "team_size"]);
        assert_eq!(output(command.env(name, size)), size);
    }
}

#[test]
fn users_preload_is_loaded_and_comes_first() {
    let machine = Machine::new();
    let own = compiled::library("libm.so.6", "libc6-dev").unwrap();
    let mut command = machine.run("", &["sh", "-c", "echo $LD_PRELOAD; cat /proc/$$/maps"]);
    let shown = output(command.env("LD_PRELOAD", &own));
    let (variable, maps) = shown.split_once('\n').unwrap();
    assert!(variable.starts_with(&format!("{own}:")), "{variable}");
    assert!(
        maps.contains("/libm.so") && maps.contains("/libminos-run"),
        "{maps}"
    );
}

#[test]
fn damaged_library_in_the_cache_is_replaced() {
    let machine = Machine::new();
    let run = || output(&mut machine.run("", &["printenv", "LD_PRELOAD"]));
    let library = run();
    assert!(
        library.starts_with(machine.folder().to_str().unwrap()),
        "{library}"
    );
    fs::write(library.replace("/${PLATFORM}", ""), "damaged").unwrap();
    assert_eq!(run(), library);
}

#[test]
fn users_make_flags_and_variables_are_kept() {
    let machine = Machine::new();
    for (own, before, after) in [
        (&b"ks"[..], &b"ks"[..], &b""[..]),
        (b"k -- NAME=caf\xe9", b"k ", b" -- NAME=caf\xe9"),
        (b"-- NAME=a", b"", b" -- NAME=a"),
    ] {
        let mut command = machine.run("--jobserver", &["printenv", "MAKEFLAGS"]);
        let flags = command
            .env("MAKEFLAGS", OsStr::from_bytes(own))
            .output()
            .unwrap()
            .stdout;
        let added = b" -j --jobserver-fds=937,938 --jobserver-auth=937,938";
        let expected = [before, added, after, b"\n"].concat();
        assert_eq!(OsStr::from_bytes(&flags), OsStr::from_bytes(&expected));
    }
}

#[test]
fn users_jobserver_is_left_alone() {
    let (machine, own) = (Machine::new(), " -j3 --jobserver-auth=fifo:/elsewhere");
    let mut command = machine.run("--jobserver", &["printenv", "MAKEFLAGS"]);
    assert_eq!(output(command.env("MAKEFLAGS", own)), own);
}
