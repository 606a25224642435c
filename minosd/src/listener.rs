//! The daemon's socket: claiming it, and leaving nothing in the next daemon's way.

use std::fs::{self, DirBuilder, File, OpenOptions, Permissions, TryLockError};
use std::io;
use std::os::unix::fs::{DirBuilderExt, FileTypeExt, MetadataExt, OpenOptionsExt, PermissionsExt};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};

use nix::fcntl::OFlag;
use nix::sys::socket::UnixAddr;
use nix::unistd::geteuid;

use crate::Error;

pub(crate) struct Listener {
    pub socket: UnixListener,
    path: PathBuf,
    /// Held for the daemon's life. The kernel lets it go however that ends.
    _lock: File,
}

impl Listener {
    /// Every user can connect to a socket that `is_shared`.
    pub fn bind(path: &Path, is_shared: bool) -> Result<Self, Error> {
        Self::try_bind(path, is_shared).map_err(|cause| match cause.kind() {
            io::ErrorKind::AddrInUse => Error::AlreadyRunning(path.to_owned()),
            _ => Error::Socket {
                path: path.to_owned(),
                cause,
            },
        })
    }

    fn try_bind(path: &Path, is_shared: bool) -> io::Result<Self> {
        if path.file_name().is_none() || UnixAddr::new(path).is_err() {
            return Err(io::Error::other(
                "a socket's path names a file, in at most 107 bytes",
            ));
        }
        prepare_directory(path, is_shared)?;
        let existing = fs::symlink_metadata(path).ok();
        if existing
            .as_ref()
            .is_some_and(|file| !file.file_type().is_socket())
        {
            return Err(io::Error::other("something that is not a socket is there"));
        }
        let lock = lock(&lock_path(path))?;
        if existing.is_some() {
            if UnixStream::connect(path).is_ok() {
                let _ = fs::remove_file(lock_path(path));
                return Err(io::Error::other("another program is listening there"));
            }
            // A daemon that was killed left it.
            let _ = fs::remove_file(path);
        }
        let socket = UnixListener::bind(path)?;
        socket.set_nonblocking(true)?;
        minos_host::descriptors::refuse_all(&socket);
        if is_shared {
            fs::set_permissions(path, Permissions::from_mode(0o666))?;
        }
        Ok(Self {
            socket,
            path: path.to_owned(),
            _lock: lock,
        })
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
        let _ = fs::remove_file(lock_path(&self.path));
    }
}

fn lock_path(socket: &Path) -> PathBuf {
    socket.with_added_extension("lock")
}

/// Makes the socket's directory, but not its parents, and checks that no other user can swap the
/// socket for theirs.
fn prepare_directory(socket: &Path, is_shared: bool) -> io::Result<()> {
    let parent = socket
        .parent()
        .filter(|parent| !parent.as_os_str().is_empty());
    let directory = parent.unwrap_or(Path::new("."));
    match DirBuilder::new().mode(0o700).create(directory) {
        Ok(()) if is_shared => fs::set_permissions(directory, Permissions::from_mode(0o755))?,
        Err(error) if !directory.exists() => return Err(error),
        _ => {}
    }
    let found = fs::metadata(directory)?;
    let me = geteuid();
    if ![0, me.as_raw()].contains(&found.uid()) {
        return Err(io::Error::other(format!(
            "its directory belongs to user {}",
            found.uid()
        )));
    }
    Ok(())
}

fn lock(path: &Path) -> io::Result<File> {
    loop {
        let mut options = OpenOptions::new();
        options.write(true).create(true).mode(0o600);
        let file = options
            .custom_flags((OFlag::O_NOFOLLOW | OFlag::O_NONBLOCK).bits())
            .open(path)?;
        match file.try_lock() {
            Ok(()) => {}
            Err(TryLockError::WouldBlock) => return Err(io::ErrorKind::AddrInUse.into()),
            Err(TryLockError::Error(error)) => return Err(error),
        }
        // A daemon that was ending may have removed the file between the open and the lock.
        if file.metadata()?.nlink() > 0 {
            return Ok(file);
        }
    }
}
