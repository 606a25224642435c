//! Joining the daemon, starting the supervisor, and becoming the command.

use std::ffi::OsString;
use std::fmt::Display;
use std::hash::{BuildHasher, RandomState};
use std::io::{self, Write};
use std::num::NonZeroU32;
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};

use minos_host::text::printable;
use minos_host::{Pid, affinity, process};
use minos_protocol::membership::Applicant;
use minos_protocol::message::{self, Join, Weight};
use minos_protocol::socket::{self, ClientError};
use minos_protocol::supervision::{self, Supervision};

use crate::builds::Build;
use crate::jobserver::Jobserver;
use crate::nesting::{self, Outer};
use crate::page::{Mask, Page};
use crate::supervisor::Supervisor;
use crate::tenancy::Tenancy;
use crate::tree::Root;
use crate::{autostart, detach, environment, libraries, ptrace, shell, waiter};

/// How long the command waits for the daemon's welcome. It joins later if that comes later.
const WELCOME_MS: u16 = 200;

/// How to run a command.
#[derive(Clone, Debug, Default)]
pub struct Options {
    /// The program.
    pub program: OsString,
    /// Its arguments.
    pub arguments: Vec<OsString>,
    /// The job's name, in place of the program's.
    pub name: Option<String>,
    /// The most cores that it gets.
    pub max_cores: Option<NonZeroU32>,
    /// Its weight among its user's jobs.
    pub weight: Option<Weight>,
    /// Whether its OpenMP teams may have any size.
    pub is_elastic: bool,
    /// Whether to serve make's jobserver whatever the command is.
    pub serves_jobs: bool,
    /// Whether to print its account when it ends.
    pub prints_stats: bool,
    /// The daemon's socket, for the job and for all that it starts.
    pub socket: Option<PathBuf>,
}

/// Why the command did not start.
#[derive(Debug, thiserror::Error)]
#[error("cannot run {}: {cause}", printable(&program.to_string_lossy()))]
pub struct Error {
    program: OsString,
    cause: io::Error,
}

impl Error {
    /// The exit status that a shell gives for this.
    pub fn status(&self) -> u8 {
        if self.cause.kind() == io::ErrorKind::NotFound {
            127
        } else {
            126
        }
    }

    /// What the user can do about it.
    pub fn help(&self) -> &'static str {
        match self.cause.kind() {
            io::ErrorKind::NotFound => "check its spelling and your PATH",
            _ => "check that it is a program, and that you may execute it",
        }
    }
}

/// Becomes the command. With `prints_stats` it waits for the command instead, and returns its status.
///
/// The calling process must have no other thread.
pub fn run(options: &Options) -> Result<ExitCode, Error> {
    let with_arguments = |arguments: &[OsString]| {
        let mut command = Command::new(&options.program);
        command.args(arguments);
        detach::keep_sigpipe(&mut command);
        command
    };
    let build = Build::plan(&options.program, &options.arguments, options.serves_jobs);
    let mut command = with_arguments(
        build
            .as_ref()
            .map_or(&options.arguments, |it| &it.arguments),
    );
    // A shell is no command to be part of.
    shell::leave_shell();
    let outer = nesting::leave_outer();
    let root = Root {
        pid: Pid::current(),
        earlier_children: None,
    };
    // If it cannot leave another `minos run`, the command is part of that job.
    let supervised = (outer.is_some() || Supervision::of_any_kind().is_none())
        .then(|| supervise(options, root, outer, build, &mut command))
        .and_then(|it| it.inspect_err(|cause| warn(cause)).ok());
    if supervised.is_none() {
        command = with_arguments(&options.arguments);
    }
    let failure = |cause| Error {
        program: options.program.clone(),
        cause,
    };
    match supervised.as_ref().filter(|_| options.prints_stats) {
        Some((page, _)) => waiter::run_and_report(command, page).map_err(failure),
        None => {
            supervised.iter().for_each(|(page, _)| page.depart());
            Err(failure(command.exec()))
        }
    }
}

pub(crate) fn warn(cause: &str) {
    let _ = writeln!(io::stderr(), "minos: warning: {cause}");
}

/// Starts the supervisor, and tells `command` of it. The descriptors are for the command to inherit.
pub(crate) fn supervise(
    options: &Options,
    root: Root,
    mut outer: Option<Outer>,
    build: Option<Build>,
    command: &mut Command,
) -> Result<(Page, Option<[OwnedFd; 2]>), String> {
    let unmanaged = |error: io::Error| format!("running unmanaged: {error}");
    let allowed = affinity::allowed().map_err(unmanaged)?;
    let program = Path::new(&options.program)
        .file_name()
        .unwrap_or_default()
        .to_string_lossy();
    let name = options.name.as_deref().unwrap_or(&program);
    let mut join = Join {
        is_supervised: true,
        ..Join::new(name, &allowed)
    };
    let mut options = options.clone();
    options.is_elastic |= outer.is_some_and(|it| it.is_elastic);
    // Only a command's limit holds for several processes together, so the first one starts a command.
    let is_first_limit =
        |outer: &mut Outer| options.max_cores.is_some() && outer.command.max_cores.is_none();
    if let Some(outer) = outer.take_if(is_first_limit) {
        options.weight = options.weight.or(outer.weight).or(outer.command.weight);
    }
    if let Some(outer) = outer {
        join.command = Some(outer.command);
        join.max_cores = fewest([options.max_cores, outer.max_cores]);
        join.weight = options.weight.or(outer.weight);
        options.max_cores = fewest([join.max_cores, outer.command.max_cores]);
    } else {
        join.command = Some(message::Command {
            // The keys are random.
            id: RandomState::new().hash_one(Pid::current()),
            max_cores: options.max_cores,
            weight: options.weight,
        });
    }
    let tenancy = apply(&join, options.socket.as_deref())?;
    // The daemon adds the accounts of linked processes only to the outermost supervisor's.
    if outer.is_some() && options.prints_stats {
        command.env("MINOS_STATS", "1");
    }
    start(&options, root, build, command, join, tenancy).map_err(unmanaged)
}

/// Joins the daemon, which it starts if it may. With no tenancy, the supervisor goes on applying.
fn apply(join: &Join, socket: Option<&Path>) -> Result<Option<Tenancy>, String> {
    let unmanaged = |error: &dyn Display| format!("running unmanaged: {error}");
    let wait_for_one = |cause: &str| {
        warn(&format!(
            "running unmanaged until a daemon appears: {cause}"
        ));
        Ok(None)
    };
    (socket.map(autostart::use_socket).transpose()).map_err(|it| unmanaged(&it))?;
    // A daemon that was about to end may hang up, once.
    let mut starts = if autostart::starts_daemon() { 2 } else { 0 };
    loop {
        let application = || Some((socket::default_path(), join.clone()));
        match Applicant::default()
            .try_to_join(application, WELCOME_MS)
            .transpose()
        {
            Ok(membership) => return Ok(membership.map(Tenancy::new)),
            Err(ClientError::NoDaemon(_) | ClientError::Io(_)) if starts > 0 => starts -= 1,
            Err(error @ ClientError::NoDaemon(_)) => {
                return wait_for_one(&format!("{error}; start one with `minosd &`"));
            }
            Err(error) => return Err(unmanaged(&error)),
        }
        if let Err(cause) = autostart::start() {
            return wait_for_one(&printable(&format!("cannot start one: {cause}")));
        }
    }
}

fn fewest(limits: [Option<NonZeroU32>; 2]) -> Option<NonZeroU32> {
    limits.into_iter().flatten().min()
}

fn start(
    options: &Options,
    root: Root,
    build: Option<Build>,
    command: &mut Command,
    join: Join,
    tenancy: Option<Tenancy>,
) -> io::Result<(Page, Option<[OwnedFd; 2]>)> {
    let allowed = affinity::allowed()?;
    let most = options
        .max_cores
        .map_or(usize::MAX, |cores| cores.get() as usize);
    let virtual_cores = tenancy
        .as_ref()
        .filter(|it| it.daemon.is_virtual)
        .map(|it| it.daemon.max_cores);
    let cores = virtual_cores.unwrap_or(allowed.len()).min(most);

    let page = Page::new(options.is_elastic)?;
    page.describe(&join);
    page.set_mask(Mask::Unconfined, &allowed);
    page.set_mask(Mask::Reported, &allowed.iter().take(most).collect());
    tenancy.iter().for_each(|it| page.set_job(it.daemon.id));

    let (mut jobserver, ends) = build.is_some().then(Jobserver::new).transpose()?.unzip();
    if let Some((jobserver, tenancy)) = jobserver.as_mut().zip(tenancy.as_ref()) {
        jobserver.allow(tenancy.steps(cores, 0));
    }
    let is_shell = root.is_shell();
    let supervisor = Supervisor {
        end: process::pidfd(root.pid).ok().filter(|_| !is_shell),
        root,
        page,
        join,
        allowed,
        tenancy,
        jobserver,
        width: cores,
    };

    // The guardian keeps the page open under the same number, for every descendant to find.
    let page_fd = supervisor.page.fd.as_raw_fd();
    let told = if is_shell { supervision::SHELL } else { cores };
    let marker = |guardian| Supervision::describe(told, guardian, page_fd);
    let pipe = supervisor
        .jobserver
        .as_ref()
        .map(|it| it.reader.as_raw_fd());
    let kept = supervisor.descriptors();
    let mut supervisor = Some(supervisor);
    // The process in between ends at once, so that the command has no child that it did not start.
    let between = detach::fork(|| {
        // The guardian must be out of reach of the command's terminal before the command starts.
        let _ = nix::unistd::setsid();
        let mut own = supervisor.take();
        let guard = || {
            let supervisor = own.take().expect("each process has its own");
            supervisor.guard(&format!(
                "{}={}",
                supervision::VARIABLE,
                marker(Pid::current())
            ));
        };
        #[allow(unsafe_code)]
        // SAFETY: `guard` uses the supervisor alone, whose descriptors are those kept.
        let guardian = unsafe { detach::fork_isolated(&kept, guard) };
        own.iter()
            .zip(guardian)
            .for_each(|(it, guardian)| it.page.set_guardian(guardian));
    });
    detach::wait(between?, || false);
    let page = supervisor.expect("this process keeps its own").page;
    let guardian = page
        .guardian()
        .ok_or_else(|| io::Error::other("cannot start a process"))?;

    command.env(supervision::VARIABLE, marker(guardian));
    environment::shorten_spins(command);
    ptrace::allow(guardian);
    let ends = build.zip(pipe).zip(ends).and_then(|((build, pipe), ends)| {
        build.announce(command, &format!("/proc/{guardian}/fd/{pipe}"), ends)
    });
    if let Err(error) = libraries::provide(command) {
        warn(&printable(&format!(
            "OpenMP teams will not share cores: {error}; set XDG_CACHE_HOME"
        )));
    }
    Ok((page, ends))
}
