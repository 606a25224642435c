//! Compiles the preload library, which the crate embeds so that `cargo install` is all it takes.

use std::env;
use std::path::Path;
use std::process::Command;

const SOURCES: [&str; 6] = [
    "affinity.c",
    "gomp.c",
    "loader.c",
    "ompt.c",
    "pools.c",
    "turns.c",
];

fn main() {
    println!("cargo::rerun-if-changed=preload");
    println!("cargo::rerun-if-env-changed=CC");
    // Whatever links Rust programs for this target can compile C for it too.
    let compiler = env::var_os("CC")
        .or_else(|| env::var_os("RUSTC_LINKER"))
        .unwrap_or("cc".into());
    let library = Path::new(&env::var_os("OUT_DIR").expect("cargo sets it")).join("preload.so");
    let status = Command::new(&compiler)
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
