//! The `minos` command.

fn main() -> std::process::ExitCode {
    minos_cli::main(std::env::args_os())
}
