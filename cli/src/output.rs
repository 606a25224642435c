//! Results on standard output, progress and failures on standard error.

use std::fmt::Display;
use std::io::{self, Write};
use std::process::ExitCode;

use minos_protocol::socket::ClientError;
use serde::Serialize;

/// What went wrong, and the way out.
pub struct Failure {
    pub error: String,
    pub help: String,
}

impl Failure {
    pub fn new(error: impl Display, help: impl Into<String>) -> Self {
        Self {
            error: error.to_string(),
            help: help.into(),
        }
    }

    pub fn warn(self) {
        say(&format!("warning: {}\nhelp: {}", self.error, self.help));
    }

    pub fn report(self) -> ExitCode {
        say(&format!("error: {}\nhelp: {}", self.error, self.help));
        ExitCode::FAILURE
    }
}

impl From<minos_lab::Error> for Failure {
    fn from(error: minos_lab::Error) -> Self {
        Self::new(&error, error.help())
    }
}

impl From<ClientError> for Failure {
    fn from(error: ClientError) -> Self {
        let help = match &error {
            ClientError::NoDaemon(_) => {
                "start one with `minosd` or any `minos run`, or name its socket with --socket or MINOS_SOCKET"
            }
            ClientError::TimedOut => "check that minosd is not stopped; `minos doctor` tells",
            ClientError::Refused(reason) if reason.starts_with("only root") => {
                "run the command with sudo"
            }
            _ => "`minos doctor`, with the same --socket, gives the cause and the fix",
        };
        Self::new(error, help)
    }
}

/// A line on standard error. Unlike `eprintln!`, it does not panic if that is closed.
pub fn say(line: &str) {
    let _ = writeln!(io::stderr(), "{line}");
}

/// Prints `result` as JSON or as the lines that `render` makes. A closed pipe is no failure.
pub fn print<T: Serialize>(
    result: &T,
    as_json: bool,
    render: impl FnOnce(&T) -> Vec<String>,
) -> Result<(), Failure> {
    let text = match as_json {
        true => serde_json::to_string_pretty(result).map(|json| ascii_only(&json)),
        false => Ok(render(result).join("\n")),
    };
    let text =
        text.map_err(|error| Failure::new(error, "this is a bug in Minos: please report it"))?;
    write(&(text + "\n"))
}

/// Prints `text` as it is. A closed pipe is no failure.
pub fn write(text: &str) -> Result<(), Failure> {
    match io::stdout().write_all(text.as_bytes()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(Failure::new(
            format!("cannot write the result: {error}"),
            "send standard output somewhere that can take it",
        )),
        _ => Ok(()),
    }
}

/// The same JSON value. Left alone, its strings could hold C1 controls, which steer terminals.
fn ascii_only(json: &str) -> String {
    let mut escaped = String::with_capacity(json.len());
    for unit in json.encode_utf16() {
        match u8::try_from(unit) {
            Ok(byte @ ..=b'~') => escaped.push(byte.into()),
            _ => escaped += &format!("\\u{unit:04x}"),
        }
    }
    escaped
}
