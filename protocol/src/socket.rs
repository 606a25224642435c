//! Finding the daemon, and a client's side of the conversation.

use std::env;
use std::fs::{self, Metadata};
use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use minos_host::text::printable;
use minos_host::{Pid, descriptors};
use nix::sys::socket::{
    AddressFamily, SockFlag, SockType, UnixAddr, connect, getsockopt, socket, sockopt,
};
use nix::unistd::geteuid;

use crate::message::{self, DecodeError, Reply, Request};
use crate::status::Status;

/// The environment variable that names the socket, for the daemon and its clients alike.
pub const SOCKET_VARIABLE: &str = "MINOS_SOCKET";

/// A folder that stands for `/` in the default paths, so that tests can have defaults of their own.
pub const TEST_ROOT_VARIABLE: &str = "MINOS_TEST_ROOT";

/// The longest reply that a client reads.
const MAX_REPLY_BYTES: usize = 64 << 20;

/// The socket that the environment names, if it names one.
pub fn overridden_path() -> Option<PathBuf> {
    env::var_os(SOCKET_VARIABLE)
        .filter(|path| !path.is_empty())
        .map(PathBuf::from)
}

/// Where a daemon listens unless it is told otherwise: this user's, or the one for all users.
///
/// The default depends on the user id alone, so that a login shell, cron and a service agree.
pub fn listening_path(is_shared: bool) -> PathBuf {
    overridden_path().unwrap_or_else(|| {
        let mut path = env::var_os(TEST_ROOT_VARIABLE).unwrap_or_default();
        match is_shared {
            true => path.push("/run/minos/minosd.sock"),
            false => path.push(format!("/tmp/minos-{}/minosd.sock", geteuid())),
        }
        path.into()
    })
}

/// Whether something that this user may trust has the socket, even if it is slow to answer.
pub fn is_listening(path: &Path) -> bool {
    matches!(open(path), Ok(_) | Err(ClientError::TimedOut))
}

/// Where a client looks for the daemon now.
pub fn default_path() -> PathBuf {
    Search::from_environment().path()
}

/// The default paths, for a thread that must not read the environment: C's `setenv` takes no lock.
#[derive(Clone, Debug)]
pub struct Search {
    own: PathBuf,
    shared: PathBuf,
}

impl Search {
    /// Those that the environment gives now.
    pub fn from_environment() -> Self {
        let [own, shared] = [false, true].map(listening_path);
        Self { own, shared }
    }

    /// This user's own daemon, or else the shared one.
    pub fn path(&self) -> PathBuf {
        let Self { own, shared } = self;
        match own != shared && shared.exists() && !is_listening(own) {
            true => shared.clone(),
            false => own.clone(),
        }
    }
}

/// Why a client got no useful answer.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ClientError {
    /// Nothing listens there.
    #[error("no daemon is listening on {}", printable(&.0.to_string_lossy()))]
    NoDaemon(PathBuf),
    /// Something listens there, but it belongs to somebody else.
    #[error(
        "the socket belongs to user {0}, who is not you, not root, and was not given its directory by root"
    )]
    Untrusted(u32),
    /// The daemon is stopped or overloaded.
    #[error("the daemon did not answer in time")]
    TimedOut,
    /// The daemon said no.
    #[error("the daemon refused: {}", printable(.0))]
    Refused(String),
    /// The daemon answered another question.
    #[error("the daemon's answer does not fit the request")]
    Unexpected,
    /// The answer could not be understood.
    #[error(transparent)]
    Decode(#[from] DecodeError),
    /// The socket failed.
    #[error("cannot talk to the daemon: {0}")]
    Io(io::Error),
}

impl From<io::Error> for ClientError {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::WouldBlock | io::ErrorKind::TimedOut => Self::TimedOut,
            _ => Self::Io(error),
        }
    }
}

/// The daemon's answer, with the connection that it came on.
pub struct Answer {
    /// Anything but a refusal.
    pub reply: Reply,
    /// The descriptors that came with it.
    pub descriptors: Vec<OwnedFd>,
    /// A job keeps this open for as long as it is one.
    pub stream: UnixStream,
    /// Where the daemon was found.
    pub path: PathBuf,
}

/// A request that has been sent. Its descriptor becomes readable when the daemon answers.
pub struct Call(UnixStream, PathBuf);

impl Call {
    /// Sends `request` to the daemon at `path`, without waiting for the daemon.
    pub fn start(path: &Path, request: &Request) -> Result<Self, ClientError> {
        let stream = open(path)?;
        let line = message::encode(request);
        match descriptors::send(&stream, &line, &[]) {
            Ok(sent) if sent < line.len() => Err(ClientError::TimedOut),
            // A daemon that refuses at once may have closed already. Its reason is still there.
            Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
            _ => Ok(Self(stream, path.to_owned())),
        }
    }

    /// Waits at most `patience` for the answer.
    pub fn finish(self, patience: Duration) -> Result<Answer, ClientError> {
        let Self(stream, path) = self;
        stream.set_nonblocking(false)?;
        let (line, descriptors) = receive_line(&stream, Instant::now() + patience)?;
        match message::decode(&line)? {
            Reply::Refused { reason } => Err(ClientError::Refused(reason)),
            reply => Ok(Answer {
                reply,
                descriptors,
                stream,
                path,
            }),
        }
    }
}

/// The process at the other end of a connection. None if it is outside this PID namespace.
pub fn peer(connection: impl AsFd) -> Option<Pid> {
    let peer = getsockopt(&connection, sockopt::PeerCredentials).ok()?;
    Some(Pid(peer.pid())).filter(|pid| pid.0 > 0)
}

impl AsFd for Call {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

/// Asks the daemon at `path` for its status.
pub fn status(path: &Path) -> Result<Status, ClientError> {
    match Call::start(path, &Request::Status)?
        .finish(Duration::from_secs(5))?
        .reply
    {
        Reply::Status(status) => Ok(status),
        _ => Err(ClientError::Unexpected),
    }
}

fn open(path: &Path) -> Result<UnixStream, ClientError> {
    // Or `connect` would wait while a stopped daemon's backlog is full.
    let flags = SockFlag::SOCK_CLOEXEC | SockFlag::SOCK_NONBLOCK;
    let fd = socket(AddressFamily::Unix, SockType::Stream, flags, None);
    let stream = UnixStream::from(fd.map_err(io::Error::from)?);
    let address = UnixAddr::new(path).map_err(io::Error::from)?;
    match connect(stream.as_raw_fd(), &address) {
        Ok(()) => {}
        Err(nix::Error::ENOENT | nix::Error::ECONNREFUSED) => {
            return Err(ClientError::NoDaemon(path.to_owned()));
        }
        Err(errno) => return Err(io::Error::from(errno).into()),
    }
    let owner = getsockopt(&stream, sockopt::PeerCredentials)
        .map_err(io::Error::from)?
        .uid();
    if owner != 0 && owner != geteuid().as_raw() && !is_appointed(owner, path) {
        return Err(ClientError::Untrusted(owner));
    }
    Ok(stream)
}

/// Whether root has given `user` the socket's directory, as it does for a shared daemon.
fn is_appointed(user: u32, socket: &Path) -> bool {
    // No links are followed: anyone could point one at a socket in their home directory.
    let mut files = socket.ancestors().map(fs::symlink_metadata);
    let is_socket = matches!(files.next(), Some(Ok(it)) if it.file_type().is_socket());
    let is_closed =
        |it: &Metadata, owner| it.is_dir() && it.uid() == owner && it.mode() & 0o022 == 0;
    let mut is_next_closed = |owner| matches!(files.next(), Some(Ok(it)) if is_closed(&it, owner));
    is_socket && is_next_closed(user) && is_next_closed(0)
}

/// Reads up to the first newline. Pokes after it are dropped: a new job looks at its region anyway.
fn receive_line(stream: &UnixStream, deadline: Instant) -> io::Result<(Vec<u8>, Vec<OwnedFd>)> {
    let (mut line, mut descriptors) = (Vec::new(), Vec::new());
    let mut buffer = vec![0; 16 * 1024];
    while line.len() < MAX_REPLY_BYTES {
        let left = deadline.saturating_duration_since(Instant::now());
        stream.set_read_timeout(Some(left.max(Duration::from_micros(1))))?;
        let received = match descriptors::receive(stream, &mut buffer, &mut descriptors) {
            Ok(0) => return Err(io::ErrorKind::UnexpectedEof.into()),
            Ok(count) => &buffer[..count],
            Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
            Err(error) => return Err(error),
        };
        let end = received.iter().position(|&byte| byte == b'\n');
        line.extend_from_slice(&received[..end.unwrap_or(received.len())]);
        if end.is_some() {
            return Ok((line, descriptors));
        }
    }
    Err(io::Error::new(
        io::ErrorKind::InvalidData,
        "the answer has no end",
    ))
}
