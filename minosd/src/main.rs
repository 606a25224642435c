//! The Minos processor allocator.

fn main() -> std::process::ExitCode {
    minosd::main(std::env::args_os())
}
