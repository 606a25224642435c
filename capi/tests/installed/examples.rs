//! The examples, linked in each way, with and without a daemon.

use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::Stdio;
use std::time::{Duration, Instant};

use minosd::Loopback;

use crate::prefix::{Link, Prefix, daemon, job};

const PATIENCE: Duration = Duration::from_secs(60);

struct Example {
    source: &'static str,
    job_name: &'static str,
    question: &'static str,
    answer: &'static str,
}

impl Example {
    fn check(&self) {
        let (prefix, daemon) = (Prefix::get(), daemon(4));
        let links = [Link::Shared, Link::Archive, Link::FullyStatic];
        for (link, program) in links.into_iter().zip(prefix.build(self.source, links)) {
            let dynamic = prefix.shell(&format!("readelf -d '{}'", program.display()));
            let is_shared = matches!(link, Link::Shared);
            assert_eq!(dynamic.contains("[libminos.so.0]"), is_shared, "{dynamic}");

            self.ask(&program, None, "no daemon)\n");
            self.ask(&program, Some(&daemon), "from minosd)\n");
            let account = daemon.next_departure(PATIENCE).expect("it was a job");
            assert_eq!(account.name, self.job_name);
            assert!(account.usage.reallocations > 0, "{account:?}");
        }
    }

    /// Asks until the answer has this `ending`: on a busy machine a job may start before it joins.
    fn ask(&self, program: &Path, daemon: Option<&Loopback>, ending: &str) {
        let mut command = job(program, daemon);
        command.stdin(Stdio::piped()).stdout(Stdio::piped());
        let (mut child, start) = (command.spawn().unwrap(), Instant::now());
        let mut answers = BufReader::new(child.stdout.take().unwrap());
        let mut line = String::new();
        while !line.ends_with(ending) {
            assert!(start.elapsed() < PATIENCE / 2, "{program:?}: {line}");
            line.clear();
            writeln!(child.stdin.as_ref().unwrap(), "{}", self.question).unwrap();
            answers.read_line(&mut line).unwrap();
            assert!(line.starts_with(self.answer), "{program:?}: {line}");
        }
        assert!(child.wait().unwrap().success());
    }
}

#[test]
fn the_c_example_counts_primes_as_a_job_and_alone() {
    Example {
        source: "examples/primes.c",
        job_name: "primes",
        question: "100000",
        answer: "9592 primes below 100000 ",
    }
    .check();
}

#[test]
fn the_cpp_example_places_queens_as_a_job_and_alone() {
    Example {
        source: "examples/queens.cpp",
        job_name: "n-queens",
        question: "8",
        answer: "92 solutions for 8 queens ",
    }
    .check();
}
