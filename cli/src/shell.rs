//! `minos shell`.

use std::io::{self, Write};

use minos_protocol::message::Weight;

use crate::output::Failure;
use crate::status::Socket;

#[derive(clap::Args)]
#[command(after_help = "\
Put the first example in ~/.bashrc, ~/.zshrc or a batch script. All that the
shell starts from then on is one job, as under `minos run`.

Examples:
  eval \"$(minos shell)\"
  eval \"$(minos shell --weight 2)\"")]
pub struct Arguments {
    /// The job's name in `minos status` [default: the shell's]
    #[arg(long)]
    name: Option<String>,
    /// Its share relative to your other jobs, from 0.01 to 100 [default: 1]
    #[arg(long, value_name = "W")]
    weight: Option<Weight>,
    /// Shrink its OpenMP teams to its cores. Only for programs that work with any team size
    #[arg(long)]
    elastic: bool,
    #[command(flatten)]
    socket: Socket,
}

pub fn run(arguments: Arguments) -> Result<(), Failure> {
    let shell = minos_run::reader_of_output().ok_or_else(|| {
        Failure::new(
            "no shell is reading the lines that `minos shell` prints",
            "run it as: eval \"$(minos shell)\"",
        )
    })?;
    let options = minos_run::Options {
        name: arguments.name,
        weight: arguments.weight,
        is_elastic: arguments.elastic,
        socket: arguments.socket.given(),
        ..Default::default()
    };
    // A path need not be UTF-8. If the shell has gone, so does its supervisor.
    let _ = io::stdout().write_all(&minos_run::manage_shell(shell, &options));
    Ok(())
}
