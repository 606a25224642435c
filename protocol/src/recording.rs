//! What Minos's OpenMP runtime tells `minos profile`.
//!
//! Each [`Batch`] is one line on a connection of its own, so the runtime keeps no descriptor that
//! the program could close or inherit. Both sides are of one build, and nothing here is stored.

use std::env;
use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

/// Holds `CORES:SOCKET` in a command that is being recorded.
pub const VARIABLE: &str = "MINOS_RECORD";

/// What [`VARIABLE`] asks of the runtime.
#[derive(Clone, Debug)]
pub struct Order {
    /// How many processors the program is told that it has.
    pub cores: u32,
    /// Where batches go.
    pub socket: PathBuf,
}

impl Order {
    /// The value of [`VARIABLE`].
    pub fn describe(&self) -> OsString {
        let mut value = OsString::from(format!("{}:", self.cores));
        value.push(&self.socket);
        value
    }

    /// None unless this process is being recorded.
    pub fn inherited() -> Option<Self> {
        let value = env::var_os(VARIABLE)?;
        let colon = value.as_bytes().iter().position(|&it| it == b':')?;
        let (cores, socket) = value.as_bytes().split_at(colon);
        Some(Self {
            cores: str::from_utf8(cores)
                .ok()?
                .parse()
                .ok()
                .filter(|&it| it > 0)?,
            socket: Path::new(std::ffi::OsStr::from_bytes(&socket[1..])).into(),
        })
    }
}

/// What one of the program's threads, and the teams that it leads, have done since its last batch.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Batch {
    /// That thread's id.
    pub thread: i32,
    /// The CPU time of the whole process since its last batch, with the cost of recording.
    pub process_ns: u64,
    /// In order.
    pub rounds: Vec<Round>,
}

/// Serial work, and then a team's work up to a barrier. Durations are CPU time.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Round {
    /// When the serial work would have begun if the thread had not slept, on the monotonic clock.
    pub began: u64,
    /// When the barrier opened.
    pub ended: u64,
    /// The serial work.
    pub serial_ns: u64,
    /// Pieces that could run side by side.
    pub threads_ns: Vec<u64>,
}
