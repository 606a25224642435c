//! `minos top`.

mod feed;
mod keys;
mod map;
mod roster;
mod screen;
mod table;
#[cfg(test)]
mod tests;
mod view;

use std::env;
use std::io::{self, IsTerminal};
use std::ops::ControlFlow;
use std::time::Duration;

use minos_host::text::parse_duration;
use minos_host::topology::Topology;

use self::feed::Feed;
use self::screen::{Event, Screen};
use self::view::View;
use crate::output::Failure;
use crate::status::Socket;

/// Every refresh is a request that the daemon's one thread must answer.
const SHORTEST_INTERVAL: Duration = Duration::from_millis(50);

#[derive(clap::Args)]
#[command(after_help = "Press ? for the keys and columns, and q to quit.\n\n\
    Example:\n  minos top --interval 500ms")]
pub struct Arguments {
    /// The time between refreshes, from 50ms
    #[arg(long, value_name = "TIME", default_value = "1s", value_parser = interval)]
    interval: Duration,
    #[command(flatten)]
    socket: Socket,
}

fn interval(text: &str) -> Result<Duration, String> {
    match parse_duration(text).map_err(|error| error.to_string())? {
        interval if interval < SHORTEST_INTERVAL => Err("the shortest interval is 50ms".into()),
        interval => Ok(interval),
    }
}

pub fn run(arguments: Arguments) -> Result<(), Failure> {
    let instead = "run it in a terminal (with ssh, pass -t), or use `minos status`";
    if !io::stdout().is_terminal() {
        return Err(Failure::new("standard output is not a terminal", instead));
    }
    if env::var_os("TERM").is_some_and(|name| name == "dumb") {
        let error = "this terminal cannot move its cursor (TERM=dumb)";
        return Err(Failure::new(error, "use another, or use `minos status`"));
    }
    let has_colour = crate::layout::may_use_colour();
    let mut view = View::new(has_colour, Topology::host);
    loop {
        let mut feed = Feed::new(&arguments.socket, arguments.interval);
        match show(&mut view, &mut feed) {
            Ok(ControlFlow::Continue(())) => {}
            Ok(ControlFlow::Break(())) => return Ok(()),
            // The terminal has hung up, so nobody is left to tell.
            Err(_) if !io::stdout().is_terminal() => return Ok(()),
            Err(error) => return Err(Failure::new(format!("cannot draw: {error}"), instead)),
        }
    }
}

/// Runs until the user quits or a signal comes. The signal acts once the terminal is restored, so
/// a caller that lives to see `Continue` has been resumed.
fn show(view: &mut View, feed: &mut Feed<'_>) -> io::Result<ControlFlow<()>> {
    let mut screen = Screen::take()?;
    loop {
        screen.draw(|buffer| view.render(buffer))?;
        let mut is_answered = false;
        match screen.wait(feed.pending(), feed.patience())? {
            Event::Signalled => return Ok(ControlFlow::Continue(())),
            Event::HungUp => return Ok(ControlFlow::Break(())),
            Event::Typed(bytes) => {
                if keys::parse(&bytes).any(|key| view.press(key).is_break()) {
                    return Ok(ControlFlow::Break(()));
                }
            }
            Event::Readable => is_answered = true,
            Event::Nothing => {}
        }
        if let Some(news) = feed.advance(is_answered) {
            view.update(news);
        }
    }
}
