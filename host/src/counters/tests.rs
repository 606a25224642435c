use std::hint::black_box;
use std::io::Write;
use std::process::{Command, Stdio};
use std::time::Duration;

use super::*;

#[test]
fn multiplexed_count_is_scaled_by_its_own_interval() {
    let tally = |count, enabled_ns, running_ns| Tally {
        count,
        enabled_ns,
        running_ns,
    };
    let earlier = tally(500, 100, 100);
    assert_eq!(tally(530, 200, 125).since(earlier), Ok(120.0));
    assert_eq!(
        tally(500, 200, 100).since(earlier),
        Err(Unavailable::NeverScheduled)
    );
}

#[test]
fn refusal_is_named_with_its_fix() {
    for (event, code, name, fix) in [
        (Event::Cycles, libc::ENOENT, "ENOENT", "PMU"),
        (Event::Cycles, libc::EACCES, "EACCES", "paranoid to 2"),
        (Event::Migrations, libc::EACCES, "EACCES", "paranoid to 1"),
        (Event::Cycles, libc::EPERM, "EPERM", "seccomp"),
        (Event::Cycles, libc::ENOSYS, "ENOSYS", "CONFIG_PERF_EVENTS"),
    ] {
        let message = Unavailable::of(event, &io::Error::from_raw_os_error(code)).to_string();
        assert!(message.contains(name) && message.contains(fix), "{message}");
    }
}

#[test]
fn counter_that_opens_sees_the_threads_work() {
    let mut counters = Counters::for_this_thread();
    let before = counters.read();
    for number in 0..1_000_000 {
        black_box(number);
    }
    while counters.read().get(Event::ContextSwitches) == Ok(0.0) {
        assert!(
            counters.read().get(Event::TaskClock).unwrap() < 1e8,
            "no switch is counted"
        );
        std::thread::sleep(Duration::from_micros(100));
    }
    let after = counters.read();
    for (event, least) in [
        (Event::Cycles, 1e5),
        (Event::Instructions, 1e5),
        (Event::TaskClock, 1e4),
    ] {
        if let Ok(count) = after.since(&before, event) {
            assert!(count > least, "{event:?}: {count}");
        }
    }
}

#[test]
fn child_is_counted_after_it_ends() {
    let mut child = Command::new("cat")
        .stdin(Stdio::piped())
        .stdout(Stdio::null())
        .spawn()
        .unwrap();
    let mut counters = Counters::for_process(Pid(child.id() as i32));
    child.stdin.take().unwrap().write_all(b"work").unwrap();
    child.wait().unwrap();
    let own = Counters::for_this_thread().read().get(Event::TaskClock);
    let counted = counters.read().get(Event::TaskClock);
    assert_eq!(counted.map(|ns| ns > 0.0), own.map(|_| true));
}
