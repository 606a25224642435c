use std::path::Path;

use minos_apps::{Phase, Trace};
use minos_policies::Time;

use super::seeds::STEADY_COMPLETIONS;
use super::*;
use crate::mix::{Account, Scale};
use crate::store::load;

const MS: u64 = 1_000_000;

fn phase(serial_ms: u64, threads: usize, each_ms: u64, columns: Option<usize>) -> Phase {
    Phase {
        serial_ns: serial_ms * MS,
        threads_ns: vec![each_ms * MS; threads],
        columns,
        critical_ns: 0,
    }
}

/// A 4 by 4 wavefront, 64 independent threads, and 5 steps with a serial part. Switches are free.
fn toy(cores: usize) -> Setup {
    let phases = [
        vec![phase(0, 16, 10, Some(4))],
        vec![phase(0, 64, 10, None)],
        vec![phase(6, 8, 3, None); 5],
    ];
    let traces = (App::ALL.into_iter().zip(phases)).map(|(app, phases)| Trace {
        app,
        size: 1,
        phases,
    });
    let recording = Recording::new(Scale::default(), traces.collect());
    Setup {
        costs: Costs::none(),
        model: Model::LIBMINOS.in_lockstep(),
        seeds: 1,
        ..Setup::host(recording, None, None).with_cores(cores)
    }
}

fn run(setup: &Setup, mix: &str, policy: &str) -> Run {
    setup.run(&mix.parse().unwrap(), policy.parse().unwrap(), false)
}

fn total(run: &Run, figure: fn(&Account) -> Option<f64>) -> f64 {
    let figures = run.jobs.iter().map(|job| figure(&job.account).unwrap());
    figures.sum()
}

fn assert_near(value: f64, expected: f64) {
    assert!((value - expected).abs() < 1e-6, "{value}, not {expected}");
}

#[test]
fn job_alone_takes_its_critical_path_or_its_work_over_the_cores() {
    for (app, cores, ms) in [
        ("mva", 16, 70.0),
        ("mva", 1, 160.0),
        ("matrix", 8, 80.0),
        ("gravity", 4, 60.0),
    ] {
        for policy in Policy::all() {
            let run = run(&toy(cores), app, policy.name());
            assert_near(run.jobs[0].response_s, ms / 1e3);
        }
    }
}

#[test]
fn no_work_is_lost_or_done_twice_however_cores_move() {
    for cores in [1, 2, 3, 7, 16] {
        for policy in Policy::all() {
            let run = run(&toy(cores), "6", policy.name());
            for (job, work_s) in run.jobs.iter().zip([0.16, 0.64, 0.15]) {
                assert_near(job.account.work_s.unwrap(), work_s);
            }
        }
    }
}

#[test]
fn first_visit_to_a_core_costs_the_path_and_the_penalty_without_affinity() {
    let setup = Setup {
        costs: Costs::symmetry(),
        ..toy(1)
    };
    let response_s = run(&setup, "matrix", "dynamic").jobs[0].response_s;
    assert_near(response_s, 0.64 + 750e-6 + 1679e-6);
}

#[test]
fn hundred_jobs_finish_on_1024_cores_and_on_two() {
    let mix = ["mva,matrix,gravity,gravity"; 25].join(",");
    for cores in [1024, 2] {
        for policy in Policy::all() {
            let run = run(&toy(cores), &mix, policy.name());
            assert_near(total(&run, |it| it.work_s), 25.0 * 1.1);
        }
    }
}

#[test]
fn same_recording_gives_the_same_sound_report() {
    let mixes = Vec::from_iter(Mix::all());
    let setup = Setup {
        model: Model::LIBMINOS,
        ..toy(5).with_seeds(7, 3)
    };
    let simulate = || setup.simulate(&mixes, Policy::all(), true, |_, _| {});
    let report = simulate();
    assert_eq!(report.check(), Ok(()));
    let jobs = report.results.iter().flat_map(|run| &run.jobs);
    assert_eq!(
        jobs.map(|it| it.completions).min(),
        Some(3 * STEADY_COMPLETIONS)
    );
    let json = |report| serde_json::to_string(&report).unwrap();
    assert_eq!(json(report), json(simulate()));
}

#[test]
fn seeds_keep_two_copies_of_a_job_out_of_step() {
    let mix_1 = |setup: &Setup, policy: &str| {
        let run = setup.run(&"1".parse().unwrap(), policy.parse().unwrap(), true);
        (run.jobs[0].response_s, run.jobs[0].response_ci95_s.unwrap())
    };
    let mut setup = Setup::symmetry();
    let ((equal, _), (dynamic, ci95)) = (mix_1(&setup, "equipartition"), mix_1(&setup, "dynamic"));
    assert!(ci95 > 0.0 && dynamic + ci95 < equal, "{dynamic} {equal}");
    let others = setup.clone().with_seeds(100, setup.seeds());
    assert_ne!(mix_1(&others, "dynamic").0, dynamic);

    setup.model = setup.model.in_lockstep();
    assert_near(mix_1(&setup, "dynamic").1, 0.0);
}

#[test]
fn threads_pass_through_a_critical_section_one_at_a_time() {
    for (critical_ms, ms) in [(0, 10.0), (4, 6.0 + 8.0 * 4.0), (50, 80.0)] {
        let mut setup = toy(8);
        setup.recording.traces[1].phases = vec![Phase {
            critical_ns: critical_ms * MS,
            ..phase(0, 8, 10, None)
        }];
        for policy in Policy::all() {
            let job = &run(&setup, "matrix", policy.name()).jobs[0];
            assert_near(job.response_s, ms / 1e3);
            assert_near(job.account.work_s.unwrap(), 0.08);
        }
    }
}

#[test]
fn threads_take_turns_on_the_cores_that_their_job_has_left() {
    let mut setup = toy(3);
    setup.recording.traces[1].phases = vec![phase(0, 3, 100, None)];
    setup.recording.traces[2].phases = vec![phase(0, 0, 0, None), phase(1000, 0, 0, None)];
    let matrix_s = |setup: &Setup| {
        let programs = [App::Matrix, App::Gravity].map(|app| setup.program(app));
        let played = setup.play(&programs, "dynamic".parse().unwrap(), false);
        played.jobs[0].response_s.mean
    };
    // The serial job comes late, and takes the core of one of three equal threads.
    setup.model.staggers = true;
    let is_late = |&seed: &u64| {
        let programs = [App::Matrix, App::Gravity].map(|app| setup.program(app));
        setup.starts(&programs, false, &mut fastrand::Rng::with_seed(seed))[1] > Time(0)
    };
    setup.first_seed = (0..).find(is_late).unwrap();
    assert!(matrix_s(&setup) < 0.153);
    setup.model.turn = None;
    assert!(matrix_s(&setup) > 0.18);
}

#[test]
fn switches_that_outlast_a_turn_stop_no_work() {
    let setup = Setup {
        costs: Costs::symmetry().with_penalties_times(3.0),
        model: Model::LIBMINOS,
        ..toy(3)
    };
    for policy in Policy::all() {
        assert!(total(&run(&setup, "6", policy.name()), |it| it.work_s) > 0.9);
    }
}

#[test]
fn adaptive_stops_moving_cores_when_it_finds_moves_dear() {
    let reallocations = |factor| {
        let setup = Setup::reference(3).with_penalties_times(factor);
        let run = run(&setup.with_seeds(1, 1), "5", "adaptive");
        run.jobs[1].account.reallocations.unwrap()
    };
    let (cheap, dear) = (reallocations(0.1), reallocations(10.0));
    assert!(2 * dear < cheap, "{dear} {cheap}");
}

#[test]
fn policies_differ_on_mix_5_as_the_paper_says() {
    let setup = Setup::symmetry().with_seeds(1, 1);
    let [equipartition, dynamic, affinity, delay] =
        ["equipartition", "dynamic", "dyn-aff", "dyn-aff-delay"].map(|it| run(&setup, "5", it));
    for run in [&dynamic, &affinity, &delay] {
        assert!(total(run, |it| it.waste_s) < total(&equipartition, |it| it.waste_s));
    }
    let of_matrix = |run: &Run| run.jobs[0].account.affinity_percent.unwrap();
    assert!(of_matrix(&affinity) > of_matrix(&dynamic) + 15.0);
    for (with, without) in delay.jobs.iter().zip(&affinity.jobs) {
        assert!(with.account.reallocations < without.account.reallocations);
    }
}

#[test]
fn stored_fit_meets_its_targets_and_a_miss_is_called_a_miss() {
    let (mixes, policies) = (["5".parse().unwrap()], ["dynamic".parse().unwrap()]);
    let setup = Setup::symmetry().with_seeds(1, 2);
    let mut report = setup.simulate(&mixes, &policies, true, |_, _| {});
    let fitted = Vec::from_iter(compare(&report).into_iter().filter(|it| it.fitted));
    assert_eq!(fitted.len(), 6);
    assert!(fitted.iter().all(|it| it.met), "{fitted:#?}");

    report.results[0].jobs[0].response_s = 87.5 * 1.11;
    let mut rows = compare(&report).into_iter();
    let slow = rows.find(|it| it.quantity == Quantity::ResponseS).unwrap();
    assert!(!slow.met && slow.likely_cause.is_some());

    report.cores = 8;
    assert_eq!(compare(&report), []);
}

#[test]
fn validation_flags_only_errors_beyond_the_tolerance() {
    let mixes = ["5".parse().unwrap()];
    let mut live = toy(2).simulate(&mixes, &[Policy::default()], false, |_, _| {});
    live.results[0].jobs[1].response_s *= 1.25;
    let mut validation = Validation::default();
    validation.add(toy(16), &live);
    let [exact, fast] = &validation.results[..] else {
        panic!("{validation:?}");
    };
    assert!(exact.met && !fast.met);
    assert_near(fast.error_percent, -20.0);
}

#[test]
fn profile_of_a_wavefront_rises_and_falls() {
    let report = crate::profile::Report::simulate(&toy(5), &[App::Mva]);
    let mva = &report.results[0];
    assert_near(mva.average_demand, 16.0 / 7.0);
    for (&percent, sevenths) in mva.time_percent.iter().zip([2.0, 2.0, 2.0, 1.0, 0.0]) {
        assert_near(percent, sevenths * 100.0 / 7.0);
    }
}

#[test]
fn recording_that_cannot_be_run_is_refused() {
    assert_eq!(Setup::symmetry().recording.check(), Ok(()));
    let damages: [fn(&mut Vec<Trace>); 5] = [
        |it| drop(it.pop()),
        |it| it[0].phases.clear(),
        |it| it[0].phases[0].columns = Some(0),
        |it| it[0].phases[0].columns = Some(5),
        |it| it[1].phases[0].threads_ns.fill(u64::MAX),
    ];
    for damage in damages {
        let mut recording = toy(1).recording;
        damage(&mut recording.traces);
        assert!(recording.check().is_err(), "{recording:?}");
    }
}

#[test]
fn first_formats_still_open() {
    let fixtures = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures");
    let recording = load(&fixtures.join("recording-v1.json")).unwrap();
    let setup = Setup::host(recording, None, None);
    assert_eq!(
        setup.time_at_level(setup.program(App::Mva))[2],
        Duration::from_millis(1)
    );
    let profile: crate::profile::Report = load(&fixtures.join("profile-v1.json")).unwrap();
    assert_eq!(profile.results[0].time_percent, [50.0, 50.0]);
    let validation: Validation = load(&fixtures.join("validation-v1.json")).unwrap();
    assert_eq!(validation.mean_error_percent(), Some(25.0));
}

#[test]
fn busy_siblings_slow_each_other_under_every_policy() {
    for policy in Policy::all() {
        for (layout, seconds) in [("1x2x1", 0.32), ("1x1x2", 0.32 * 1.6)] {
            let setup = toy(1).with_layout(layout.parse().unwrap());
            assert_near(
                run(&setup, "matrix", policy.name()).jobs[0].response_s,
                seconds,
            );
        }
    }
}

#[test]
fn thread_speeds_up_when_its_sibling_finishes() {
    let mut setup = toy(1).with_layout("1x1x2".parse().unwrap());
    setup.recording.traces[1].phases[0].threads_ns = vec![30 * MS, 10 * MS];
    assert_near(
        run(&setup, "matrix", "dynamic").jobs[0].response_s,
        0.016 + 0.020,
    );
}

#[test]
fn worker_on_another_socket_pays_more_for_its_data() {
    let work_s = |layout: &str| {
        let costs = Costs::host(None, None, 20.0);
        let setup = Setup { costs, ..toy(1) }.with_layout(layout.parse().unwrap());
        total(&run(&setup, "matrix", "dynamic"), |it| it.work_s)
    };
    assert_near(work_s("2x1x1") - work_s("1x2x1"), 150e-6);
}

#[test]
fn adaptive_learns_not_to_wait_through_long_serial_phases() {
    let mut setup = toy(16);
    setup.recording.traces[2].phases = vec![phase(6, 8, 3, None); 50];
    setup.recording.traces[1].phases = vec![phase(0, 1024, 10, None)];
    let waste_s = |setup: &Setup| {
        let gravity = &run(setup, "gravity,matrix", "adaptive").jobs[0];
        gravity.account.waste_s.unwrap()
    };
    let fitted = waste_s(&setup);
    assert!(fitted < waste_s(&setup.with_yield_delay(Duration::from_micros(100))));
}

#[test]
fn impossible_topology_is_refused_with_the_presets() {
    for text in [
        "",
        "2x8",
        "0x8x2",
        "2x8x3",
        "2x4096x2",
        "18446744073709551615x2x2",
    ] {
        assert!(
            text.parse::<Layout>().unwrap_err().contains("server-64"),
            "{text}"
        );
    }
}
