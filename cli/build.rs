//! Compiles the OpenMP programs of `minos compare`, so that its demonstration needs no compiler.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

fn main() {
    println!("cargo::rerun-if-env-changed=CC");
    let out = PathBuf::from(env::var_os("OUT_DIR").expect("cargo sets it"));
    for name in ["heat", "particles"] {
        let source = format!("src/compare/programs/{name}.c");
        println!("cargo::rerun-if-changed={source}");
        let program = out.join(name);
        if !compile(&source, &program) {
            println!("cargo::warning=`minos compare` will lack {name}: `cc -fopenmp` failed");
            fs::write(program, []).expect("OUT_DIR is writable");
        }
    }
}

fn compile(source: &str, program: &Path) -> bool {
    let setting = |name| env::var(name).ok().filter(|it| !it.trim().is_empty());
    let compiler = setting("CC").or_else(|| setting("RUSTC_LINKER"));
    let compiler = compiler.as_deref().unwrap_or("cc");
    // The shell splits one with arguments, such as `ccache gcc`.
    let script = r#"if [ -f "$0" ]; then exec "$0" "$@"; else exec $0 "$@"; fi"#;
    let status = Command::new("sh")
        .args(["-c", script, compiler])
        .args(["-std=gnu11", "-O2", "-fopenmp", "-s", source, "-o"])
        .arg(program)
        .status();
    status.is_ok_and(|it| it.success())
}
