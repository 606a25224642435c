//! The programs in `programs/`, each compiled on its first use in a test run.

use std::collections::BTreeMap;
use std::path::Path;
use std::process::{Command, Output};
use std::sync::{Arc, Mutex, OnceLock};
use std::{fs, io};

const SOURCES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/run/programs");
const OUTPUT: &str = concat!(env!("CARGO_TARGET_TMPDIR"), "/run");

/// The path of `name`, which `make` writes once. Another test run may be using the file.
fn once(name: &str, make: impl FnOnce(&str)) -> String {
    static MADE: Mutex<BTreeMap<String, Arc<OnceLock<()>>>> = Mutex::new(BTreeMap::new());
    let path = format!("{OUTPUT}/{name}");
    let made = MADE.lock().unwrap().entry(name.into()).or_default().clone();
    made.get_or_init(|| {
        fs::create_dir_all(OUTPUT).unwrap();
        let draft = format!("{path}.{}", std::process::id());
        make(&draft);
        fs::rename(draft, &path).unwrap();
    });
    path
}

fn compile(compiler: &str, path: &str, source: &str, flags: &[&str]) -> io::Result<Output> {
    Command::new(compiler)
        .args(["-O1", "-Wall", "-Wextra", "-D_GNU_SOURCE", "-pthread", "-o"])
        .args([path, &format!("{SOURCES}/{source}.c")])
        .args(flags)
        .output()
}

/// None, and the test is skipped, if the compiler cannot for lack of `package`.
pub fn by(compiler: &str, package: &str, source: &str, flags: &[&str]) -> Option<String> {
    let path = once(&format!("{source}-{package}"), |path| {
        if !compile(compiler, path, source, flags).is_ok_and(|it| it.status.success()) {
            fs::write(path, "").unwrap();
        }
    });
    if fs::metadata(&path).unwrap().len() == 0 {
        crate::skip_for_lack_of(package);
        return None;
    }
    Some(path)
}

pub fn build(name: &str, source: &str, flags: &[&str]) -> String {
    once(name, |path| {
        let output = compile("gcc", path, source, flags).unwrap();
        let complaints = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.success(), "{complaints}");
    })
}

pub fn plain(name: &str) -> String {
    build(name, name, &["-ldl", "-lutil"])
}

pub fn openmp(name: &str) -> String {
    build(name, name, &["-fopenmp"])
}

/// The path of a system library. None, and the test is skipped, if its `package` is missing.
pub fn library(file: &str, package: &str) -> Option<String> {
    let mut command = Command::new("gcc");
    let output = command.arg(format!("-print-file-name={file}")).output();
    let path = String::from_utf8(output.unwrap().stdout).unwrap();
    if !path.starts_with('/') {
        crate::skip_for_lack_of(package);
        return None;
    }
    Some(path.trim().into())
}

/// `source`, linked with the very library at `path`.
pub fn linked(name: &str, source: &str, path: &str, flags: &[&str]) -> String {
    let folder = format!("-Wl,-rpath,{}", Path::new(path).parent().unwrap().display());
    build(
        name,
        source,
        &[&["-Wl,--as-needed", path, &folder], flags].concat(),
    )
}

pub fn llvm() -> Option<String> {
    let runtime = library("libomp.so.5", "libomp-dev")?;
    Some(linked("llvm", "llvm", &runtime, &[]))
}

/// `flavour` is `openmp` or `pthread`.
pub fn openblas(flavour: &str) -> Option<String> {
    let name = format!("openblas-{flavour}");
    let package = format!("libopenblas0-{flavour}");
    let path = library(&format!("{name}/libopenblas.so.0"), &package)?;
    Some(linked(&name, "openblas", &path, &[]))
}

/// An extension with a renamed copy of libgomp, as a Python wheel has.
pub fn wheel(letter: char) -> String {
    let (original, renamed) = ("libgomp.so.1", format!("libgomp-{letter}.so"));
    let runtime = once(&renamed, |path| {
        let mut bytes = fs::read(library(original, "libgomp1").unwrap()).unwrap();
        let mut names = bytes.windows(original.len());
        let soname = names.position(|it| it == original.as_bytes()).unwrap();
        bytes[soname..][..original.len()].copy_from_slice(renamed.as_bytes());
        fs::write(path, bytes).unwrap();
    });
    let define = format!("-DRUNTIME=\"{renamed}\"");
    let flags = ["-fopenmp", "-shared", "-fPIC", "-Wl,-z,lazy", &define];
    linked(&format!("wheel-{letter}.so"), "extension", &runtime, &flags)
}
