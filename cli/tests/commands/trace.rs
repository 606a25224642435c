//! What `minos trace` records, and how it ends.

use std::collections::BTreeMap;
use std::fs;
use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::net::UnixListener;
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStderr, Stdio};
use std::time::Duration;

use minos_host::affinity;
use minos_protocol::message::{Join, Request};
use minos_protocol::socket::{Answer, Call, ClientError};
use minos_protocol::trace::Subscription;
use minosd::{Config, Cpus, Loopback};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::{Value, json};

use crate::{Sandbox, fail, succeed};

const STREAM: &str = include_str!("trace/stream-v1.jsonl");
const FILE: &str = include_str!("trace/trace-v1.json");
const PATIENCE: Duration = Duration::from_secs(60);

/// A daemon that gives a lone job all of its `cores`, whatever the job does.
fn daemon(cores: usize) -> Loopback {
    let mut config = Config::default();
    (config.policy, config.cpus) = ("equipartition".parse().unwrap(), Cpus::Virtual(cores));
    Loopback::start(config).unwrap()
}

/// A job that does nothing, and leaves when this is dropped.
fn join(daemon: &Loopback, name: &str) -> Answer {
    let request = Request::Join(Join::new(name, &affinity::allowed().unwrap()));
    let call = Call::start(daemon.socket(), &request).unwrap();
    let answer = call.finish(PATIENCE).unwrap();
    // The daemon hands out the cores after the welcome, and before the next request.
    daemon.status().unwrap();
    answer
}

struct Tracer {
    child: Child,
    stderr: BufReader<ChildStderr>,
    file: PathBuf,
    _sandbox: Sandbox,
}

impl Tracer {
    fn spawn(socket: &Path) -> Self {
        let sandbox = Sandbox::new();
        let mut command = sandbox.minos("trace --socket");
        command.arg(socket).current_dir(sandbox.results());
        let mut child = command.stderr(Stdio::piped()).spawn().unwrap();
        Self {
            stderr: BufReader::new(child.stderr.take().unwrap()),
            child,
            file: sandbox.results().join("minos-trace.json"),
            _sandbox: sandbox,
        }
    }

    /// Returns once the trace has begun.
    fn start(daemon: &Loopback) -> Self {
        let (mut this, mut line) = (Self::spawn(daemon.socket()), String::new());
        this.stderr.read_line(&mut line).unwrap();
        assert!(line.starts_with("tracing to "), "{line}");
        this
    }

    fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.child.id() as i32), signal).unwrap();
    }

    /// Waits for it to exit with `code`. Returns its file and the rest of its stderr.
    fn finish(mut self, code: i32) -> (String, String) {
        let mut stderr = String::new();
        self.stderr.read_to_string(&mut stderr).unwrap();
        assert_eq!(self.child.wait().unwrap().code(), Some(code), "{stderr}");
        (fs::read_to_string(&self.file).unwrap(), stderr)
    }
}

impl Drop for Tracer {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// The slices of a file, by the name of their track.
fn tracks(file: &str) -> BTreeMap<String, Vec<Value>> {
    let mut events: BTreeMap<_, Vec<Value>> = BTreeMap::new();
    for event in serde_json::from_str::<Vec<Value>>(file).unwrap() {
        events.entry(event["tid"].as_u64()).or_default().push(event);
    }
    let track = |events: Vec<Value>| {
        let label = events.iter().find(|it| it["name"] == "thread_name")?;
        let name = label["args"]["name"].as_str()?.to_owned();
        Some((
            name,
            events.into_iter().filter(|it| it["ph"] == "X").collect(),
        ))
    };
    events.into_values().filter_map(track).collect()
}

fn summary(file: &str) -> Value {
    tracks(file)["trace"].last().unwrap()["args"].clone()
}

/// Traces a daemon that sends `stream` and hangs up.
fn replay(stream: &str, code: i32) -> (String, String) {
    let folder = tempfile::tempdir().unwrap();
    let socket = folder.path().join("mock.sock");
    let listener = UnixListener::bind(&socket).unwrap();
    let tracer = Tracer::spawn(&socket);
    let (mut client, mut request) = (listener.accept().unwrap().0, String::new());
    BufReader::new(&client).read_line(&mut request).unwrap();
    assert_eq!(request, "{\"version\":1,\"type\":\"trace\"}\n");
    client.write_all(stream.as_bytes()).unwrap();
    drop(client);
    tracer.finish(code)
}

#[test]
fn version_1_stream_gives_the_version_1_file() {
    let (file, stderr) = replay(STREAM, 0);
    assert_eq!(file, FILE);
    assert!(stderr.contains("4 tenures in 3ms, 40 dropped"), "{stderr}");

    let manual = include_str!("../../../docs/monitoring.md");
    for slice in tracks(FILE).values().flatten() {
        for name in slice["args"].as_object().unwrap().keys() {
            assert!(manual.contains(&format!("`{name}`")), "{name}");
        }
    }
}

#[test]
fn daemon_that_dies_or_babbles_leaves_a_file_up_to_its_last_report() {
    let cut = &STREAM[..STREAM.len() - 20];
    for (stream, code, cause) in [
        (cut, 0, "went away"),
        (&format!("{cut}\n"), 1, "not a Minos"),
    ] {
        let (file, stderr) = replay(stream, code);
        assert!(stderr.contains(cause), "{stderr}");
        let expected = json!({"tenures": 3, "dropped": 0, "complete": false});
        assert_eq!(summary(&file), expected);
        assert_eq!(tracks(&file)["CPU 1"][0]["args"]["unfinished"], true);
    }
}

#[test]
fn signal_ends_a_trace_that_has_the_tenures_open_at_both_ends() {
    for signal in [Signal::SIGINT, Signal::SIGTERM] {
        let daemon = daemon(2);
        let _first = join(&daemon, "first");
        let tracer = Tracer::start(&daemon);
        let _second = join(&daemon, "\"\\\n\x1b[2J\u{9b}\u{202e}");
        tracer.signal(signal);
        let (file, stderr) = tracer.finish(0);

        assert!(stderr.ends_with(", 0 dropped\n"), "{stderr}");
        assert!(file.is_ascii() && !file.contains("\\u001b"), "{file}");
        let tracks = tracks(&file);
        let cores = [&tracks["virtual CPU 0"], &tracks["virtual CPU 1"]];
        let mut tenures = Vec::from_iter(cores.into_iter().flatten().map(|slice| {
            let (args, name) = (&slice["args"], slice["name"].as_str().unwrap());
            assert_eq!(args["pid"], std::process::id());
            assert!(args["rule"].is_string(), "{slice}");
            let ends = ["began_earlier", "unfinished"].map(|end| args[end] == true);
            (name.starts_with("first ("), ends)
        }));
        tenures.sort_unstable();
        let expected = [
            (false, [false, true]),
            (true, [true, false]),
            (true, [true, true]),
        ];
        assert_eq!(tenures, expected);
    }
}

#[test]
fn daemons_end_completes_every_trace_and_each_shows_the_switch() {
    let daemon = daemon(1);
    let tracers = [(); 2].map(|()| Tracer::start(&daemon));
    succeed(
        Sandbox::new()
            .minos("policy dynamic --socket")
            .arg(daemon.socket()),
    );
    drop(daemon);
    for tracer in tracers {
        let (file, _) = tracer.finish(0);
        assert_eq!(summary(&file)["complete"], true);
        let policies = Vec::from_iter(tracks(&file)["policy"].iter().map(|it| it["name"].clone()));
        assert_eq!(policies, ["equipartition", "dynamic"]);
    }
}

#[test]
fn stopped_reader_holds_nobody_up_and_its_losses_are_counted() {
    const CORES: usize = 1024;
    // More than the daemon's backlog and the socket hold.
    const JOBS: usize = 60;
    let daemon = daemon(CORES);
    let tracer = Tracer::start(&daemon);
    tracer.signal(Signal::SIGSTOP);
    for _ in 0..JOBS {
        drop(join(&daemon, "brief"));
        daemon.next_departure(PATIENCE).unwrap();
    }
    tracer.signal(Signal::SIGINT);
    tracer.signal(Signal::SIGCONT);
    let (file, stderr) = tracer.finish(0);

    let summary = summary(&file);
    let [kept, dropped] = ["tenures", "dropped"].map(|name| summary[name].as_u64().unwrap());
    assert!(kept > 0 && dropped > 0, "{summary}");
    assert_eq!(kept + dropped, (CORES * JOBS) as u64);
    assert_eq!(file.matches("\"brief (").count() as u64, kept);
    assert!(
        stderr.contains(&format!(", {dropped} dropped\nwarning: ")),
        "{stderr}"
    );
}

#[test]
fn duration_ends_a_trace_and_no_earlier_one_is_overwritten() {
    let (daemon, sandbox) = (daemon(1), Sandbox::new());
    let trace = |args: &str| {
        let mut command = sandbox.minos(&format!("trace --duration 1ms {args}"));
        command.env("MINOS_SOCKET", daemon.socket());
        command.current_dir(sandbox.results());
        command
    };
    for name in ["minos-trace.json", "minos-trace-2.json"] {
        succeed(&mut trace(""));
        let file = fs::read_to_string(sandbox.results().join(name)).unwrap();
        assert_eq!(summary(&file)["complete"], true);
    }
    assert_eq!(summary(&succeed(&mut trace("-o -")).0)["complete"], true);
    assert!(fail(&mut trace("-o no/such")).contains("cannot create no/such"));
    assert!(fail(&mut trace("-o /dev/full")).contains("No space left"));

    let kept = sandbox.results().join("minos-trace.json");
    let message = fail(sandbox.minos("trace -o").arg(&kept));
    assert!(message.contains("no daemon"), "{message}");
    assert_eq!(
        summary(&fs::read_to_string(kept).unwrap())["complete"],
        true
    );
}

#[test]
fn ninth_trace_is_refused_until_one_ends() {
    let daemon = daemon(1);
    let subscribe = || Subscription::start(daemon.socket()).map(|(it, _)| it);
    let mut others = Vec::from_iter((0..8).map(|_| subscribe().unwrap()));
    assert!(matches!(subscribe(), Err(ClientError::Refused(why)) if why.contains("8 traces")));
    others.pop().unwrap().ask_to_end();
    daemon.status().unwrap();
    assert!(subscribe().is_ok());
}
