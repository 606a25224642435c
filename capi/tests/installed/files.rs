//! What `install` puts where, and what is in it.

use std::collections::BTreeSet;
use std::process::Command;

use crate::prefix::{Prefix, installer, stdout, temporary_folder};

#[test]
fn both_libraries_export_what_the_header_declares_and_nothing_else() {
    let prefix = Prefix::get();
    let names = |script| BTreeSet::from_iter(prefix.shell(script).lines().map(str::to_owned));
    let declared = names(r"cc -E -P include/minos.h | grep -oP '\bminos_\w+(?=\()'");
    assert!(declared.contains("minos_spawn"));
    assert_eq!(names("nm -Dj --defined-only lib/libminos.so"), declared);
    assert_eq!(names("nm -gj --defined-only lib/libminos.a"), declared);

    prefix.shell(
        "strict='-pedantic -Wall -Wextra -Wconversion -Werror -fsyntax-only'
         cc -std=c99 -Wstrict-prototypes $strict -x c include/minos.h
         c++ -std=c++11 $strict -x c++ include/minos.h",
    );
    let version = prefix.shell("pkg-config --validate minos; pkg-config --modversion minos");
    assert_eq!(version.trim(), env!("CARGO_PKG_VERSION"));
}

#[test]
fn a_staged_install_names_its_final_place() {
    let stage = temporary_folder();
    let mut script = installer();
    script.args(["--prefix", "/opt/my minos/", "--libdir=lib/arch"]);
    stdout(script.arg("--destdir").arg(stage.path()));

    let root = stage.path().join("opt/my minos");
    let mut find = Command::new("find");
    find.arg(&root)
        .args(["!", "-type", "d", "-printf", "%P %m %l\n"]);
    assert_eq!(
        BTreeSet::from_iter(stdout(&mut find).lines().map(str::trim)),
        BTreeSet::from([
            "include/minos.h 644",
            "lib/arch/libminos.a 644",
            "lib/arch/libminos.so 777 libminos.so.0",
            "lib/arch/libminos.so.0 644",
            "lib/arch/pkgconfig/minos.pc 644",
        ])
    );
    let mut pkg_config = Command::new("pkg-config");
    pkg_config.args(["--cflags", "--libs", "minos"]);
    pkg_config.env("PKG_CONFIG_PATH", root.join("lib/arch/pkgconfig"));
    assert_eq!(
        stdout(&mut pkg_config).trim(),
        r"-I/opt/my\ minos/include -L/opt/my\ minos/lib/arch -lminos"
    );
}

#[test]
fn a_bad_command_line_names_the_cause_and_installs_nothing() {
    let stage = temporary_folder();
    for (args, cause) in [
        ("", "no --prefix"),
        ("--prefix", "--prefix has no value"),
        ("--prefix here", "is relative"),
        ("--prefix /a#b", "cannot hold a path"),
        ("--prefx /usr", "unknown option '--prefx'"),
        ("--prefix /usr --from /nonexistent", "has no libminos_capi"),
    ] {
        let mut script = installer();
        script.arg("--destdir").arg(stage.path());
        let output = script.args(args.split_whitespace()).output().unwrap();
        let stderr = String::from_utf8_lossy(&output.stderr);
        assert!(!output.status.success(), "{args}");
        assert!(stderr.contains(cause), "{args}: {stderr}");
        assert!(stderr.contains("\nhelp: "), "{args}: {stderr}");
        assert_eq!(stage.path().read_dir().unwrap().count(), 0, "{args}");
    }
}
