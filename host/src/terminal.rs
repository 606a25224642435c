//! The size of a terminal, and terminals to run programs on.
#![allow(unsafe_code)]

use std::fs::File;
use std::io;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::os::unix::fs::OpenOptionsExt;

use nix::errno::Errno;
use nix::fcntl::OFlag;
use nix::pty::{grantpt, posix_openpt, ptsname_r, unlockpt};

/// The columns and rows of `terminal`. Both are 0 if nobody has set them.
pub fn size(terminal: impl AsFd) -> io::Result<(u16, u16)> {
    let (fd, mut size) = (terminal.as_fd().as_raw_fd(), window((0, 0)));
    // SAFETY: the kernel writes one `winsize`.
    Errno::result(unsafe { libc::ioctl(fd, libc::TIOCGWINSZ, &raw mut size) })?;
    Ok((size.ws_col, size.ws_row))
}

/// A pseudo-terminal. It controls no session, so it sends no signals.
#[derive(Debug)]
pub struct Pty {
    /// Reading gives what the program shows, and writing types.
    pub user: File,
    /// For the program's standard streams.
    pub program: File,
}

impl Pty {
    /// Opens one with these columns and rows. Both ends close on `exec`.
    pub fn open(size: (u16, u16)) -> io::Result<Self> {
        let user = posix_openpt(OFlag::O_RDWR | OFlag::O_NOCTTY | OFlag::O_CLOEXEC)?;
        grantpt(&user)?;
        unlockpt(&user)?;
        let mut options = File::options();
        options.read(true).write(true).custom_flags(libc::O_NOCTTY);
        let (program, size) = (options.open(ptsname_r(&user)?)?, window(size));
        // SAFETY: the kernel reads one `winsize`.
        Errno::result(unsafe { libc::ioctl(user.as_raw_fd(), libc::TIOCSWINSZ, &raw const size) })?;
        Ok(Self {
            user: OwnedFd::from(user).into(),
            program,
        })
    }
}

fn window((columns, rows): (u16, u16)) -> libc::winsize {
    libc::winsize {
        ws_row: rows,
        ws_col: columns,
        ws_xpixel: 0,
        ws_ypixel: 0,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_program_sees_the_size_of_its_terminal_and_a_file_has_none() {
        let pty = Pty::open((132, 43)).unwrap();
        assert_eq!(size(&pty.program).unwrap(), (132, 43));
        assert!(size(tempfile::tempfile().unwrap()).is_err());
    }
}
