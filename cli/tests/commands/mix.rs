//! What `minos mix` reports.

use minos_host::affinity;
use serde_json::{Value, json};

use crate::{REFERENCE, Sandbox, assert_documented, fail, items, json, succeed};

const POLICIES: [&str; 7] = [
    "equipartition",
    "dynamic",
    "dyn-aff",
    "dyn-aff-nopri",
    "dyn-aff-delay",
    "adaptive",
    "linux",
];

fn column<'a>(list: &'a Value, field: &str) -> Vec<&'a Value> {
    items(list).iter().map(|item| &item[field]).collect()
}

fn number(job: &Value, field: &str) -> f64 {
    job[field]
        .as_f64()
        .unwrap_or_else(|| panic!("no {field} in {job}"))
}

#[test]
fn default_is_mix_5_under_every_policy_and_linux() {
    let sandbox = Sandbox::new();
    let report = json(&mut sandbox.minos("mix --scale 0.005"));
    assert!(sandbox.is_empty());
    assert_documented(REFERENCE, &report);
    assert_eq!(report["version"], 1);
    assert_eq!(report["method"], "measured");
    assert_eq!(column(&report["results"], "policy"), POLICIES);
    let baseline = items(&report["results"][0]["jobs"]);
    for run in items(&report["results"]) {
        assert_eq!(column(&run["jobs"], "app"), ["matrix", "gravity"]);
        for (job, base) in items(&run["jobs"]).iter().zip(baseline) {
            let ratio = number(job, "response_s") / number(base, "response_s");
            assert!((number(job, "ratio_to_equipartition") - ratio).abs() < 1e-9);
            for field in [
                "reallocations",
                "affinity_percent",
                "waste_s",
                "average_allocation",
            ] {
                let is_unavailable = job.get(field).unwrap().is_null();
                assert_eq!(is_unavailable, run["policy"] == "linux", "{report:#}");
            }
        }
    }
}

#[test]
fn mixes_are_those_of_the_papers_table_2() {
    let mixes: [&[&str]; 6] = [
        &["mva", "mva"],
        &["mva", "matrix"],
        &["mva", "gravity"],
        &["gravity", "gravity"],
        &["matrix", "gravity"],
        &["mva", "matrix", "gravity"],
    ];
    let args = "mix all --scale 0.001 --policy dyn-aff --virtual-cpus 4";
    let report = json(&mut Sandbox::new().minos(args));
    assert_eq!(column(&report["results"], "mix"), [1, 2, 3, 4, 5, 6]);
    for (run, apps) in items(&report["results"]).iter().zip(mixes) {
        let jobs = &run["jobs"];
        assert_eq!(column(jobs, "app"), apps);
        for job in items(jobs) {
            assert!(number(job, "reallocations") >= 1.0);
            assert_eq!(job.get("ratio_to_equipartition"), Some(&Value::Null));
        }
    }
}

#[test]
fn seed_chooses_the_input() {
    let checksum = |seed| {
        let args = format!("mix --scale 0.001 --policy linux --seed {seed}");
        json(&mut Sandbox::new().minos(&args))["results"][0]["jobs"][0]["checksum"].take()
    };
    assert_eq!(checksum(2), checksum(2));
    assert_ne!(checksum(2), checksum(3));
}

#[test]
fn table_fits_80_columns_and_progress_is_one_line_per_run() {
    let args = "mix 6 --scale 0.001 --virtual-cpus 16";
    let (table, progress) = succeed(&mut Sandbox::new().minos(args));
    assert!(table.lines().all(|line| line.len() <= 80), "{table}");
    assert!(table.contains("measured") && table.contains("not performance figures"));
    assert!(!table.contains("little to decide"), "{table}");
    assert!(!table.contains('\x1b') && !progress.contains(['\x1b', '\r']));
    let steps = progress.lines().filter(|line| line.starts_with('['));
    assert_eq!(steps.count(), POLICIES.len(), "{progress}");
    for policy in POLICIES {
        let lead = format!("{policy} ");
        let rows = Vec::from_iter(table.lines().filter(|line| line.starts_with(&lead)));
        // Three jobs, in the table of accounts and in that of counters, if the kernel gives any.
        assert_eq!(rows.len(), 3 * table.matches("POLICY ").count(), "{table}");
        assert_eq!(rows[0].contains("n/a"), policy == "linux", "{table}");
    }
}

#[test]
fn few_cores_come_with_a_warning() {
    let cpu = affinity::allowed().unwrap().iter().last().unwrap().0;
    let args = format!("mix --scale 0.001 --policy dynamic --cpus {cpu}");
    let report = json(&mut Sandbox::new().minos(&args));
    assert_eq!(report["cpus"], json!([cpu]));
    let notes = report["notes"].to_string();
    assert!(notes.contains("little to decide") && notes.contains("--virtual-cpus 16"));
}

/// `args` on one real CPU.
fn on_one_cpu(sandbox: &Sandbox, args: &str) -> std::process::Command {
    let cpu = affinity::allowed().unwrap().iter().last().unwrap().0;
    sandbox.minos(&format!("mix --scale 0.001 --cpus {cpu} {args}"))
}

#[test]
fn small_host_also_gets_the_mix_simulated_on_16_cores() {
    let sandbox = Sandbox::new();
    let report = json(&mut on_one_cpu(&sandbox, "3 --yield-delay 7ms"));
    let simulated = &report["simulated"];
    assert_eq!(
        json!([report["method"], report["cores"]]),
        json!(["measured", 1])
    );
    assert_eq!(
        json!([simulated["method"], simulated["cores"]]),
        json!(["simulated", 16])
    );
    assert_eq!(column(&simulated["results"], "policy"), POLICIES[..6]);
    let sizes = |report: &Value| json!(column(&report["results"][0]["jobs"], "size"));
    assert_eq!(sizes(simulated), sizes(&report));
    assert!(simulated["notes"].to_string().contains("delay of 7ms"));

    let (text, _) = succeed(&mut on_one_cpu(&sandbox, "--policy dynamic"));
    let (measured, simulated) = text.split_once("SIMULATED, not measured").unwrap();
    assert!(measured.contains("on 1 core\n") && !measured.contains("simulated"));
    assert!(simulated.contains("on 16 simulated cores") && simulated.contains("\ndynamic "));
    assert!(text.lines().all(|line| line.len() <= 80), "{text}");
}

#[test]
fn only_what_was_measured_is_saved() {
    let sandbox = Sandbox::new();
    succeed(&mut on_one_cpu(&sandbox, "--policy dynamic"));
    let files = Vec::from_iter(std::fs::read_dir(sandbox.results()).unwrap().flatten());
    assert_eq!(files.len(), 1);
    let saved = std::fs::read_to_string(files[0].path()).unwrap();
    assert!(saved.contains("measured") && !saved.contains("simulated"));
}

#[test]
fn nothing_is_simulated_for_virtual_cores_or_the_kernel_alone() {
    let sandbox = Sandbox::new();
    for mut command in [
        on_one_cpu(&sandbox, "--policy linux"),
        sandbox.minos("mix --scale 0.001 --policy dynamic --virtual-cpus 2"),
    ] {
        assert_eq!(json(&mut command).get("simulated"), Some(&Value::Null));
    }
}

#[test]
fn simulation_that_fails_costs_no_measurement() {
    let sandbox = Sandbox::new();
    std::fs::write(sandbox.results().join("host-1.json"), "{").unwrap();
    let (text, warning) = succeed(&mut on_one_cpu(&sandbox, "--policy dynamic"));
    assert!(text.contains("RESPONSE") && !text.contains("SIMULATED"));
    assert!(warning.contains("warning: ") && warning.contains("host-1.json"));
}

#[test]
fn columns_with_no_figure_are_left_out() {
    let (text, _) = succeed(&mut Sandbox::new().minos("mix --scale 0.001 --policy linux"));
    assert!(text.contains("RESPONSE"), "{text}");
    for absent in ["n/a", "RATIO", "REALLOCS", "WASTE"] {
        assert!(!text.contains(absent), "{text}");
    }
}

#[test]
fn bad_arguments_name_the_cause_and_the_fix() {
    let beyond = affinity::allowed().unwrap().iter().last().unwrap().0 + 1;
    let absent_cpu = format!("--policy linux --cpus {beyond}");
    for (args, expected) in [
        ("0", "1 to 6"),
        ("7", "1 to 6"),
        ("mva,,gravity", "such as mva,mva,gravity"),
        ("--precision 0.01", "such as 1%"),
        ("--precision 0%", "above 0"),
        ("--budget 5", "no unit"),
        ("--policy fifo", "adaptive, linux or all"),
        ("--cpus 3-1", "--cpus"),
        ("--policy linux --cpus=", "from 1 to"),
        (&absent_cpu, "help: pass --cpus"),
        ("--cpus 0 --virtual-cpus 4", "cannot be used with"),
        ("--virtual-cpus 0", "from 1 to"),
        ("--policy linux --virtual-cpus 99999999", "from 1 to"),
        ("--scale NaN", "0.001 to 1000"),
        ("--scale -1", "0.001 to 1000"),
        ("--yield-delay 5", "no unit"),
    ] {
        let message = fail(&mut Sandbox::new().minos(&format!("mix {args}")));
        assert!(message.contains(expected), "{args}: {message}");
    }
}

#[test]
fn unusable_temporary_directory_is_named_as_the_fix() {
    let sandbox = Sandbox::new();
    let missing = sandbox.0.path().join("missing");
    for args in ["mix", "mix --policy linux"] {
        assert!(fail(sandbox.minos(args).env("TMPDIR", &missing)).contains("TMPDIR"));
    }
}

#[test]
fn steady_custom_mix_is_replicated_and_saved() {
    let sandbox = Sandbox::new();
    let args = "mix mva,mva,gravity --scale 0.001 --policy dynamic --steady --precision 100%";
    let mut report = json(&mut sandbox.minos(args));
    assert_documented(REFERENCE, &report);
    report.as_object_mut().unwrap().remove("simulated");
    let run = &report["results"][0];
    assert_eq!(run["mix"], "mva,mva,gravity");
    assert_eq!(run["ended_by"], "precision");
    for job in items(&run["jobs"]) {
        assert!(number(job, "completions") >= number(run, "replications"));
        assert!(number(job, "response_ci95_s") <= number(job, "response_s"));
    }
    let store = minos_lab::store::Store::new(sandbox.results().into());
    let saved = store.newest::<minos_lab::mix::Report>().unwrap();
    assert_eq!(json!(saved), report);
}

#[test]
fn spent_budget_still_gives_every_policy_one_run() {
    let (table, _) = succeed(&mut Sandbox::new().minos("mix mva --scale 0.001 --budget 1ns"));
    let ended = table.lines().filter(|line| line.ends_with(" 1    budget"));
    assert_eq!(ended.count(), POLICIES.len(), "{table}");
}

#[test]
fn timeline_has_each_reallocation_and_no_core_in_two_hands() {
    let args = "mix --scale 0.001 --policy dyn-aff --virtual-cpus 2";
    let run = json(&mut Sandbox::new().minos(args))["results"][0].take();
    let tenures = items(&run["timeline"]["tenures"]);
    assert_eq!(tenures[0]["rule"], "D.1");
    for (position, job) in items(&run["jobs"]).iter().enumerate() {
        let own = tenures.iter().filter(|it| it["job"] == position).count();
        let is_whole = own as f64 == number(job, "reallocations");
        assert!(is_whole || run["timeline"]["truncated"] == true, "{run:#}");
    }
    for core in 0..2 {
        let own = tenures.iter().filter(|it| it["core"] == core);
        let times = own.flat_map(|it| [number(it, "start_s"), number(it, "end_s")]);
        assert!(times.is_sorted(), "{run:#}");
    }
}

#[test]
fn each_counter_has_a_value_or_a_reason() {
    let report = json(&mut Sandbox::new().minos("mix mva --scale 0.001 --policy linux"));
    let counters = &report["results"][0]["jobs"][0]["counters"];
    for name in minos_host::counters::Event::ALL.map(|event| event.name()) {
        let is_explained = report["notes"].to_string().contains(name);
        assert_eq!(
            counters.get(name).unwrap().is_null(),
            is_explained,
            "{report:#}"
        );
    }
    assert_ne!(counters["task_clock_ns"], 0.0);
}

#[test]
fn symmetry_uses_the_saved_profile_and_quotes_the_paper() {
    let sandbox = Sandbox::new();
    let store = minos_lab::store::Store::new(sandbox.results().into());
    store
        .save(&minos_lab::calibrate::Profile::symmetry())
        .unwrap();
    let args = "mix 5 --scale 0.001 --policy dyn-aff --symmetry";
    let report = json(&mut sandbox.minos(args));
    assert_documented(REFERENCE, &report);
    let job = &report["results"][0]["jobs"][1];
    assert_eq!(job["symmetry"]["rescaled_response_s"], job["response_s"]);
    assert_eq!(job["symmetry"]["published_response_s"], 51.5);
    let (table, _) = succeed(&mut sandbox.minos(args));
    assert!(table.contains("MEASURED  RESCALED  PUBLISHED") && table.contains("51.5s"));
    assert!(table.lines().all(|line| line.len() <= 80), "{table}");
}
