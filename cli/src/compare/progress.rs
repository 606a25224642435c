//! Progress on standard error: one bar on a terminal, and elsewhere a line for each run.

use std::time::Duration;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::mode::Mode;
use super::trial::Response;
use crate::layout::{WIDTH, seconds, shorten};
use crate::output::say;

pub struct Progress(ProgressBar);

impl Progress {
    pub fn new(title: &str, runs: usize) -> Self {
        let style = ProgressStyle::with_template("{prefix} {bar:16} {msg} {elapsed}");
        let bar = ProgressBar::new(runs as u64)
            .with_style(style.expect("the template is valid"))
            .with_prefix(title.to_owned())
            .with_finish(ProgressFinish::AndClear);
        if !bar.is_hidden() {
            // Seldom, because drawing takes a core from the commands.
            bar.enable_steady_tick(Duration::from_secs(1));
        }
        Self(bar)
    }

    pub fn begin(&self, round: usize, rounds: usize, mode: Mode) {
        (self.0).set_message(format!("[round {round}/{rounds}] {mode:<7}"));
    }

    pub fn end(&self, responses: &[Response]) {
        self.0.inc(1);
        if self.0.is_hidden() {
            let time = |it: &Response| match it.digest {
                Some(_) => seconds(it.seconds),
                None => format!("cut off at {}", seconds(it.seconds)),
            };
            let times = Vec::from_iter(responses.iter().map(time)).join(", ");
            say(&shorten(&format!("{} {times}", self.0.message()), WIDTH));
        }
    }
}
