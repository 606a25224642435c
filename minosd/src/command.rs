//! The `minosd` command line.

use std::ffi::OsString;
use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use clap::Parser;
use minos_host::text::{parse_duration, whole_number};
use minos_policies::Policy;
use minos_protocol::socket;
use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use tracing::level_filters::LevelFilter;

use crate::config::{self, Sources};
use crate::retirement::Retirement;
use crate::server::Server;
use crate::systemd::{self, Manager};
use crate::{Cpus, Error, reload};

/// Shares this machine's cores between the parallel jobs that run on it.
#[derive(Parser)]
#[command(name = "minosd", version, after_help = after_help(), allow_negative_numbers = true)]
struct Arguments {
    /// The settings, which flags override and SIGHUP reloads [default:
    /// ~/.config/minos/minosd.toml, or /etc/minos/minosd.toml with --shared]
    #[arg(long, value_name = "PATH")]
    config: Option<PathBuf>,
    /// Check the settings against this host, print them and exit
    #[arg(long)]
    check_config: bool,
    /// Who gets which core [default: dyn-aff-delay]
    #[arg(long, value_name = "NAME")]
    policy: Option<Policy>,
    /// The CPUs to hand out, such as 0-3,8, or all that minosd may run on [default: all]
    #[arg(long, value_name = "LIST")]
    cpus: Option<Cpus>,
    /// Hand out N virtual cores and pin nothing, to try policies on a small machine
    #[arg(long, value_name = "N", conflicts_with = "cpus")]
    #[arg(value_parser = whole_number(1..=minos_protocol::Shape::MAX_CORES))]
    virtual_cpus: Option<usize>,
    /// Serve every user of this host, at /run/minos/minosd.sock (needs CAP_SYS_NICE)
    #[arg(long)]
    shared: bool,
    /// Where to listen [default: $MINOS_SOCKET, or /tmp/minos-UID/minosd.sock]
    #[arg(long, value_name = "PATH")]
    socket: Option<PathBuf>,
    /// How long a job keeps an idle core [default: 200us under dyn-aff-delay, per job under adaptive]
    #[arg(long, value_name = "TIME", value_parser = parse_duration, allow_hyphen_values = true)]
    yield_delay: Option<Duration>,
    /// How long a worker has to give up a core before it is moved off it [default: 1ms]
    #[arg(long, value_name = "TIME", value_parser = parse_duration, allow_hyphen_values = true)]
    grace: Option<Duration>,
    /// Whether to keep jobs off CPUs that other programs keep busy [default: true]
    #[arg(long, value_name = "BOOL")]
    avoid_busy_cpus: Option<bool>,
    /// End after this long with no job. On the default socket, also end for a shared daemon
    #[arg(long, value_name = "TIME", value_parser = parse_duration, conflicts_with = "shared")]
    exit_when_idle: Option<Duration>,
    /// How much to log: off, error, warn, info, debug or trace (every decision)
    #[arg(long, value_name = "LEVEL", default_value = "info", value_parser = parse_level)]
    log: LevelFilter,
}

fn parse_level(text: &str) -> Result<LevelFilter, &'static str> {
    (text.parse()).map_err(|_| "choose off, error, warn, info, debug or trace")
}

fn after_help() -> String {
    let policies = Policy::all()
        .iter()
        .map(|it| format!("  {:<15}{}\n", it.name(), it.summary()));
    format!(
        "Policies:\n{}\nExamples:\n  minosd --policy dyn-aff --cpus 0-1\n  minosd --shared --check-config",
        String::from_iter(policies)
    )
}

/// The command line, for generating manual pages and completions.
pub fn command() -> clap::Command {
    <Arguments as clap::CommandFactory>::command()
}

/// Runs the daemon until it gets SIGINT or SIGTERM. `args` starts with the program's name.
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
    match run(arguments) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            let _ = writeln!(io::stderr(), "error: {error}\nhelp: {}", error.help());
            ExitCode::FAILURE
        }
    }
}

fn run(arguments: Arguments) -> Result<(), Error> {
    let virtual_cpus = arguments.virtual_cpus.map(Cpus::Virtual);
    let sources = Sources {
        file: arguments.config,
        is_shared: arguments.shared,
        policy: arguments.policy,
        cpus: virtual_cpus.or(arguments.cpus),
        yield_delay: arguments.yield_delay,
        grace: arguments.grace,
        avoids_busy_cpus: arguments.avoid_busy_cpus,
    };
    if arguments.check_config {
        return check(&sources);
    }
    let default = || socket::listening_path(arguments.shared);
    let socket = arguments.socket.unwrap_or_else(default);
    let retirement = (arguments.exit_when_idle).map(|idle| Retirement::new(idle, &socket));
    serve(sources, &socket, retirement)
}

fn check(sources: &Sources) -> Result<(), Error> {
    let loaded = sources.load()?;
    let config = &loaded.config;
    config.cpus.real().map_err(|error| loaded.locate(error))?;
    let _ = writeln!(io::stderr(), "ok: {}", loaded.origin());
    match io::stdout().write_all(config::write(config).as_bytes()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(()),
    }
}

fn serve(sources: Sources, socket: &Path, retirement: Option<Retirement>) -> Result<(), Error> {
    // A reload that comes early waits its turn. The others can still end a read that hangs.
    SigSet::from(Signal::SIGHUP).thread_block()?;
    let loaded = sources.load()?;
    let signals = SigSet::from_iter([Signal::SIGINT, Signal::SIGTERM]);
    signals.thread_block()?;
    let stop = SignalFd::with_flags(&signals, SfdFlags::SFD_CLOEXEC)?;
    let _ = minos_host::process::raise_file_limit();
    if sources.is_shared && !minos_host::process::may_pin_others() {
        tracing::warn!("without CAP_SYS_NICE, other users' workers that overstay cannot be moved");
    }
    let started = Server::start(&loaded.config, socket, &stop);
    let mut server = started.map_err(|error| loaded.locate(error))?;
    server.manager = Some(Manager::from_environment());
    server.retirement = retirement;
    let remote = server.remote()?;
    tracing::info!("using {}", loaded.origin());
    systemd::ready(&format!("Using {}", loaded.origin()));
    reload::on_hangup(sources, remote)?;
    server.serve(|_| ())
}
