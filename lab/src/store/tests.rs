use super::*;

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Sample {
    version: u32,
    value: i32,
}

impl Record for Sample {
    const KIND: &'static str = "sample";
    const VERSION: u32 = 1;

    fn check(&self) -> Result<(), String> {
        (self.value >= 0).then_some(()).ok_or("negative".into())
    }
}

#[test]
fn saves_in_one_instant_are_all_kept_and_nothing_else_is_left() {
    let directory = tempfile::tempdir().unwrap();
    let store = Store::new(directory.path().join("new"));
    assert_eq!(store.newest::<Sample>().unwrap(), None);
    for value in 0..5 {
        store.save(&Sample { version: 1, value }).unwrap();
    }
    let values = Vec::from_iter(store.all::<Sample>().unwrap().iter().map(|it| it.value));
    assert_eq!(values, [4, 3, 2, 1, 0]);
    assert_eq!(fs::read_dir(store.directory()).unwrap().count(), 5);
}

#[test]
fn bad_files_are_named_with_the_cause() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("sample-1.json");
    for (text, cause) in [
        (r#"{"version":1,"val"#, "cut short"),
        ("", "cut short"),
        (r#"{"version":1,"value":"x"}"#, "a whole number at line 1"),
        ("7", "expected a result of Minos"),
        (r#"{"version":1,"value":-1}"#, "damaged: negative"),
        (r#"{"version":2,"other":[]}"#, "format version 2"),
    ] {
        fs::write(&path, text).unwrap();
        let error = Store::new(directory.path().into())
            .all::<Sample>()
            .unwrap_err()
            .to_string();
        assert!(
            error.contains("sample-1.json") && error.contains(cause),
            "{error}"
        );
    }
}

fn load_bytes(bytes: &[u8]) -> Result<Sample, String> {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, bytes).unwrap();
    load(file.path()).map_err(|error| error.to_string())
}

#[test]
fn byte_order_marks_and_utf16_load() {
    for mark in ["", "\u{feff}", "\u{feff}\u{feff}"] {
        let text = format!("{mark}{{\"version\":1,\r\n\"µs\":0,\"value\":7}}\r\n");
        let utf16 = |bytes: fn(u16) -> [u8; 2]| Vec::from_iter(text.encode_utf16().flat_map(bytes));
        for bytes in [
            text.clone().into_bytes(),
            utf16(u16::to_le_bytes),
            utf16(u16::to_be_bytes),
        ] {
            assert_eq!(load_bytes(&bytes).map(|it| it.value), Ok(7), "{bytes:?}");
        }
    }
    assert!(
        load_bytes(b"\xff\xfe\0\0{\0\0\0")
            .unwrap_err()
            .contains("not UTF-8")
    );
}

#[test]
fn file_at_either_limit_loads_and_one_beyond_it_does_not() {
    let mut padded = br#"{"version":1,"value":7}"#.to_vec();
    padded.resize(MOST_BYTES, b' ');
    assert!(load_bytes(&padded).is_ok());
    padded.push(b' ');
    assert!(load_bytes(&padded).unwrap_err().contains("at most 32 MiB"));

    let with_values = |count: usize| {
        let zeroes = ",0".repeat(count - 5);
        load_bytes(format!(r#"{{"version":1,"value":7,"more":[0{zeroes}]}}"#).as_bytes())
    };
    assert!(with_values(MOST_VALUES).is_ok());
    assert!(
        with_values(MOST_VALUES + 1)
            .unwrap_err()
            .contains("too large")
    );
}

#[test]
fn long_text_from_the_file_is_cut_in_the_message() {
    let json = format!(r#"{{"version":"{}"}}"#, "é".repeat(10_000));
    let message = load_bytes(json.as_bytes()).unwrap_err();
    assert!(
        message.len() < 1000 && message.ends_with("at line 1"),
        "{message}"
    );
}

#[test]
fn result_too_large_to_read_back_is_not_saved() {
    let directory = tempfile::tempdir().unwrap();
    let mut profile = crate::calibrate::Profile::symmetry();
    profile.notes.push("x".repeat(MOST_BYTES));
    let error = Store::new(directory.path().into())
        .save(&profile)
        .unwrap_err();
    assert!(error.to_string().contains("too large to save"), "{error}");
    assert_eq!(fs::read_dir(&directory).unwrap().count(), 0);
}

/// More than any command makes: six mixes of the most jobs under every scheduler, with every
/// figure at its longest and full timelines.
#[test]
fn largest_mixes_are_saved_and_read_back() {
    use crate::mix::{Report, Tenure, Timeline};

    const LONG: f64 = 1.234_567_890_123_456_7e-5;
    let mut report: Report = load("tests/fixtures/mix-v1.json".as_ref()).unwrap();
    let mut run = report.results[0].clone();
    let mut job = run.jobs[0].clone();
    let account = &mut job.account;
    for figure in [
        &mut job.response_ci95_s,
        &mut job.ratio_to_equipartition,
        &mut job.ratio_ci95,
        &mut account.elapsed_s,
        &mut account.work_s,
        &mut account.waste_s,
        &mut account.affinity_percent,
        &mut account.average_allocation,
    ] {
        *figure = Some(LONG);
    }
    (job.response_s, job.symmetry) = (LONG, None);
    job.counters.clear();
    run.mix = [job.workload.app.name(); 1000].join(",").parse().unwrap();
    run.jobs = vec![job; 1000];
    let tenure = Tenure {
        core: 0,
        job: 999,
        start_s: LONG,
        end_s: LONG,
        rule: Some("D.1".into()),
    };
    run.timeline = Some(Timeline::new(
        vec![tenure; Timeline::MOST_TENURES],
        f64::INFINITY,
    ));
    report.results = vec![run; 6 * crate::Scheduler::all().count()];

    let directory = tempfile::tempdir().unwrap();
    let path = Store::new(directory.path().into()).save(&report).unwrap();
    assert_eq!(
        load::<Report>(&path).unwrap().results.len(),
        report.results.len()
    );
}
