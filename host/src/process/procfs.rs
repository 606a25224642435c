//! Reading the files of `/proc`.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use super::{Pid, State};
use crate::Tid;

/// A `/proc` tree.
pub struct Procfs<'a>(&'a Path);

impl<'a> Procfs<'a> {
    /// A tree laid out like `/proc`.
    pub fn at(root: &'a Path) -> Self {
        Self(root)
    }

    pub(super) fn host() -> Self {
        Self(Path::new("/proc"))
    }

    pub(super) fn threads(&self, process: Pid) -> io::Result<Vec<Tid>> {
        let mut threads = Vec::new();
        for entry in fs::read_dir(self.0.join(format!("{process}/task")))? {
            threads.extend(entry?.file_name().to_string_lossy().parse().map(Tid));
        }
        threads.sort_unstable();
        Ok(threads)
    }

    /// [`children`](super::children), in this tree.
    pub fn children(&self, process: Pid, thread: Tid) -> io::Result<Vec<Pid>> {
        let path = self.thread_file(process, thread, "children");
        read(&path)?
            .split_whitespace()
            .map(|id| id.parse().map(Pid).map_err(|_| malformed(&path)))
            .collect()
    }

    pub(super) fn parent(&self, process: Pid) -> Option<Pid> {
        let status = read(&self.thread_file(process, Tid(process.0), "status")).ok()?;
        let id = status.lines().find_map(|line| line.strip_prefix("PPid:"))?;
        id.trim().parse().ok().filter(|&id| id > 0).map(Pid)
    }

    /// [`state`](super::state), in this tree.
    pub fn state(&self, process: Pid, thread: Tid) -> io::Result<State> {
        Ok(self.name_and_state(process, thread)?.1)
    }

    pub(super) fn name_and_state(&self, process: Pid, thread: Tid) -> io::Result<(String, State)> {
        let path = self.thread_file(process, thread, "stat");
        let stat = read(&path)?;
        // The thread's name may hold anything, but no later field holds a `)`.
        let fields = stat
            .rsplit_once(") ")
            .and_then(|(head, rest)| Some((head.split_once('(')?.1, rest.chars().next()?)));
        let (name, letter) = fields.ok_or_else(|| malformed(&path))?;
        let state = match letter {
            'R' => State::Running,
            'T' | 't' => State::Stopped,
            'Z' | 'X' | 'x' => State::Dead,
            _ => State::Sleeping,
        };
        Ok((name.into(), state))
    }

    /// [`last_pid`](super::last_pid), in this tree.
    pub fn last_pid(&self) -> io::Result<i32> {
        let path = self.0.join("loadavg");
        let id = read(&path)?
            .split_whitespace()
            .nth(4)
            .and_then(|id| id.parse().ok());
        id.ok_or_else(|| malformed(&path))
    }

    /// [`find_thread`](super::find_thread), in this tree.
    pub fn find_thread(&self, process: Pid, inner: Tid) -> io::Result<Tid> {
        let is_it = |&thread: &Tid| self.inner_id(process, thread) == Some(inner);
        if is_it(&inner) {
            return Ok(inner);
        }
        // The thread in question is usually among the newest.
        self.threads(process)?
            .into_iter()
            .rfind(is_it)
            .ok_or_else(|| {
                let message = format!("process {process} has no thread {inner}");
                io::Error::new(io::ErrorKind::NotFound, message)
            })
    }

    /// The id of `thread` in its own PID namespace.
    pub(super) fn inner_id(&self, process: Pid, thread: Tid) -> Option<Tid> {
        let status = read(&self.thread_file(process, thread, "status")).ok()?;
        match status.lines().find_map(|line| line.strip_prefix("NSpid:")) {
            Some(ids) => ids.split_whitespace().last()?.parse().ok().map(Tid),
            // The kernel was built without PID namespaces.
            None => Some(thread),
        }
    }

    fn thread_file(&self, process: Pid, thread: Tid, name: &str) -> PathBuf {
        self.0.join(format!("{process}/task/{thread}/{name}"))
    }
}

/// Reads a file that may hold a thread's name, which need not be UTF-8.
fn read(path: &Path) -> io::Result<String> {
    // These files report no size, so make room for a usual one in a single read.
    let mut bytes = Vec::with_capacity(2048);
    match File::open(path).and_then(|mut file| file.read_to_end(&mut bytes)) {
        Ok(_) => Ok(String::from_utf8_lossy(&bytes).into_owned()),
        // The thread went away after its file was found.
        Err(error) if error.raw_os_error() == Some(libc::ESRCH) => Err(nix::Error::ENOENT.into()),
        Err(error) => Err(error),
    }
}

fn malformed(path: &Path) -> io::Error {
    let message = format!("{} is not in the expected format", path.display());
    io::Error::new(io::ErrorKind::InvalidData, message)
}

#[cfg(test)]
mod tests;
