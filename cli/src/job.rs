//! The hidden subcommands that make this executable one of an experiment's jobs or probes.

use std::ffi::OsString;
use std::process::ExitCode;
use std::{env, io};

use minos_apps::App;
use minos_lab::job::Launcher;

pub const NAME: &str = "internal-job";
pub const GRAIN_NAME: &str = "internal-grain";
pub const PROBE_NAME: &str = "internal-probe";

#[derive(clap::Args)]
pub struct Arguments {
    app: App,
    #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
    args: Vec<OsString>,
}

pub fn run(arguments: Arguments) -> ExitCode {
    minos_lab::job::main(arguments.app, arguments.args)
}

pub fn launcher() -> io::Result<Launcher> {
    Ok(Launcher {
        app_args: Vec::new(),
        program: env::current_exe()?,
        args: vec![NAME.into()],
    })
}

pub fn grain_launcher() -> io::Result<Launcher> {
    Ok(Launcher {
        args: vec![GRAIN_NAME.into()],
        ..launcher()?
    })
}

pub fn probe_launcher() -> io::Result<Launcher> {
    Ok(Launcher {
        args: vec![PROBE_NAME.into()],
        ..launcher()?
    })
}
