//! Compiles the preload library, which the crate embeds so that `cargo install` is all it takes.

use std::env;
use std::path::Path;
use std::process::Command;

const SOURCES: [&str; 8] = [
    "affinity.c",
    "link.c",
    "loader.c",
    "ompt.c",
    "pools.c",
    "registers.c",
    "spinning.c",
    "turns.c",
];

fn main() {
    println!("cargo::rerun-if-changed=preload");
    println!("cargo::rerun-if-env-changed=CC");
    // Whatever links Rust programs for this target can compile C for it too.
    let compiler = ["CC", "RUSTC_LINKER"]
        .into_iter()
        .find_map(|name| env::var(name).ok().filter(|it| !it.trim().is_empty()))
        .unwrap_or("cc".into());
    // It may have arguments, as in `ccache gcc`.
    let words = match Path::new(&compiler).is_file() {
        true => vec![compiler.as_str()],
        false => compiler.split_whitespace().collect(),
    };
    let library = Path::new(&env::var_os("OUT_DIR").expect("cargo sets it")).join("preload.so");
    let status = Command::new(words[0])
        .args(&words[1..])
        .args([
            "-std=gnu11",
            "-D_GNU_SOURCE",
            "-O2",
            "-Wall",
            "-Wextra",
            "-fPIC",
            "-fvisibility=hidden",
        ])
        .args(["-shared", "-s", "-Wl,-z,now", "-o"])
        .arg(library)
        .args(SOURCES.map(|source| Path::new("preload").join(source)))
        .args(["-ldl", "-pthread"])
        .status();
    assert!(
        status.is_ok_and(|it| it.success()),
        "{compiler:?} cannot compile the preload library; set CC"
    );
}
