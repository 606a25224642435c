use super::*;
use crate::testing::wait_until;

#[test]
fn now_counts_nanoseconds() {
    let outer = std::time::Instant::now();
    let start = now();
    std::thread::sleep(Duration::from_millis(2));
    let elapsed = Duration::from_nanos(now() - start);
    assert!(Duration::from_millis(2) <= elapsed && elapsed <= outer.elapsed());
}

#[test]
fn cpu_time_of_another_thread_agrees_with_its_own_clock() {
    let own = || Duration::from(clock_gettime(ClockId::CLOCK_THREAD_CPUTIME_ID).unwrap());
    wait_until(|| own() > Duration::from_millis(2));
    let (me, before) = (Tid::current(), own());
    let seen = std::thread::spawn(move || thread_cpu_time(me))
        .join()
        .unwrap()
        .unwrap();
    assert!(before <= seen && seen <= own());
}

#[test]
fn cpu_time_of_an_impossible_thread_is_an_error() {
    for id in [0, -1, 1 << 27, i32::MAX] {
        assert!(thread_cpu_time(Tid(id)).is_err(), "{id}");
    }
}
