use super::*;

const VERSION_1: &str = include_str!("../../tests/fixtures/minosd-v1.toml");
const SHIPPED: &str = include_str!("../../../deploy/minosd.toml");

#[track_caller]
fn meaning(file: impl AsRef<[u8]>) -> String {
    write(&parse(file.as_ref()).unwrap().config)
}

/// Checks that `file` is refused at `line`, with `phrase` in the cause or the help.
#[track_caller]
fn assert_refused(file: impl AsRef<[u8]>, line: usize, phrase: &str) {
    let problem = parse(file.as_ref()).unwrap_err();
    assert_eq!(problem.line, Some(line), "{problem:?}");
    let message = format!("{} {}", problem.cause, problem.help);
    assert!(message.contains(phrase), "no {phrase:?} in {problem:?}");
}

#[test]
fn version_1_file_keeps_its_meaning() {
    let (_, settings) = VERSION_1.split_once('\n').unwrap();
    let expected = settings
        .replace("root =", "0 =")
        .replace("\n[limits]", "avoid_busy_cpus = true\n\n[limits]");
    assert_eq!(meaning(VERSION_1), expected);
    assert_eq!(meaning(&expected), expected);
    assert_eq!(meaning(expected.replace("version = 1", "")), expected);
    assert!(meaning("virtual_cpus = 16").contains("\nvirtual_cpus = 16\n"));
}

#[test]
fn avoiding_busy_cpus_is_turned_off_with_false() {
    assert!(meaning("avoid_busy_cpus = false").contains("\navoid_busy_cpus = false\n"));
    assert_refused("avoid_busy_cpus = 'no'", 1, "takes true or false");
}

#[test]
fn shipped_file_shows_every_key_with_its_default() {
    let defaults = write(&Config::default());
    assert_eq!(meaning(SHIPPED), defaults);
    assert_eq!(meaning(""), defaults);
    // Prose and examples have a space after the `#`.
    let is_setting = |line: &&str| line.starts_with(|c: char| c == '[' || c.is_alphabetic());
    let uncommented = SHIPPED.lines().map(|it| it.trim_start_matches('#'));
    let settings = Vec::from_iter(uncommented.filter(is_setting));
    assert_eq!(
        settings,
        Vec::from_iter(defaults.lines().filter(is_setting))
    );
}

#[test]
fn manual_and_shipped_file_name_every_key() {
    let manual = concat!(
        include_str!("../../../docs/deployment.md"),
        include_str!("../../../docs/security.md")
    );
    for key in KEYS.into_iter().chain(LIMIT_KEYS) {
        let is_named = |text: &str, key| text.contains(&format!("{key}`"));
        assert!(
            is_named(manual, key) || manual.contains(&format!("[{key}]")),
            "{key}"
        );
        assert!(SHIPPED.contains(key), "{key}");
    }
}

#[test]
fn marks_encodings_and_line_ends_change_nothing() {
    let plain = format!("# größe 😀\n{VERSION_1}");
    for line_end in ["\n", "\r\n", "\r"] {
        for mark in ["", "\u{feff}"] {
            let encodings = |text: &str| {
                let text = mark.to_owned() + &text.replace('\n', line_end);
                let utf16 =
                    |order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
                [
                    utf16(u16::to_le_bytes),
                    utf16(u16::to_be_bytes),
                    text.into_bytes(),
                ]
            };
            for file in encodings(&plain) {
                assert_eq!(meaning(file), meaning(VERSION_1));
            }
            for file in encodings("# é\n\nbogus = 1\n") {
                assert_refused(file, 3, "unknown key `bogus`");
            }
        }
    }
}

#[test]
fn text_that_cannot_be_decoded_is_named() {
    assert_refused(b"\n# gr\xf6\xdfe\n", 2, "0xf6 is not UTF-8");
    assert_refused(b"\xff\xfe\n\0#\0\0\xd8", 2, "UTF-16");
    assert_refused(b"\xff\xfe#\0 ", 1, "UTF-16");
    assert!(
        parse(b"\xff\xfe\0\0#\0\0\0")
            .unwrap_err()
            .cause
            .contains("UTF-32")
    );
}

#[test]
fn other_spellings_of_a_value_mean_the_same() {
    let spellings = [
        ("policy", r#""dyn-aff" | " Dyn-Aff " | 'DYN-AFF'"#),
        (
            "cpus",
            r#""0-3,8" | " 0 - 3 , 8 " | "0-2 3  8" | [0, 1, "2-3", 8]"#,
        ),
        ("cpus", r#""all" | "ALL""#),
        (
            "grace",
            r#""1.5ms" | "1500 us" | "1500µs" | "1500μs" | "1.5MS""#,
        ),
        ("grace", r#""0s" | "0" | 0"#),
        ("limits.jobs", "1024 | 1_024 | +1024 | 0x400"),
        ("weights.7", "2 | 2.0 | 2e0"),
    ];
    for (key, values) in spellings {
        let mut meanings = values
            .split(" | ")
            .map(|it| meaning(format!("{key} = {it}")));
        let first = meanings.next().unwrap();
        meanings.for_each(|other| assert_eq!(other, first, "{values}"));
    }
}

#[test]
fn unknown_or_misplaced_key_gets_a_suggestion() {
    assert_refused("\npolcy = 1", 2, "did you mean `policy`?");
    assert_refused("Policy = 1", 1, "did you mean `policy`?");
    assert_refused("yield-delay = 1", 1, "did you mean `yield_delay`?");
    assert_refused("[limit]", 1, "did you mean `limits`?");
    assert_refused("[limits]\njobs_per_usr = 1", 2, "`jobs_per_user`?");
    assert_refused("jobs = 1", 1, "goes under [limits]");
    assert_refused("[limits]\ngrace = '1ms'", 2, "above the first [section]");
    assert_refused("[weights]\npolicy = 'dynamic'", 2, "above the first");
    assert_refused("socket = '/x'", 1, "pass --socket");
    assert_refused("zzz = 1\naaa = 1", 1, "the keys here are version, policy");
}

#[test]
fn later_version_is_refused_before_its_keys() {
    assert_refused("novelty = 1\nversion = 2", 2, "upgrade minosd");
    for version in ["0", "'1'", "1.0"] {
        assert_refused(format!("version = {version}"), 1, "write version = 1");
    }
}

#[test]
fn bad_value_is_refused_with_its_line_and_cause() {
    let cases = [
        ("policy = 'dyn_aff'", "policy = \"dyn-aff\""),
        ("policy = dynamic", "double quotes"),
        ("policy = \u{201c}dynamic\u{201d}", "U+201C"),
        ("policy: dynamic", "key = value"),
        ("cpus = 4", "a list in quotes, not a whole number"),
        ("cpus = '3-1'", "runs backwards"),
        ("cpus = []", "is empty"),
        ("cpus = [true]", "numbers and ranges"),
        ("virtual_cpus = 0", "from 1 to 8192"),
        ("grace = 5", "a time with a unit"),
        ("grace = '5'", "has no unit"),
        ("limits = 5", "write [limits]"),
        ("limits.jobs = 4097", "from 1 to 4096"),
        ("limits.jobs = -1", "cannot be -1"),
        ("weights.root = 0", "from 0.01 to 100"),
        ("weights.root = nan", "from 0.01 to 100"),
        ("weights.root = '2'", "not text in quotes"),
        ("weights.first.last = 2", "has a dot"),
        ("weights.no-such-user-here = 2", "`no-such-user-here`"),
    ];
    for (line, phrase) in cases {
        assert_refused(format!("# a comment\n\n{line}\n"), 3, phrase);
    }
    assert_refused("cpus = '0'\nvirtual_cpus = 2", 2, "or line 1");
    assert_refused("grace = 0\ngrace = 0", 2, "duplicate key");
    assert_refused("[weights]\n0 = 2\nroot = 3", 3, "has a weight already");
}

#[test]
fn damaged_file_is_read_or_refused_in_printable_words() {
    let mut rng = fastrand::Rng::with_seed(1);
    let mut refusals = 0;
    for _ in 0..3000 {
        let mut file = VERSION_1.as_bytes().to_vec();
        for _ in 0..rng.usize(1..4) {
            let byte = rng
                .choice(*b"\0\x1b\xff\xc3\n\r\"'[]{}.,=-_#\\ 09e")
                .unwrap();
            let at = rng.usize(..file.len());
            file.splice(at..at + rng.usize(..2), [byte]);
        }
        match parse(&file) {
            Ok(parsed) => assert_eq!(meaning(write(&parsed.config)), write(&parsed.config)),
            Err(Problem { cause, help, .. }) => {
                assert!(!(cause + &help).contains(char::is_control));
                refusals += 1;
            }
        }
    }
    assert!((1000..3000).contains(&refusals), "{refusals}");
}
