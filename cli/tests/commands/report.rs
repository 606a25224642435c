//! `minos report` and `minos model`, on the sample results.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::PathBuf;

use nix::sys::stat::Mode;
use nix::unistd::mkfifo;
use serde_json::Value;

use super::{Sandbox, assert_documented, fail, items, json, succeed};

const MANUAL: &str = include_str!("../../../docs/report.md");

/// Saves a sample of each kind, with `note` among its notes, and simulates mix 5.
pub fn with_samples(note: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    for kind in ["grain", "host", "penalties", "profile", "mix"] {
        let name = format!("{kind}-v1.json");
        let sample =
            PathBuf::from_iter([env!("CARGO_MANIFEST_DIR"), "../lab/tests/fixtures", &name]);
        let mut sample: Value = serde_json::from_slice(&fs::read(sample).unwrap()).unwrap();
        sample["notes"] = [note].into();
        fs::write(sandbox.results().join(name), sample.to_string()).unwrap();
    }
    succeed(&mut sandbox.minos("simulate 5 --symmetry"));
    sandbox
}

fn report(sandbox: &Sandbox, args: &str) -> std::process::Command {
    let mut command = sandbox.minos(&format!("report {args}"));
    command.current_dir(sandbox.0.path());
    command
}

#[test]
fn report_prints_six_findings_and_writes_the_page_and_the_chart() {
    let sandbox = with_samples("a note");
    let (table, _) = succeed(&mut report(&sandbox, "--saved-only --chart chart.svg"));
    assert!(
        table.lines().all(|line| line.chars().count() <= 80),
        "{table}"
    );
    let read = |name| fs::read_to_string(sandbox.0.path().join(name)).unwrap();
    assert!(read("minos-report.html").contains("Table 3"));
    assert!(read("chart.svg").starts_with("<svg") && read("chart.svg").contains("<style>"));
    assert_eq!(fs::read_dir(sandbox.0.path()).unwrap().count(), 2);

    let summary = json(&mut report(&sandbox, "--saved-only"));
    assert_eq!(items(&summary["findings"]).len(), 6);
    assert!(
        summary["findings"][0]["host"]["rule"]
            .to_string()
            .contains("minos grain")
    );
    assert!(
        table.starts_with("On this host, losing the cache"),
        "{table}"
    );
    assert_documented(MANUAL, &summary);
}

#[test]
fn unreadable_result_is_an_error_and_the_old_page_stays() {
    for (content, cause) in [
        ("{\"version\":", "cut short"),
        ("{\"version\":99}", "version 99"),
        ("?", "damaged"),
    ] {
        let sandbox = Sandbox::new();
        let page = sandbox.0.path().join("minos-report.html");
        fs::write(&page, "old").unwrap();
        fs::write(sandbox.results().join("mix-1.json"), content).unwrap();
        for mut command in [report(&sandbox, ""), sandbox.minos("model")] {
            let message = fail(&mut command);
            assert!(
                message.contains("mix-1.json") && message.contains(cause),
                "{message}"
            );
        }
        assert_eq!(fs::read_to_string(page).unwrap(), "old");
    }
}

#[test]
fn huge_file_pipe_device_and_directory_are_refused_unread() {
    type Make = fn(&std::path::Path) -> std::io::Result<()>;
    let makers: [(Make, &str); 4] = [
        (|it| fs::File::create(it)?.set_len(200 << 20), "32 MiB"),
        (|it| Ok(mkfifo(it, Mode::S_IRWXU)?), "a pipe"),
        (|it| symlink("/dev/zero", it), "a device"),
        (|it| fs::create_dir(it), "a directory"),
    ];
    for (make, cause) in makers {
        for (name, args) in [
            ("mix-1.json", "report --saved-only"),
            ("profile-1.json", "report --saved-only"),
            ("penalties-1.json", "model"),
            ("host-1.json", "mix --symmetry"),
            ("recording-1.json", "simulate"),
        ] {
            let sandbox = Sandbox::new();
            make(&sandbox.results().join(name)).unwrap();
            let message = fail(sandbox.minos(args).current_dir(sandbox.0.path()));
            assert!(
                message.contains(name) && message.contains(cause),
                "{message}"
            );
        }
    }
}

#[test]
fn costliest_file_within_the_limits_needs_less_than_2_gb() {
    // The parser keeps a job's unknown fields for a while, and nested objects cost it the most.
    let nest = format!("{}0{},", r#"{"":"#.repeat(100), "}".repeat(100));
    let junk = format!(r#""junk":[{}0],"app":"#, nest.repeat(19_700));
    let sandbox = Sandbox::new();
    let sample = include_str!("../../../lab/tests/fixtures/mix-v1.json");
    let costly = sample.replacen(r#""app":"#, &junk, 1);
    assert!(costly.len() > junk.len());
    fs::write(sandbox.results().join("mix-1.json"), costly).unwrap();
    let mut shell = std::process::Command::new("sh");
    let script = r#"ulimit -v 2000000 && exec "$0" report --saved-only --results "$1""#;
    shell.args(["-c", script, env!("CARGO_BIN_EXE_minos")]);
    succeed(shell.arg(sandbox.results()).current_dir(sandbox.0.path()));
}

#[test]
fn bad_output_path_fails_before_anything_is_measured() {
    let sandbox = Sandbox::new();
    for args in ["--output absent/page.html", "--output .", "--chart absent/"] {
        assert!(fail(&mut report(&sandbox, args)).contains("cannot write"));
    }
    assert_eq!(fs::read_dir(sandbox.results()).unwrap().count(), 0);
}

#[test]
fn model_predicts_for_the_machine_that_is_asked_for() {
    let sandbox = with_samples("a note");
    let model = json(&mut sandbox.minos("model 5 --speed 100 --cache 4"));
    assert_eq!(items(&model["curves"]).len(), 6);
    let curve = &model["curves"][0];
    assert_eq!(curve["at_target"]["cache"], 4.0);
    let time = |point: &Value| point["response_s"].as_f64().unwrap();
    assert!((50.0..100.0).contains(&(time(&curve["points"][0]) / time(&curve["at_target"]))));
    assert_documented(MANUAL, &model);
    let (table, _) = succeed(&mut sandbox.minos("model"));
    assert!(
        table.lines().all(|line| line.chars().count() <= 80),
        "{table}"
    );
}

#[test]
fn model_says_what_it_lacks() {
    let sandbox = Sandbox::new();
    assert!(fail(&mut sandbox.minos("model --from measured")).contains("minos mix"));
    for factor in ["0", "-1", "NaN", "inf"] {
        assert!(fail(sandbox.minos("model --speed").arg(factor)).contains("choose a number"));
    }
}

#[test]
fn model_of_a_custom_mix_works_after_the_command_that_it_advises() {
    let sandbox = with_samples("a note");
    let advice = fail(&mut sandbox.minos("model mva,mva,gravity"));
    let command = "simulate mva,mva,gravity --symmetry";
    assert!(advice.contains(command), "{advice}");
    succeed(&mut sandbox.minos(command));
    let model = json(&mut sandbox.minos("model mva,mva,gravity"));
    assert_eq!(model["curves"][0]["mix"], "mva,mva,gravity");
}
