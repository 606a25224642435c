//! `minos policy`.

use std::time::Duration;

use clap::builder::{PossibleValue, PossibleValuesParser};
use minos_host::text::printable;
use minos_policies::Policy;
use minos_protocol::message::{Reply, Request};
use minos_protocol::socket::{Call, ClientError};
use serde::Serialize;

use crate::output::{self, Failure};
use crate::status::Socket;

const PATIENCE: Duration = Duration::from_secs(5);

#[derive(clap::Args)]
#[command(after_help = "\
Jobs keep running, and keep their accounts. A switch lasts until the daemon
reloads or restarts. Only the daemon's user and root may switch.

Examples:
  minos policy
  minos policy equipartition")]
pub struct Arguments {
    /// The policy to switch to [default: show the one in force]
    #[arg(value_parser = names(), ignore_case = true)]
    name: Option<String>,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    socket: Socket,
}

fn names() -> PossibleValuesParser {
    let value = |policy: &Policy| PossibleValue::new(policy.name()).help(policy.summary());
    PossibleValuesParser::new(Policy::all().iter().map(value))
}

#[derive(Serialize)]
struct Outcome {
    policy: String,
    /// None if no switch was asked for.
    previous: Option<String>,
}

pub fn run(arguments: Arguments) -> Result<(), Failure> {
    let outcome = match arguments.name {
        Some(name) => switch(&arguments.socket, name.to_ascii_lowercase())?,
        None => Outcome {
            policy: arguments.socket.status()?.policy,
            previous: None,
        },
    };
    output::print(&outcome, arguments.json, |Outcome { policy, previous }| {
        vec![printable(&match previous {
            None => policy.clone(),
            Some(previous) if previous == policy => format!("{policy} (unchanged)"),
            Some(previous) => format!("{policy} (was {previous})"),
        })]
    })
}

fn switch(socket: &Socket, policy: String) -> Result<Outcome, Failure> {
    let request = Request::SetPolicy {
        policy: policy.clone(),
    };
    let answer = Call::start(&socket.path(), &request).and_then(|call| call.finish(PATIENCE));
    match answer?.reply {
        Reply::PolicySet { previous } => Ok(Outcome {
            policy,
            previous: Some(previous),
        }),
        _ => Err(ClientError::Unexpected.into()),
    }
}
