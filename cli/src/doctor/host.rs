//! What the machine, the kernel and this process's limits allow.

use std::collections::BTreeSet;

use minos_host::counters::{Counters, Event, Unavailable};
use minos_host::memory::SharedMemory;
use minos_host::topology::Topology;
use minos_host::{CpuSet, Pid, Tid, affinity, cgroup, futex, process, sched};

use super::{Check, Outcome};
use crate::layout::count;

pub fn checks() -> Vec<Check> {
    let (me, topology) = (Pid::current(), Topology::host());
    let allowed = affinity::allowed().unwrap_or_default();
    let reading = Counters::for_this_thread().read();
    let missing = Event::ALL.map(|event| Some((event, reading.get(event).err()?)));
    let mut checks = vec![
        cpus(&allowed, &topology.cpus()).named("cpus"),
        layout(&allowed, &topology).named("topology"),
        quota(cgroup::cpu_quota(me), allowed.len()).named("cgroup"),
        affinity(&allowed).named("affinity"),
        memory().named("memfd"),
    ];
    checks.extend(FEATURES.iter().map(Feature::check));
    checks.push(counters(missing.into_iter().flatten().collect()).named("counters"));
    checks
}

fn cpus(allowed: &CpuSet, online: &CpuSet) -> Outcome {
    let mut finding = format!("you may use {} ({allowed})", count(allowed.len(), "CPU"));
    if online.len() > allowed.len() {
        finding += &format!(" of the {} online", online.len());
    }
    match allowed.len() {
        2.. => Outcome::ok(finding),
        _ => Outcome::warning(
            finding + ", so jobs can only take turns",
            "widen this process's affinity or cpuset, or try Minos with `minosd --virtual-cpus 16`",
        ),
    }
}

fn layout(allowed: &CpuSet, topology: &Topology) -> Outcome {
    if allowed
        .iter()
        .any(|cpu| topology.last_level_group(cpu).is_none())
    {
        return Outcome::warning(
            "/sys does not say which CPUs share a cache, so all count as equally near",
            "mount /sys in the container, or give the virtual machine its host's topology",
        );
    }
    let distinct =
        |label: &dyn Fn(_) -> Option<u32>| BTreeSet::from_iter(allowed.iter().map(label)).len();
    let first = |group: Option<&CpuSet>| Some(group?.iter().next()?.0);
    Outcome::ok(format!(
        "{}, {}, {}",
        count(distinct(&|cpu| topology.node(cpu)), "node"),
        count(
            distinct(&|cpu| first(topology.last_level_group(cpu))),
            "last-level cache"
        ),
        count(
            distinct(&|cpu| first(topology.siblings(cpu))),
            "physical core"
        ),
    ))
}

fn quota(quota: Option<usize>, allowed: usize) -> Outcome {
    match quota {
        None => Outcome::ok("no CPU quota is visible"),
        Some(cpus) if cpus >= allowed => Outcome::ok(format!(
            "a quota of at most {} leaves a job all its cores",
            count(cpus, "CPU")
        )),
        Some(cpus) => Outcome::warning(
            format!(
                "a CPU quota limits each job to {} of your {allowed}, and throttles jobs that together exceed it",
                count(cpus, "core")
            ),
            "raise cpu.max (CPUQuota= in systemd, --cpus in Docker), or limit by a cpuset instead",
        ),
    }
}

fn affinity(allowed: &CpuSet) -> Outcome {
    match affinity::set(Tid::current(), allowed) {
        Ok(()) => Outcome::ok("threads may set their CPUs"),
        Err(error) => Outcome::problem(
            format!("threads may not set their CPUs: {error}"),
            "allow sched_getaffinity and sched_setaffinity in the seccomp filter",
        ),
    }
}

fn memory() -> Outcome {
    match SharedMemory::create("minos-doctor", 4096) {
        Ok(_) => Outcome::ok("sealed shared memory works"),
        Err(error) => Outcome::problem(
            format!("cannot make sealed shared memory: {error}"),
            "allow memfd_create in the seccomp filter, and check `ulimit -a`",
        ),
    }
}

/// Something that Minos can do without.
struct Feature {
    name: &'static str,
    what: &'static str,
    works: fn() -> bool,
    loss: &'static str,
    fix: &'static str,
}

const FEATURES: [Feature; 6] = [
    Feature {
        name: "futex",
        what: "futex_waitv",
        works: futex::can_wait_either,
        loss: "every hand-off goes through the daemon",
        fix: "use Linux 5.16 or later, and allow the call in the seccomp filter",
    },
    Feature {
        name: "pidfd",
        what: "pidfd_open",
        works: || process::pidfd(Pid::current()).is_ok(),
        loss: "experiments cannot run, and a job's death can be noticed late",
        fix: "use Linux 5.3 or later, and allow the call in the seccomp filter",
    },
    Feature {
        name: "slices",
        what: "a short time slice",
        works: || sched::has_short_slices() == Some(true),
        loss: "the daemon may wait its turn when every CPU is busy",
        fix: "use Linux 6.12 or later, under the normal scheduling policy",
    },
    Feature {
        name: "children",
        what: "/proc/PID/task/TID/children",
        works: || process::children(Pid::current(), Tid::current()).is_ok(),
        loss: "a job's child processes may keep a worker's pin",
        fix: "mount /proc, and use a kernel with CONFIG_PROC_CHILDREN",
    },
    Feature {
        name: "schedstat",
        what: "/proc/PID/schedstat",
        works: || process::run_delay(Tid::current()).is_ok(),
        loss: "workers are not moved away from other programs",
        fix: "mount /proc, and use a kernel with CONFIG_SCHED_INFO",
    },
    Feature {
        name: "ptrace",
        what: "ptrace",
        works: minos_run::can_hold_threads,
        loss: "`minos run` gives threads that spin for each other no turns",
        fix: "set kernel.yama.ptrace_scope to 0 or 1, and allow the call in the seccomp filter",
    },
];

impl Feature {
    fn check(&self) -> Check {
        let Self {
            what, loss, fix, ..
        } = self;
        let outcome = match (self.works)() {
            true => Outcome::ok(format!("{what} is available")),
            false => Outcome::warning(format!("{what} is unavailable, so {loss}"), fix),
        };
        outcome.named(self.name)
    }
}

fn counters(mut missing: Vec<(Event, Unavailable)>) -> Outcome {
    // It opened, and was read before its turn came.
    missing.retain(|(_, why)| *why != Unavailable::NeverScheduled);
    if missing.is_empty() {
        return Outcome::ok("every performance counter opens");
    }
    let names = Vec::from_iter(missing.iter().map(|(event, _)| event.name())).join(", ");
    let mut reasons = Vec::from_iter(missing.iter().map(|(_, why)| why.to_string()));
    reasons.dedup();
    Outcome::warning(
        format!("unavailable, which matters only to experiments: {names}"),
        reasons.join("; also, "),
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::doctor::Verdict;

    #[test]
    fn quota_is_a_warning_only_if_it_costs_cores() {
        assert_eq!(quota(None, 8).verdict, Verdict::Ok);
        assert_eq!(quota(Some(8), 8).verdict, Verdict::Ok);
        let tight = quota(Some(2), 8);
        assert!(tight.finding.contains("2 cores of your 8"), "{tight:?}");
        assert!(tight.fix.unwrap().contains("cpu.max"));
    }

    #[test]
    fn one_cpu_and_a_hidden_topology_are_warnings() {
        let [one, all] = ["3", "0-7"].map(|cpus| cpus.parse::<CpuSet>().unwrap());
        assert_eq!(cpus(&all, &all).verdict, Verdict::Ok);
        assert!(cpus(&one, &all).finding.contains("of the 8 online"));
        assert_eq!(cpus(&one, &all).verdict, Verdict::Warning);
        assert_eq!(layout(&all, &Topology::default()).verdict, Verdict::Warning);
    }

    #[test]
    fn each_reason_for_missing_counters_is_given_once() {
        let outcome = counters(vec![
            (Event::Cycles, Unavailable::NoSuchCounter),
            (Event::Instructions, Unavailable::NoSuchCounter),
            (Event::TaskClock, Unavailable::NeverScheduled),
            (Event::Migrations, Unavailable::Restricted { paranoid: 1 }),
        ]);
        assert!(
            outcome
                .finding
                .ends_with(": cycles, instructions, migrations")
        );
        let fix = outcome.fix.unwrap();
        assert_eq!(fix.matches("PMU").count(), 1);
        assert!(fix.contains("perf_event_paranoid to 1"), "{fix}");
    }
}
