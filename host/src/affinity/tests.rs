use std::thread;

use super::*;

/// Runs `test` on a thread of its own, whose affinity it may change.
fn on_new_thread(test: fn(CpuSet)) {
    thread::spawn(move || test(allowed().unwrap()))
        .join()
        .unwrap();
}

#[test]
fn pinning_moves_the_thread_and_can_be_undone() {
    on_new_thread(|all| {
        for cpu in all.iter() {
            pin(Tid::current(), cpu).unwrap();
            assert_eq!(get(Tid::current()).unwrap(), CpuSet::single(cpu));
            assert_eq!(nix::sched::sched_getcpu(), Ok(cpu.0 as usize));
        }
        set(Tid::current(), &all).unwrap();
        assert_eq!(allowed().unwrap(), all);
    });
}

#[test]
fn masks_wider_than_1024_cpus_are_accepted() {
    on_new_thread(|all| {
        let cpu = all.iter().next().unwrap();
        set(Tid::current(), &CpuSet::from_iter([cpu, Cpu(60_000)])).unwrap();
        assert_eq!(allowed().unwrap(), CpuSet::single(cpu));
    });
}

#[test]
fn absent_cpus_are_refused_and_change_nothing() {
    on_new_thread(|all| {
        assert!(pin(Tid::current(), Cpu(60_000)).is_err());
        assert!(pin(Tid::current(), Cpu(u32::MAX)).is_err());
        assert!(set(Tid::current(), &CpuSet::default()).is_err());
        assert_eq!(allowed().unwrap(), all);
    });
}
