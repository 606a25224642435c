//! Reading the configuration again on SIGHUP.
//!
//! This has a thread of its own, because a file or a user's name may be slow to come over a
//! network, and the jobs cannot wait.

use std::{io, thread};

use nix::sys::signal::{SigSet, Signal};

use crate::config::Sources;
use crate::server::Remote;
use crate::systemd;

/// Starts the thread. SIGHUP must be blocked already.
pub(crate) fn on_hangup(sources: Sources, server: Remote) -> io::Result<()> {
    let listen = move || {
        while SigSet::from(Signal::SIGHUP).wait().is_ok() && reload(&sources, &server).is_some() {}
    };
    let thread = thread::Builder::new().name("minosd-reload".into());
    thread.spawn(listen).map(drop)
}

/// None if the server has stopped.
fn reload(sources: &Sources, server: &Remote) -> Option<()> {
    systemd::reloading();
    let outcome = match sources.load() {
        Ok(loaded) => match server.apply(loaded.config.clone())? {
            Ok(()) => Ok(loaded.origin()),
            Err(error) => Err(loaded.locate(error)),
        },
        Err(error) => Err(error),
    };
    match outcome {
        Ok(origin) => {
            tracing::info!("reloaded {origin}");
            systemd::ready(&format!("Using {origin}"));
        }
        Err(error) => {
            let help = error.help();
            tracing::error!("the reload failed and changed nothing: {error}; help: {help}");
            systemd::ready(&format!("The last reload failed: {error}"));
        }
    }
    Some(())
}
