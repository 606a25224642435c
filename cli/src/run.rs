//! `minos run`.

use std::ffi::OsString;
use std::num::NonZeroU32;
use std::process::ExitCode;

use minos_host::text::whole_number;
use minos_protocol::message::Weight;

use crate::output::Failure;
use crate::status::Socket;

#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  minos run -- ./solver input.dat\n  minos run --weight 2 --stats -- make"
)]
pub struct Arguments {
    /// The job's name in `minos status` [default: the program's]
    #[arg(long)]
    name: Option<String>,
    /// The most cores that it gets. The command is told that it has no more
    #[arg(long, value_name = "N", value_parser = whole_number(NonZeroU32::MIN..))]
    max_cores: Option<NonZeroU32>,
    /// Its share relative to your other jobs, from 0.01 to 100 [default: 1]
    #[arg(long, value_name = "W")]
    weight: Option<Weight>,
    /// Shrink its OpenMP teams to its cores. Only for programs that work with any team size
    #[arg(long)]
    elastic: bool,
    /// Serve make's jobserver to any command, so that each make in it runs in parallel
    #[arg(long)]
    jobserver: bool,
    /// Print its account on standard error when it ends
    #[arg(long)]
    stats: bool,
    #[command(flatten)]
    socket: Socket,
    /// The program and its arguments
    #[arg(required = true, trailing_var_arg = true)]
    command: Vec<OsString>,
}

pub fn run(mut arguments: Arguments) -> ExitCode {
    let options = minos_run::Options {
        program: arguments.command.remove(0),
        arguments: arguments.command,
        name: arguments.name,
        max_cores: arguments.max_cores,
        weight: arguments.weight,
        is_elastic: arguments.elastic,
        serves_jobs: arguments.jobserver,
        prints_stats: arguments.stats,
        socket: arguments.socket.given(),
    };
    minos_run::run(&options).unwrap_or_else(|error| {
        Failure::new(&error, error.help()).report();
        ExitCode::from(error.status())
    })
}
