//! The daemon's batches as a file in the Trace Event Format. `docs/monitoring.md` has more.
//!
//! It is the format's array form, which Perfetto opens even if the closing bracket never came.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use minos_host::text::printable;
use minos_protocol::trace::{Batch, Job, Tenure};
use serde::Serialize;
use serde_json::{Value, json};

const VERSION: u32 = 1;

/// What closes the file after any whole event.
pub const END: &str = "\n]\n";

// The format's tracks are the threads of a process.
const PROCESS: u32 = 1;
const TRACE_TRACK: u64 = 2;
const POLICY_TRACK: u64 = 3;
/// Plus the CPU's number.
const CORE_TRACKS: u64 = 100_000;

pub struct Summary {
    pub duration: Duration,
    pub tenures: u64,
    pub dropped: u64,
}

pub struct Timeline {
    /// What has yet to be written.
    text: Vec<u8>,
    /// The daemon's clock at time zero.
    start: u64,
    latest: Batch,
    policy_since: u64,
    /// Every CPU that has a track, and whether anything is on it.
    tracks: BTreeMap<u32, bool>,
    tenures: u64,
    dropped: u64,
}

/// A complete event. Its times are microseconds.
#[derive(Serialize)]
struct Slice<'a, Args> {
    ph: &'a str,
    pid: u32,
    tid: u64,
    ts: f64,
    dur: f64,
    name: &'a str,
    args: Args,
}

#[derive(Serialize)]
struct TenureArgs<'a> {
    rule: Option<&'a str>,
    direct: bool,
    affinity: bool,
    job: u64,
    pid: Option<i32>,
    user: Option<u32>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    began_earlier: bool,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    unfinished: bool,
}

impl Timeline {
    /// A trace that begins where `first` ends.
    pub fn new(first: Batch) -> Self {
        let header = json!({
            "ph": "M", "pid": PROCESS, "name": "minos_trace",
            "args": {"version": VERSION, "monotonic_start_ns": first.until},
        });
        let mut this = Self {
            text: format!("[\n{header}").into_bytes(),
            start: first.until,
            latest: Batch::default(),
            policy_since: first.until,
            tracks: BTreeMap::new(),
            tenures: 0,
            dropped: 0,
        };
        this.describe(0, "process_name", json!({"name": "minosd"}));
        this.name_track(TRACE_TRACK, "trace");
        this.name_track(POLICY_TRACK, "policy");
        this.name_cores(&first);
        this.latest = first;
        this
    }

    /// The text that has gathered since the last call. It ends with a whole event.
    pub fn take_text(&mut self) -> Vec<u8> {
        let room = Vec::with_capacity(self.text.len());
        std::mem::replace(&mut self.text, room)
    }

    pub fn add(&mut self, batch: Batch) {
        let expected = (self.latest.ended_before).saturating_add(self.latest.ended.len() as u64);
        if let missed @ 1.. = batch.ended_before.saturating_sub(expected) {
            self.dropped = self.dropped.saturating_add(missed);
            let (gap, args) = ((self.latest.until, batch.since), json!({"dropped": missed}));
            self.slice(TRACE_TRACK, gap, "dropped", args);
        }
        if batch.policy != self.latest.policy {
            self.end_policy(batch.since);
        }
        if batch.cpus != self.latest.cpus {
            self.name_cores(&batch);
        }
        self.add_tenures(&batch.ended, &batch.jobs, false);
        self.latest = batch;
    }

    /// Closes the file at the end of the latest batch.
    pub fn finish(&mut self, is_complete: bool) -> Summary {
        let end = self.latest.until;
        self.end_policy(end);
        let last = std::mem::take(&mut self.latest);
        self.add_tenures(&last.open, &last.jobs, true);
        for (cpu, is_used) in std::mem::take(&mut self.tracks) {
            // Perfetto hides an empty track.
            if !is_used {
                self.event(json!({
                    "ph": "i", "s": "t", "pid": PROCESS, "tid": core_track(cpu), "ts": 0,
                    "name": "no tenures",
                }));
            }
        }
        let (tenures, dropped) = (self.tenures, self.dropped);
        let args = json!({"tenures": tenures, "dropped": dropped, "complete": is_complete});
        self.slice(TRACE_TRACK, (self.start, end), "trace", args);
        self.text.extend(END.as_bytes());
        Summary {
            duration: Duration::from_nanos(end.saturating_sub(self.start)),
            tenures,
            dropped,
        }
    }

    fn add_tenures(&mut self, tenures: &[Tenure], jobs: &[Job], unfinished: bool) {
        let label = |job: &Job| format!("{} ({})", printable(&job.name), job.pid);
        let jobs: HashMap<_, _> = jobs.iter().map(|it| (it.id, (it, label(it)))).collect();
        // The daemon may learn after time zero of a hand-off that came before it.
        let start = self.start;
        for tenure in tenures.iter().filter(|it| it.end >= start) {
            let job = jobs.get(&tenure.job);
            let args = TenureArgs {
                rule: tenure.rule.as_deref(),
                direct: tenure.direct,
                affinity: tenure.affinity,
                job: tenure.job,
                pid: job.map(|(job, _)| job.pid),
                user: job.map(|(job, _)| job.user),
                began_earlier: tenure.start < start,
                unfinished,
            };
            let name = job.map_or("unknown job", |(_, label)| label);
            self.slice(
                core_track(tenure.cpu),
                (tenure.start, tenure.end),
                name,
                args,
            );
            self.tracks.insert(tenure.cpu, true);
            self.tenures += 1;
        }
    }

    fn end_policy(&mut self, end: u64) {
        let since = std::mem::replace(&mut self.policy_since, end);
        let name = printable(&self.latest.policy);
        self.slice(POLICY_TRACK, (since, end), &name, json!({}));
    }

    fn name_cores(&mut self, batch: &Batch) {
        let kind = if batch.virtual_cpus {
            "virtual CPU"
        } else {
            "CPU"
        };
        for &cpu in &batch.cpus {
            if !self.tracks.contains_key(&cpu) {
                self.name_track(core_track(cpu), &format!("{kind} {cpu}"));
            }
            self.tracks.entry(cpu).or_insert(false);
        }
    }

    fn name_track(&mut self, track: u64, name: &str) {
        self.describe(track, "thread_name", json!({"name": name}));
        self.describe(track, "thread_sort_index", json!({"sort_index": track}));
    }

    fn describe(&mut self, track: u64, name: &str, args: Value) {
        self.event(json!({"ph": "M", "pid": PROCESS, "tid": track, "name": name, "args": args}));
    }

    fn slice(&mut self, track: u64, (start, end): (u64, u64), name: &str, args: impl Serialize) {
        let start = start.max(self.start);
        let microseconds = |nanos: u64| nanos as f64 / 1000.0;
        self.event(Slice {
            ph: "X",
            pid: PROCESS,
            tid: track,
            ts: microseconds(start - self.start),
            dur: microseconds(end.saturating_sub(start)),
            name,
            args,
        });
    }

    fn event(&mut self, event: impl Serialize) {
        self.text.extend(b",\n");
        serde_json::to_writer(&mut self.text, &event).expect("events are maps with string keys");
    }
}

fn core_track(cpu: u32) -> u64 {
    CORE_TRACKS + u64::from(cpu)
}
