//! The `minosd` command line.

use std::ffi::OsString;
use std::io::{self, IsTerminal, Write};
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use clap::Parser;
use minos_host::CpuSet;
use minos_host::text::parse_duration;
use minos_policies::Policy;
use minos_protocol::socket;
use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use tracing::level_filters::LevelFilter;

use crate::server::Server;
use crate::{Config, Cpus, Error};

/// Shares this machine's cores between the parallel jobs that run on it.
#[derive(Parser)]
#[command(name = "minosd", version, after_help = after_help())]
struct Arguments {
    /// Who gets which core
    #[arg(long, value_name = "NAME", default_value_t)]
    policy: Policy,
    /// The CPUs to hand out, such as 0-3,8 [default: all that minosd may run on]
    #[arg(long, value_name = "LIST")]
    cpus: Option<CpuSet>,
    /// Hand out N virtual cores and pin nothing, to try policies on a small machine
    #[arg(long, value_name = "N", conflicts_with = "cpus")]
    virtual_cpus: Option<usize>,
    /// Serve every user of this host, at /run/minos/minosd.sock (needs CAP_SYS_NICE)
    #[arg(long)]
    shared: bool,
    /// Where to listen [default: $MINOS_SOCKET, or /tmp/minos-UID/minosd.sock]
    #[arg(long, value_name = "PATH")]
    socket: Option<PathBuf>,
    /// How long a job keeps an idle core [default: 200us under dyn-aff-delay, per job under adaptive]
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    yield_delay: Option<Duration>,
    /// How long a worker has to give up a core before it is moved off it [default: 1ms]
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    grace: Option<Duration>,
    /// How much to log: off, error, warn, info, debug or trace (every decision)
    #[arg(long, value_name = "LEVEL", default_value = "info")]
    log: LevelFilter,
}

fn after_help() -> String {
    let policies = Policy::all()
        .iter()
        .map(|it| format!("  {:<15}{}\n", it.name(), it.summary()));
    format!(
        "Policies:\n{}\nExample:\n  minosd --policy dyn-aff --cpus 0-7",
        String::from_iter(policies)
    )
}

/// Runs the daemon until it gets SIGINT, SIGTERM or SIGHUP. `args` starts with the program's name.
pub fn main(args: impl IntoIterator<Item = OsString>) -> ExitCode {
    let arguments = Arguments::parse_from(args);
    let is_coloured =
        io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none_or(|it| it.is_empty());
    tracing_subscriber::fmt()
        .with_writer(io::stderr)
        .with_ansi(is_coloured)
        .with_target(false)
        .with_max_level(arguments.log)
        .log_internal_errors(false)
        .init();
    match serve(arguments) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            let _ = writeln!(io::stderr(), "error: {error}\nhelp: {}", error.help());
            ExitCode::FAILURE
        }
    }
}

fn serve(arguments: Arguments) -> Result<(), Error> {
    let cpus = match (arguments.cpus, arguments.virtual_cpus) {
        (_, Some(count)) => Cpus::Virtual(count),
        (Some(cpus), None) => Cpus::Listed(cpus),
        (None, None) => Cpus::Allowed,
    };
    let Arguments {
        policy,
        yield_delay,
        grace,
        socket,
        shared,
        ..
    } = arguments;
    let config = Config {
        is_shared: shared,
        policy,
        cpus,
        yield_delay,
        grace,
        tenures: None,
    };

    let signals = SigSet::from_iter([Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP]);
    signals.thread_block()?;
    let stop = SignalFd::with_flags(&signals, SfdFlags::SFD_CLOEXEC)?;
    let _ = minos_host::process::raise_file_limit();
    if shared && !minos_host::process::may_pin_others() {
        tracing::warn!("without CAP_SYS_NICE, other users' workers that overstay cannot be moved");
    }
    Server::start(
        &config,
        &socket.unwrap_or_else(|| socket::listening_path(shared)),
        &stop,
    )?
    .serve(|_| ())
}
