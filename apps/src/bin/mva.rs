//! The MVA application.

use std::process::ExitCode;

fn main() -> ExitCode {
    minos_apps::main(minos_apps::App::Mva, std::env::args_os().skip(1))
}
