//! Builds the libraries that the crate embeds, so that `cargo install` is all it takes.

use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

/// The audit library writes each original's soname over the runtime's, which must have room.
const SONAME_ROOM: usize = 120;

fn main() {
    println!("cargo::rerun-if-env-changed=CC");
    println!("cargo::rerun-if-env-changed=DOCS_RS");
    let out = PathBuf::from(variable("OUT_DIR"));
    let [preload, audit, runtime] = ["preload", "audit", "openmp"].map(|name| out.join(name));

    // With no C library at the link, it asks for no version of one.
    let unlinked = "-fno-stack-protector -U_FORTIFY_SOURCE -nostdlib -lgcc".split(' ');
    let is_x86_64 = variable("CARGO_CFG_TARGET_ARCH") == "x86_64";
    let versions = is_x86_64.then_some("-Wl,--version-script=preload/x86_64.map");
    link(compile("preload").args(unlinked).args(versions), &preload);
    build_foreign(&out.join("foreign"));
    let workspace = Path::new(&variable("CARGO_MANIFEST_DIR")).join("..");
    if can_have_runtime(&workspace) {
        let freestanding = "-ffreestanding -fno-stack-protector -U_FORTIFY_SOURCE -nostdlib";
        let flags = freestanding.split(' ').chain(["-Wl,-z,defs"]);
        link(compile("audit").args(flags), &audit);
        link_runtime(&workspace, &build_runtime(&workspace, &out), &runtime);
    } else {
        for absent in [&audit, &runtime] {
            fs::write(absent, []).expect("OUT_DIR is writable");
        }
    }

    for (name, library) in [("PRELOAD", preload), ("AUDIT", audit), ("OPENMP", runtime)] {
        let mut hasher = DefaultHasher::new();
        fs::read(library).expect("it was built").hash(&mut hasher);
        println!("cargo::rustc-env={name}_HASH={:016x}", hasher.finish());
    }
}

fn variable(name: &str) -> String {
    env::var(name).unwrap_or_default()
}

fn watch(path: impl AsRef<Path>) {
    // Cargo would take a missing file for a changed one, every time.
    if path.as_ref().exists() {
        println!("cargo::rerun-if-changed={}", path.as_ref().display());
    }
}

fn files_in(folder: &Path, extension: &str) -> BTreeSet<PathBuf> {
    let entries = fs::read_dir(folder).expect("the sources are there");
    let paths = entries.map(|it| it.expect("the folder is readable").path());
    paths
        .filter(|it| it.extension() == Some(OsStr::new(extension)))
        .collect()
}

/// A command that makes a shared library.
fn compiler() -> Command {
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
    let mut command = Command::new(words[0]);
    command.args(&words[1..]);
    command.args("-shared -O2 -D_GNU_SOURCE -fPIC -Wall -Wextra -s -Wl,-z,now".split(' '));
    command
}

fn compile(folder: &str) -> Command {
    watch(folder);
    let mut command = compiler();
    // Every process of a job loads these, and pays for each mapping.
    command.args([
        "-std=gnu11",
        "-fvisibility=hidden",
        "-Wl,-z,noseparate-code",
    ]);
    command.args(files_in(Path::new(folder), "c"));
    command
}

fn link(command: &mut Command, library: &Path) {
    let status = command.arg("-o").arg(library).status();
    assert!(
        status.is_ok_and(|it| it.success()),
        "{:?} cannot build {}; set CC to a C compiler for the target",
        command.get_program(),
        library.display()
    );
}

/// Leaves the file empty if the compiler cannot.
fn build_foreign(library: &Path) {
    watch("foreign.c");
    let mut command = compiler();
    let flags = "-m32 -nostdlib -Wl,-z,noseparate-code foreign.c -o".split(' ');
    command.args(flags).arg(library);
    if variable("CARGO_CFG_TARGET_ARCH") != "x86_64"
        || !command.output().is_ok_and(|it| it.status.success())
    {
        fs::write(library, []).expect("OUT_DIR is writable");
    }
}

/// Without it, programs keep their own libgomp.
fn can_have_runtime(workspace: &Path) -> bool {
    let target = |key: &str| variable(&format!("CARGO_CFG_TARGET_{key}"));
    watch(workspace.join("Cargo.toml"));
    ["x86_64", "aarch64"].contains(&target("ARCH").as_str())
        && [target("OS"), target("ENV"), target("POINTER_WIDTH")] == ["linux", "gnu", "64"]
        && !target("FEATURE").contains("crt-static")
        && env::var_os("DOCS_RS").is_none()
        && workspace.join("openmp/Cargo.toml").exists()
}

/// Returns the static library. Cargo has no stable way to depend on one, so this runs another.
fn build_runtime(workspace: &Path, out: &Path) -> PathBuf {
    // OUT_DIR is TARGET/PROFILE/build/PACKAGE/out. Every profile, and clippy, shares one build.
    let is_usual = out
        .ancestors()
        .nth(2)
        .is_some_and(|it| it.ends_with("build"));
    let shared = out.ancestors().nth(4).filter(|_| is_usual);
    let folder = shared.unwrap_or(out).join("openmp-runtime");
    // Flags for coverage, sanitizers or model checking must not reach other people's programs.
    let flags = variable("CARGO_ENCODED_RUSTFLAGS");
    let is_kept = |flag: &&str| flag.starts_with("--remap-path-prefix=");
    let flags = Vec::from_iter(flags.split('\x1f').filter(is_kept)).join("\x1f");
    let status = Command::new(variable("CARGO"))
        .args("build --locked --lib --package minos-openmp --profile openmp".split(' '))
        .args(["--target", &variable("TARGET"), "--target-dir"])
        .arg(&folder)
        .current_dir(workspace)
        .env("CARGO_BUILD_BUILD_DIR", &folder)
        .env("CARGO_ENCODED_RUSTFLAGS", flags)
        .env_remove("RUSTC_WORKSPACE_WRAPPER")
        .env_remove("CLIPPY_ARGS")
        .status();
    assert!(
        status.is_ok_and(|it| it.success()),
        "cannot build the OpenMP runtime; cargo's own errors are above"
    );
    let products = folder.join(variable("TARGET")).join("openmp");
    watch(workspace.join("Cargo.lock"));
    watch_sources(&products.join("libminos_openmp.d"));
    products.join("libminos_openmp.a")
}

/// Watches the files of a rule for `make`, and the manifests above them.
fn watch_sources(rule: &Path) {
    let rule = fs::read_to_string(rule).expect("cargo lists the sources");
    let rule = rule.replace("\\ ", "\0");
    let mut watched = BTreeSet::new();
    for source in rule.split_whitespace().skip(1) {
        let source = PathBuf::from(source.replace('\0', " "));
        let mut manifests = source.ancestors().map(|it| it.join("Cargo.toml"));
        watched.extend(manifests.find(|it| it.exists()));
        watched.insert(source);
    }
    watched.iter().for_each(watch);
}

fn link_runtime(workspace: &Path, archive: &Path, library: &Path) {
    let folder = workspace.join("openmp");
    let inputs = ["c", "h", "map"].map(|extension| files_in(&folder, extension));
    inputs.iter().flatten().for_each(watch);
    let mut command = compiler();
    command
        .arg(folder.join("shim.c"))
        .arg("-Wl,--whole-archive")
        .arg(archive)
        .args(["-Wl,--no-whole-archive", "-Xlinker", "--version-script"])
        .arg("-Xlinker")
        .arg(folder.join("exports.map"))
        .arg(format!("-Wl,-soname,{:X<SONAME_ROOM$}", "libgomp-minos-"))
        .args("-Wl,--gc-sections,-z,nodelete -static-libgcc -lm -ldl -pthread".split(' '));
    link(&mut command, library);
}
