//! Making a job of a shell that is already running.
//!
//! The shell gets a supervisor, and the environment of a command under `minos run`. So what it starts
//! needs no launcher, and its job control is its own.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::process::Command;
use std::{fs, iter};

use minos_host::{Pid, Tid, process};
use minos_protocol::socket::{self, SOCKET_VARIABLE};
use minos_protocol::supervision::Supervision;

use crate::launch::{self, Options};
use crate::tree::Root;
use crate::{autostart, detach, environment, nesting};

/// The nearest ancestor that reads this process's output from a pipe. A subshell may be in between.
pub fn reader_of_output() -> Option<Pid> {
    let output = fs::read_link("/proc/self/fd/1").ok();
    let pipe = output.filter(|it| it.as_os_str().as_bytes().starts_with(b"pipe:"))?;
    let is_reading_end = |entry: fs::DirEntry| {
        // The link's own mode is that of the descriptor.
        let is_readable = entry.metadata().is_ok_and(|it| it.mode() & 0o400 != 0);
        is_readable && fs::read_link(entry.path()).is_ok_and(|it| it == pipe)
    };
    let reads = |ancestor: &Pid| {
        let open = fs::read_dir(format!("/proc/{ancestor}/fd"));
        open.is_ok_and(|it| it.flatten().any(is_reading_end))
    };
    iter::successors(process::parent(Pid::current()), |&it| process::parent(it)).find(reads)
}

/// Starts a supervisor for `shell`, and returns the lines that the shell must run. If that fails, it
/// warns and returns none. `options` has no program.
///
/// The calling process must have no other thread.
pub fn manage_shell(shell: Pid, options: &Options) -> Vec<u8> {
    if Supervision::of_any_kind().is_some() {
        // Its job goes on, and finds a daemon that is started now.
        nesting::leave_outer();
        if autostart::starts_daemon() && !socket::is_listening(&socket::default_path()) {
            let _ = autostart::start();
        }
        return Vec::new();
    }
    let name = process::name_and_state(shell, Tid(shell.0)).map(|it| it.0);
    let options = Options {
        program: name.unwrap_or_default().into(),
        ..options.clone()
    };
    let root = Root {
        pid: shell,
        earlier_children: Some(process::children(shell, Tid(shell.0)).unwrap_or_default()),
    };
    let (mut command, named) = (Command::new(&options.program), socket::overridden_path());
    if let Err(cause) = launch::supervise(&options, root, None, None, &mut command) {
        launch::warn(&cause);
        return Vec::new();
    }
    match socket::overridden_path() {
        same if same == named => &mut command,
        Some(socket) => command.env(SOCKET_VARIABLE, socket),
        None => command.env_remove(SOCKET_VARIABLE),
    };
    let line = |(name, value): (&OsStr, Option<&OsStr>)| match value {
        Some(value) => export(name, value),
        None => [b"unset ", name.as_bytes(), b";\n"].concat(),
    };
    command.get_envs().flat_map(line).collect()
}

fn export(name: &OsStr, value: &OsStr) -> Vec<u8> {
    let pieces = Vec::from_iter(value.as_bytes().split(|&it| it == b'\''));
    let quoted = pieces.join(&br"'\''"[..]);
    [b"export ", name.as_bytes(), b"='", &quoted, b"';\n"].concat()
}

/// Takes this process, and all that it will start, out of the job of the shell that started it.
///
/// The calling process must have no other thread.
pub fn leave_shell() {
    if Supervision::is_in_shell() && nesting::leave_by_any_means() {
        for (name, value) in environment::originals() {
            let _ = detach::set_variable(name, value.as_deref());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shell_reads_any_value_back_as_it_was() {
        let value = b"it's ${PLATFORM} `id` \\ \"$(id)\"\n\xff!''";
        let mut script = export("WORD".as_ref(), OsStr::from_bytes(value));
        script.extend(b"printenv WORD");
        let mut shell = Command::new("sh");
        let output = shell.arg("-c").arg(OsStr::from_bytes(&script)).output();
        assert_eq!(output.unwrap().stdout, [&value[..], b"\n"].concat());
    }
}
