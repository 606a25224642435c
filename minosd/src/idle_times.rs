//! How long each CPU has had nothing to run.

use std::fs;

use minos_host::Cpu;

/// The unit of `/proc/stat`, in nanoseconds.
const TICK: u64 = 10_000_000;

/// For each of `cpus`, which ascend, the nanoseconds since boot. None where Linux does not say.
pub(crate) fn read(cpus: &[Cpu]) -> Vec<Option<u64>> {
    parse(&fs::read_to_string("/proc/stat").unwrap_or_default(), cpus)
}

fn parse(stat: &str, cpus: &[Cpu]) -> Vec<Option<u64>> {
    let mut times = vec![None; cpus.len()];
    for (cpu, idle) in stat.lines().filter_map(parse_line) {
        if let Ok(index) = cpus.binary_search(&cpu) {
            times[index] = Some(idle);
        }
    }
    times
}

fn parse_line(line: &str) -> Option<(Cpu, u64)> {
    let mut fields = line.split_whitespace();
    let cpu = fields.next()?.strip_prefix("cpu")?.parse().ok()?;
    let mut ticks = fields.skip(3).map(|field| field.parse::<u64>().ok());
    let (idle, waiting_for_io) = (ticks.next()??, ticks.next()??);
    Some((
        Cpu(cpu),
        idle.checked_add(waiting_for_io)?.checked_mul(TICK)?,
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn waiting_for_io_is_idle_and_a_missing_cpu_is_unknown() {
        let stat =
            "cpu  9 9 9 9 9\ncpu0 1 2 3 4 5 6\ncpu1 1 1 1 1 1\ncpu3 0 0 0 7 0\nintr 1 2 3 4 5\n";
        let times = parse(stat, &[0, 2, 3].map(Cpu));
        assert_eq!(times, [Some(9 * TICK), None, Some(7 * TICK)]);
    }
}
