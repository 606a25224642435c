//! One connection, from its first byte until its request has been answered. Nothing here blocks.

use std::io::{self, Read};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;

use minos_host::descriptors;
use minos_protocol::message::{self, MAX_REQUEST_BYTES, Reply, Request};
use nix::sys::socket::{getsockopt, sockopt};

/// How long a client has to ask and to take its answer, in nanoseconds.
const PATIENCE: u64 = 5_000_000_000;

pub(crate) struct Client {
    pub stream: UnixStream,
    pub user: u32,
    pub pid: i32,
    pub deadline: u64,
    request: Vec<u8>,
    /// What is left to send, once there is an answer.
    reply: Option<Vec<u8>>,
}

pub(crate) enum Progress {
    /// It must wait for the socket.
    Pending,
    /// Its request, or what is wrong with it.
    Asked(Result<Request, String>),
    /// It has its answer, or has gone.
    Done,
}

impl Client {
    pub fn new(stream: UnixStream, now: u64) -> io::Result<Self> {
        stream.set_nonblocking(true)?;
        let peer = getsockopt(&stream, sockopt::PeerCredentials)?;
        Ok(Self {
            stream,
            user: peer.uid(),
            pid: peer.pid(),
            deadline: now + PATIENCE,
            request: Vec::new(),
            reply: None,
        })
    }

    /// Reads or writes as much as the socket allows.
    pub fn advance(&mut self) -> Progress {
        let progress = if self.reply.is_some() {
            self.write()
        } else {
            self.read()
        };
        match progress {
            Ok(progress) => progress,
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => Progress::Pending,
            Err(_) => Progress::Done,
        }
    }

    pub fn answer(&mut self, reply: &Reply) -> Progress {
        self.reply = Some(message::encode(reply));
        self.advance()
    }

    fn read(&mut self) -> io::Result<Progress> {
        let mut buffer = [0; 4096];
        while self.request.len() < MAX_REQUEST_BYTES {
            let count = self.stream.read(&mut buffer)?;
            if count == 0 {
                return Ok(Progress::Done);
            }
            let end = buffer[..count].iter().position(|&byte| byte == b'\n');
            self.request
                .extend_from_slice(&buffer[..end.unwrap_or(count)]);
            if end.is_some() {
                let request = message::decode(&self.request).map_err(|error| error.to_string());
                return Ok(Progress::Asked(request));
            }
        }
        Ok(Progress::Asked(Err(format!(
            "a request is one line of at most {MAX_REQUEST_BYTES} bytes"
        ))))
    }

    fn write(&mut self) -> io::Result<Progress> {
        while let Some(reply) = self.reply.as_mut().filter(|reply| !reply.is_empty()) {
            let sent = descriptors::send(&self.stream, reply, &[])?;
            reply.drain(..sent);
        }
        Ok(Progress::Done)
    }
}

/// Sends a welcome. It fits an empty socket, so anything less than all of it is a failure.
pub(crate) fn welcome(stream: &UnixStream, reply: &Reply, fds: [&OwnedFd; 4]) -> io::Result<()> {
    let line = message::encode(reply);
    if descriptors::send(stream, &line, &fds.map(AsFd::as_fd))? < line.len() {
        return Err(io::ErrorKind::WriteZero.into());
    }
    Ok(())
}
