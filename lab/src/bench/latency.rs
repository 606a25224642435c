//! Rows for how soon a core reaches a job. They use the first two CPUs.

use std::time::Duration;

use minos_host::memory::SharedMemory;
use minos_host::{Cpu, CpuSet, affinity};
use minosd::{Cpus, Loopback};

use super::child::{Child, median};
use super::probe::Probe;
use super::row::quantile;
use super::{Bench, Row};
use crate::Error;

pub(super) const HANDOFF: &str = "hand-off";

const GRACE: Duration = Duration::from_millis(1);

fn on_two_cpus(
    name: &str,
    rows: impl FnOnce([Cpu; 2]) -> Result<Vec<Row>, Error>,
) -> Result<Vec<Row>, Error> {
    match Vec::from_iter(affinity::allowed()?.iter().take(2))[..] {
        [first, second] => rows([first, second]),
        _ => Ok(vec![Row::unavailable(name, "it needs two CPUs")]),
    }
}

/// Microseconds from the last instruction of each burst to the first of the next, where that
/// belongs to the other process and was already wanted. A log has three times per burst: asked,
/// first, last.
fn gaps(logs: [Vec<f64>; 2]) -> Vec<f64> {
    let mut bursts = Vec::new();
    for (process, log) in logs.iter().enumerate() {
        bursts.extend(
            log.as_chunks()
                .0
                .iter()
                .map(|&[asked, first, last]| (first, last, asked, process)),
        );
    }
    bursts.sort_by(|a, b| a.0.total_cmp(&b.0));
    let gap = |&[(_, last, _, from), (first, _, asked, to)]: &[(f64, f64, f64, usize); 2]| {
        (from != to && asked < last).then_some((first - last) / 1e3)
    };
    bursts.array_windows().filter_map(gap).collect()
}

pub(super) fn handoff(bench: &Bench<'_>) -> Result<Vec<Row>, Error> {
    on_two_cpus(HANDOFF, |[spare, shared]| {
        let mut config = bench.config(Cpus::Listed(CpuSet::single(shared)));
        // A yield delay is a wait that the policy chooses, and no part of the hand-off.
        config.yield_delay = Some(Duration::ZERO);
        let daemon = Loopback::start(config)?;
        let [minos, futex] = bench.alternate([true, false], |is_minos| {
            let (_turn, memory) = SharedMemory::create("minos-bench", size_of::<u32>())?;
            let start = |side| match is_minos {
                true => bench.start(Probe::Bursts { spare: spare.0 }, daemon.socket()),
                false => {
                    let mut command = bench.command(
                        Probe::FutexTurns {
                            side,
                            cpu: shared.0,
                        },
                        daemon.socket(),
                    );
                    Child::start(command.stdin(memory.try_clone()?))
                }
            };
            let (first, second) = (start(0)?, start(1)?);
            let gaps = gaps([bench.collect(first)?, bench.collect(second)?]);
            Ok((median(&gaps)?, quantile(&gaps, 0.99).unwrap_or(f64::NAN)))
        })?;
        let ((medians, tails), (floor, floor_tails)): ((Vec<_>, Vec<_>), (Vec<_>, Vec<_>)) =
            (minos.into_iter().unzip(), futex.into_iter().unzip());
        let own_tail = median(&floor_tails)?;
        Ok(vec![
            Row::beside(HANDOFF, "us", &medians, ("futex hop", &floor)).aiming_at(1.5),
            Row::beside("hand-off, p99", "us", &tails, ("futex hop", &floor))
                .aiming_at(5.0)
                .noting(format!(
                    "against the hop's median; its own p99 is {own_tail:.1}us"
                )),
        ])
    })
}

pub(super) fn new_demand(bench: &Bench<'_>) -> Result<Vec<Row>, Error> {
    on_two_cpus("new demand", |cpus @ [Cpu(from), Cpu(to)]| {
        let daemon = Loopback::start(bench.config(Cpus::Listed(cpus.into_iter().collect())))?;
        let probes = [
            Probe::NewDemand {
                is_core_lost: false,
            },
            Probe::NewDemand { is_core_lost: true },
            Probe::IdleWake { from, to },
        ];
        let [own, free, futex] = bench.alternate(probes, |probe| {
            Ok(bench.median(probe, daemon.socket())? / 1e3)
        })?;
        let row =
            |name, minos| Row::beside(name, "us", minos, ("idle wake", &futex)).aiming_at(1.5);
        Ok(vec![
            row("new demand, own idle core", &own),
            row("new demand, free core", &free),
        ])
    })
}

pub(super) fn arrival(bench: &Bench<'_>) -> Result<Vec<Row>, Error> {
    on_two_cpus("fair share", |cpus| {
        let mut config = bench.config(Cpus::Listed(cpus.into_iter().collect()));
        config.grace = Some(GRACE);
        let daemon = Loopback::start(config)?;
        let cases = [(true, false), (false, false), (true, true)];
        let [fine, stubborn, joining] =
            bench.alternate(cases, |(has_scheduling_points, counts_joining)| {
                let _hog = bench.start(
                    Probe::Hog {
                        has_scheduling_points,
                    },
                    daemon.socket(),
                )?;
                Ok(bench.median(Probe::Newcomer { counts_joining }, daemon.socket())? / 1e3)
            })?;
        Ok(vec![
            Row::new("fair share, fine threads", "us", &fine).aiming_at(200.0),
            Row::new("fair share, no yielding", "us", &stubborn)
                .aiming_at(GRACE.as_micros() as f64 + 1000.0),
            Row::new("fair share, with start-up", "us", &joining).noting(
                "from before the runtime is built; the other two start at the first demand",
            ),
        ])
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_core_that_the_other_process_was_waiting_for_counts_as_a_hand_off() {
        let first = vec![0.0, 0.0, 10e3, 11e3, 25e3, 30e3, 31e3, 32e3, 40e3];
        let second = vec![5e3, 13e3, 20e3, 45e3, 50e3, 60e3];
        assert_eq!(gaps([first, second]), [3.0, 5.0]);
    }
}
