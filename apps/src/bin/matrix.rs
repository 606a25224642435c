//! The MATRIX application.

use std::process::ExitCode;

fn main() -> ExitCode {
    minos_apps::main(minos_apps::App::Matrix, std::env::args_os().skip(1))
}
