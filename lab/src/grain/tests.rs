use std::path::Path;

use super::job::Job;
use super::*;
use crate::store;

/// A result on `cores` in which each job takes `time(workload, grain_us, policy)` of a second, give
/// or take a share `noise`, on a host whose speed differs threefold between rounds.
pub(crate) fn invented(
    cores: u32,
    noise: f64,
    time: impl Fn(Workload, f64, &str) -> f64,
) -> Report {
    let experiment = Experiment {
        working_set_bytes: Some(64),
        ..Experiment::default()
    };
    let cpus = (0..cores).map(minos_host::Cpu).collect();
    let mut report = experiment.empty_report(&cpus).unwrap();
    (report.rounds, report.is_customised) = (20, false);
    let mut random = Rng::with_seed(noise.to_bits());
    for cell in &mut report.cells {
        for _ in 0..report.rounds {
            let slowness = 1.0 + 2.0 * random.f64();
            let trial = |run: &Run| {
                let time = time(cell.workload, cell.grain_us, run.policy.name());
                let luck = 1.0 + noise * (2.0 * random.f64() - 1.0);
                let outcome = Outcome {
                    response: Duration::from_secs_f64(time * slowness * luck),
                    checksum: 7,
                    reallocations: (100.0 * time * luck) as u64,
                    with_affinity: if run.policy.name() == "dynamic" {
                        10
                    } else {
                        40
                    },
                    moves: 30,
                };
                Trial {
                    policy: run.policy,
                    jobs: vec![outcome; cell.workload.job_count(cores as usize)],
                }
            };
            let trials = Vec::from_iter(cell.runs.iter().map(trial));
            cell.add(&trials).unwrap();
        }
    }
    report.check().unwrap();
    report
}

fn only(policy: &'static str, time: f64) -> impl Fn(Workload, f64, &str) -> f64 {
    move |_, _, name| if name == policy { time } else { 1.0 }
}

#[test]
fn pairing_finds_two_percent_on_a_host_that_varies_threefold() {
    let answers = invented(2, 0.02, only("dyn-aff", 0.98)).answers();
    let (affinity, delay) = (answers.affinity.unwrap(), answers.delay.unwrap());
    let Ratio { low, high, .. } = affinity.overall;
    assert!(0.97 < low && low < 0.98 && 0.98 < high && high < 0.99);
    assert!(
        affinity
            .overall
            .in_words()
            .starts_with("cuts response time by")
    );
    assert!(delay.overall.in_words().starts_with("adds"));
    let best = answers.adaptive_over_best.unwrap();
    assert!(best.cells.iter().all(|it| it.against.name() == "dyn-aff"));
    let same = answers.adaptive_over_delay.unwrap().overall.in_words();
    assert!(
        same.starts_with("changes response time by at most 0."),
        "{same}"
    );
}

#[test]
fn equal_policies_are_told_apart_one_time_in_twenty() {
    let mut report = invented(2, 0.0, |_, _, _| 1.0);
    let (mut random, mut alarms) = (Rng::with_seed(1), [0; 2]);
    for _ in 0..400 {
        for run in report.cells.iter_mut().flat_map(|it| &mut it.runs) {
            for times in &mut run.response_us {
                let stall = if random.u8(..20) == 0 { 5000 } else { 0 };
                times.fill(random.u64(1000..1200) + stall);
            }
        }
        let delay = report.answers().delay.unwrap();
        for (count, ratio) in alarms.iter_mut().zip([delay.overall, delay.cells[0].ratio]) {
            *count += u32::from(ratio.is_faster() || ratio.is_slower());
        }
    }
    assert!(
        alarms.iter().all(|it| (6..=36).contains(it)),
        "{alarms:?} of 400"
    );
}

#[test]
fn luck_of_the_fastest_policy_does_not_count_against_adaptive() {
    let over_best = |seed: u32| {
        let report = invented(2, 0.2 + f64::from(seed) / 1e4, |_, _, _| 1.0);
        report.answers().adaptive_over_best.unwrap().overall.mean
    };
    // Chosen from the same rounds, it would come to about 1.04.
    let mean = (0..20).map(over_best).sum::<f64>() / 20.0;
    assert!((0.99..1.01).contains(&mean), "{mean}");
}

#[test]
fn wide_interval_claims_nothing() {
    let ratio = Ratio {
        mean: 1.0,
        low: 0.8,
        high: 1.25,
    };
    assert_eq!(
        ratio.in_words(),
        "has an effect that noise hides (from 20% faster to 25% slower)"
    );
}

#[test]
fn crossover_is_put_into_true_words_whatever_its_shape() {
    for (ratios, words) in [
        (
            [1.4, 1.25, 0.8, 0.8, 0.8],
            "beats it below a grain of about 170us",
        ),
        (
            [1.4, 1.0, 0.8, 0.8, 0.8],
            "beats it below a grain of about 100us",
        ),
        ([1.4; 5], "beats it at every grain tried, 30us to 3ms"),
        (
            [1.0; 5],
            "and it cannot be told apart at grains of 30us to 3ms",
        ),
        (
            [1.4, 1.4, 1.0, 1.0, 1.0],
            "beats it at grains of 30us to 100us, and has no clear loss",
        ),
        (
            [1.0, 1.0, 1.0, 1.0, 0.8],
            "has no clear win over it, and loses at a grain of 3ms",
        ),
        (
            [0.8, 1.4, 0.8, 0.8, 1.4],
            "beats it at grains of 100us and 3ms, and loses at grains of 30us and 300us to 1ms",
        ),
        (
            [0.8, 1.4, 1.4, 0.8, 0.8],
            "beats it at grains of 100us to 300us, and loses at grains of 30us and 1ms to 3ms",
        ),
    ] {
        let grains = [30.0, 100.0, 300.0, 1000.0, 3000.0];
        let report = invented(2, 0.0, |workload, grain, policy| match (workload, policy) {
            // Equipartition cannot partition the crowd, which must not count.
            (Workload::Crowd, "equipartition") => 9.0,
            (_, "dynamic") => ratios[grains.iter().position(|&it| it == grain).unwrap()],
            _ => 1.0,
        });
        let answers = report.answers();
        let said =
            answers
                .crossover("dynamic")
                .unwrap()
                .in_words("Equipartition", "it", Units::Terminal);
        assert_eq!(said, format!("Equipartition {words}"));
    }
}

#[test]
fn one_cpu_answers_only_what_it_can() {
    let answers = invented(1, 0.01, only("dyn-aff", 0.5)).answers();
    assert!(answers.affinity.is_none() && answers.crossovers.is_empty());
    assert!(answers.delay.is_some());
}

#[test]
fn checksum_depends_on_the_input_and_not_on_the_cores() {
    let checksum = |cores, seed| {
        let plan = Plan {
            cycle: Workload::Pair.jobs(3, Duration::from_micros(100))[0],
            cycles: 1,
            working_set_bytes: 4096,
            step_ns: 10.0,
            seed,
        };
        let (job, mut random) = (Job::new(plan).unwrap(), Rng::with_seed(seed));
        let runtime = minos::Builder::new().standalone().max_cores(cores).build();
        (runtime.unwrap()).run(|| (0..20).for_each(|_| job.cycle(&mut random)));
        job.take_checksum()
    };
    assert_eq!(checksum(1, 1), checksum(3, 1));
    assert_ne!(checksum(3, 1), checksum(3, 2));
}

#[test]
fn checksum_that_depends_on_the_policy_is_an_error() {
    let mut cell = Cell::new(Workload::Pair, 30.0);
    let trial = |(checksum, run): (u64, &Run)| Trial {
        policy: run.policy,
        jobs: vec![Outcome {
            response: Duration::ZERO,
            checksum: checksum / 3,
            reallocations: 0,
            with_affinity: 0,
            moves: 0,
        }],
    };
    let trials = Vec::from_iter((0..).zip(&cell.runs).map(trial));
    let error = cell.add(&trials).unwrap_err().to_string();
    assert!(
        error.contains("under dyn-aff and another under dyn-aff-nopri"),
        "{error}"
    );
}

#[test]
fn version_1_is_read_whole_and_damage_is_refused() {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/grain-v1.json");
    let report: Report = store::load(&path).unwrap();
    let fields: serde_json::Value = serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap();
    assert_eq!(serde_json::to_value(&report).unwrap(), fields);
    assert!(report.answers().affinity.is_some());
    let damages: [fn(&mut Report); 6] = [
        |it| it.rounds += 1,
        |it| it.cpus.push(2),
        |it| it.cells[0].grain_us = 0.0,
        |it| it.cells[1].runs.truncate(2),
        |it| it.cells[0].runs[0].response_us[0][0] = 0,
        |it| it.cells[0].runs[0].reallocations[0] = u64::MAX,
    ];
    for damage in damages {
        let mut damaged = report.clone();
        damage(&mut damaged);
        assert!(damaged.check().is_err());
    }
}
