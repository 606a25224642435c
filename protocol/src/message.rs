//! The messages on the socket: one line of JSON each way.
//!
//! Unknown fields are ignored, so later versions can add them. After a welcome the daemon writes
//! only [`POKE`], and the job nothing: either side's closing the socket ends the job's membership.

use std::num::NonZeroU32;
use std::str::FromStr;

use minos_host::CpuSet;
use serde::{Deserialize, Serialize};

use crate::Shape;
use crate::json::{self, JsonError};
use crate::status::Status;
use crate::trace::Batch;

/// The version of the messages and of the shared-memory layout.
pub const VERSION: u32 = 1;

/// The longest request, in bytes. The longest real one lists every other CPU of the largest host.
pub const MAX_REQUEST_BYTES: usize = 64 * 1024;

/// Asks a job to look at its region: it holds a core with no worker on it.
pub const POKE: u8 = b'\n';

/// What a client asks.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
pub enum Request {
    /// Become a job.
    Join(Join),
    /// Describe the cores and jobs.
    Status,
    /// Switch to another policy. Only the daemon's user and root may.
    SetPolicy {
        /// Its name.
        policy: String,
    },
    /// Stream [tenures](crate::trace) from now on. Only the daemon's user and root may.
    Trace,
}

/// A job's description of itself.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Join {
    /// A name for people to read.
    pub name: String,
    /// The most cores that it can ever use, if it has a limit of its own.
    pub max_cores: Option<NonZeroU32>,
    /// The CPUs that it may run on, as a list such as `0-3,8`.
    pub cpus: String,
    /// Its share relative to the other jobs of its command or, if it has none, of its user.
    #[serde(default)]
    pub weight: Option<Weight>,
    /// Whether it is a `minos run` job, which has no workers and is poked when it loses a core.
    #[serde(default)]
    pub is_supervised: bool,
    /// The command that it is part of. A daemon that knows no commands takes it for a job like any.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub command: Option<Command>,
}

/// Jobs that together get one job's share: the supervisor of a `minos run`, and linked processes.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Command {
    /// Jobs of one user that give the same number are one command.
    pub id: u64,
    /// The most cores that they may hold between them.
    pub max_cores: Option<NonZeroU32>,
    /// Their share relative to their user's other jobs.
    pub weight: Option<Weight>,
}

impl Join {
    /// The daemon cuts names to fewer characters than this anyway.
    const NAME_CHARS: usize = 256;

    /// A job with no options.
    pub fn new(name: &str, cpus: &CpuSet) -> Self {
        let name = name.chars().take(Self::NAME_CHARS).collect();
        Self {
            name,
            max_cores: None,
            cpus: cpus.to_string(),
            weight: None,
            is_supervised: false,
            command: None,
        }
    }
}

/// How much of the machine something gets, relative to its peers.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "f64")]
pub struct Weight(f64);

/// The number is not a weight.
#[derive(Clone, Copy, Debug, thiserror::Error)]
#[error("a weight is a number from 0.01 to 100")]
pub struct WeightError;

impl Weight {
    /// The number.
    pub fn get(self) -> f64 {
        self.0
    }
}

impl TryFrom<f64> for Weight {
    type Error = WeightError;

    fn try_from(weight: f64) -> Result<Self, WeightError> {
        (0.01..=100.0)
            .contains(&weight)
            .then_some(Self(weight))
            .ok_or(WeightError)
    }
}

impl FromStr for Weight {
    type Err = WeightError;

    fn from_str(text: &str) -> Result<Self, WeightError> {
        text.trim()
            .parse::<f64>()
            .map_err(|_| WeightError)?
            .try_into()
    }
}

/// What the daemon answers.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
pub enum Reply {
    /// To [`Request::Join`]. Carries four descriptors: region, board, belfry and doorbell.
    Welcome(Welcome),
    /// To [`Request::Status`].
    Status(Status),
    /// To [`Request::SetPolicy`], once the policy is in force.
    PolicySet {
        /// The name of the one before it, which may be the same.
        previous: String,
    },
    /// To [`Request::Trace`]. More batches follow.
    Trace(Batch),
    /// To anything that the daemon will not do.
    Refused {
        /// The cause and the way out.
        reason: String,
    },
}

/// What a job needs in order to use its descriptors.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Welcome {
    /// The job's id in a [`Status`].
    pub id: u64,
    /// The size of the region.
    pub shape: Shape,
    /// The CPU number of each core.
    pub cpus: Vec<u32>,
    /// Whether those are virtual, so that nothing may be pinned.
    pub virtual_cpus: bool,
    /// The most cores that the job will be given.
    pub max_cores: u32,
    /// The number of bells in the belfry.
    pub bells: u32,
    /// The bell of worker 0. The others follow.
    pub first_bell: NonZeroU32,
}

/// Why a line is not a message.
#[derive(Debug, thiserror::Error)]
pub enum DecodeError {
    /// The other side speaks another version.
    #[error(
        "protocol version {0} cannot talk to version {VERSION}; \
         use minosd from the same release as the program, or a later one"
    )]
    Version(u64),
    /// The line is not what any version sends.
    #[error("not a Minos message: {0}")]
    Malformed(#[from] JsonError),
}

#[derive(Serialize)]
struct Versioned<'a, T> {
    version: u32,
    #[serde(flatten)]
    message: &'a T,
}

#[derive(Deserialize)]
struct VersionOnly {
    version: u64,
}

/// A message as a line, with its newline.
pub fn encode<T: Serialize>(message: &T) -> Vec<u8> {
    let mut line = json::to_string(&Versioned {
        version: VERSION,
        message,
    })
    .expect("messages are maps with string keys");
    line.push('\n');
    line.into_bytes()
}

/// The message in `line`.
pub fn decode<T: for<'de> Deserialize<'de>>(line: &[u8]) -> Result<T, DecodeError> {
    match json::from_slice::<VersionOnly>(line)?.version {
        version if version == u64::from(VERSION) => Ok(json::from_slice(line)?),
        version => Err(DecodeError::Version(version)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_version_1_join_keeps_its_meaning() {
        let line =
            br#"{"version":1,"type":"join","name":"a\nb","max_cores":4,"cpus":"0-3","new":1}"#;
        let Request::Join(join) = decode(line).unwrap() else {
            panic!("not a join")
        };
        assert_eq!((join.name.as_str(), join.cpus.as_str()), ("a\nb", "0-3"));
        assert_eq!(join.max_cores, NonZeroU32::new(4));

        let again = encode(&Request::Join(join.clone()));
        assert_eq!(again.iter().filter(|&&byte| byte == b'\n').count(), 1);
        assert_eq!(decode::<Request>(&again).unwrap(), Request::Join(join));
    }

    #[test]
    fn a_join_names_a_command_only_if_it_has_one() {
        let mut join = Join::new("job", &CpuSet::default());
        let line = encode(&Request::Join(join.clone()));
        assert!(!String::from_utf8(line).unwrap().contains("command"));

        join.command = Some(Command {
            id: u64::MAX,
            max_cores: NonZeroU32::new(3),
            weight: "2".parse().ok(),
        });
        let request = Request::Join(join);
        assert_eq!(decode::<Request>(&encode(&request)).unwrap(), request);
    }

    #[test]
    fn another_version_is_named_whatever_else_it_says() {
        let error = decode::<Request>(br#"{"version":7,"kind":[]}"#).unwrap_err();
        assert!(matches!(error, DecodeError::Version(7)), "{error}");
    }
}
