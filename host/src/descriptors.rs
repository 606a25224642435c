//! Passing file descriptors over a Unix socket.
#![allow(unsafe_code)]

use std::io::{self, IoSlice};
use std::mem;
use std::os::fd::{AsRawFd, BorrowedFd, FromRawFd, OwnedFd, RawFd};
use std::os::unix::net::{UnixListener, UnixStream};

use nix::errno::Errno;
use nix::fcntl::{FcntlArg, fcntl};
use nix::sys::socket::{ControlMessage, MsgFlags, sendmsg};

/// The most descriptors that the kernel lets one message carry (`SCM_MAX_FD`).
const MOST: usize = 253;

/// An `SCM_RIGHTS` control message, the only kind that Minos's sockets get.
#[repr(C)]
struct Rights<const ROOM: usize> {
    header: libc::cmsghdr,
    descriptors: [RawFd; ROOM],
}

/// Sends as much of `bytes` as fits, with `descriptors`. Never raises `SIGPIPE`.
pub fn send(
    stream: &UnixStream,
    bytes: &[u8],
    descriptors: &[BorrowedFd<'_>],
) -> io::Result<usize> {
    let raw: Vec<RawFd> = descriptors.iter().map(AsRawFd::as_raw_fd).collect();
    let rights = [ControlMessage::ScmRights(&raw)];
    let control = if raw.is_empty() { &[][..] } else { &rights };
    let bytes = [IoSlice::new(bytes)];
    Ok(sendmsg::<()>(
        stream.as_raw_fd(),
        &bytes,
        control,
        MsgFlags::MSG_NOSIGNAL,
        None,
    )?)
}

/// Reads into `buffer`, and appends the descriptors that came along, close-on-exec.
///
/// If this process has no room for them all, it appends those that fit and fails with `EMFILE`.
pub fn receive(
    stream: &UnixStream,
    buffer: &mut [u8],
    descriptors: &mut Vec<OwnedFd>,
) -> io::Result<usize> {
    receive_up_to::<MOST>(stream, buffer, descriptors)
}

/// nix's `recvmsg` hides the descriptors of a message that was cut short, which would leak them.
fn receive_up_to<const ROOM: usize>(
    stream: &UnixStream,
    buffer: &mut [u8],
    descriptors: &mut Vec<OwnedFd>,
) -> io::Result<usize> {
    // SAFETY: both hold only integers and raw pointers, for which zero is valid.
    let (mut message, mut rights): (libc::msghdr, Rights<ROOM>) = unsafe { mem::zeroed() };
    let mut part = libc::iovec {
        iov_base: buffer.as_mut_ptr().cast(),
        iov_len: buffer.len(),
    };
    (message.msg_iov, message.msg_iovlen) = (&raw mut part, 1);
    message.msg_control = (&raw mut rights).cast();
    message.msg_controllen = size_of_val(&rights) as _;
    // SAFETY: the kernel writes only `message`, `buffer` and `rights`, within their given sizes.
    let bytes = Errno::result(unsafe {
        libc::recvmsg(stream.as_raw_fd(), &raw mut message, libc::MSG_CMSG_CLOEXEC)
    })?;
    let header = rights.header;
    if (header.cmsg_level, header.cmsg_type) == (libc::SOL_SOCKET, libc::SCM_RIGHTS) {
        let length: usize = header.cmsg_len as _;
        let count = (length - size_of_val(&header)) / size_of::<RawFd>();
        for fd in rights.descriptors.into_iter().take(count) {
            // SAFETY: the kernel has just opened it for this process, and nothing else has it.
            descriptors.push(unsafe { OwnedFd::from_raw_fd(fd) });
        }
    }
    if message.msg_flags & libc::MSG_CTRUNC != 0 {
        return Err(Errno::EMFILE.into());
    }
    Ok(bytes.cast_unsigned())
}

/// Has the kernel refuse descriptors that are sent to connections of `listener`, from Linux 6.16.
///
/// Closing one can block for as long as its sender likes.
pub fn refuse_all(listener: &UnixListener) {
    const SO_PASSRIGHTS: libc::c_int = 83;
    let off: libc::c_int = 0;
    let size = size_of_val(&off) as libc::socklen_t;
    // SAFETY: the kernel reads `size` bytes of `off`.
    unsafe {
        libc::setsockopt(
            listener.as_raw_fd(),
            libc::SOL_SOCKET,
            SO_PASSRIGHTS,
            (&raw const off).cast(),
            size,
        )
    };
}

/// A copy of `fd` that a program inherits, numbered `lowest` or above if the limit allows.
pub fn duplicate_for_exec(fd: BorrowedFd<'_>, lowest: RawFd) -> io::Result<OwnedFd> {
    let copy = fcntl(fd, FcntlArg::F_DUPFD(lowest)).or_else(|_| fcntl(fd, FcntlArg::F_DUPFD(3)))?;
    // SAFETY: the kernel has just opened it, and nothing else has it.
    Ok(unsafe { OwnedFd::from_raw_fd(copy) })
}

#[cfg(test)]
mod tests {
    use std::os::fd::AsFd;

    use super::*;

    #[test]
    fn descriptors_arrive_with_their_bytes_and_close_on_exec() {
        let (sender, receiver) = UnixStream::pair().unwrap();
        for count in [0, 3] {
            send(&sender, b"hi", &vec![sender.as_fd(); count]).unwrap();
            let (mut buffer, mut received) = ([0; 8], Vec::new());
            let bytes = receive(&receiver, &mut buffer, &mut received).unwrap();
            assert_eq!((&buffer[..bytes], received.len()), (&b"hi"[..], count));
            for fd in received {
                assert_eq!(fcntl(fd, FcntlArg::F_GETFD), Ok(libc::FD_CLOEXEC));
            }
        }
    }

    #[test]
    fn message_that_is_cut_short_fails_and_leaks_no_descriptor() {
        let (sender, receiver) = UnixStream::pair().unwrap();
        send(&sender, b"hi", &[sender.as_fd(); 4]).unwrap();
        let mut received = Vec::new();
        let error = receive_up_to::<2>(&receiver, &mut [0; 8], &mut received).unwrap_err();
        assert_eq!(error.raw_os_error(), Some(libc::EMFILE));
        assert_eq!(received.len(), 2);
    }
}
