use proptest::prelude::*;

use super::*;

#[test]
fn durations_parse_exactly() {
    for (text, nanos) in [
        ("0", 0),
        ("7ns", 7),
        ("500us", 500_000),
        ("500µs", 500_000),
        (" 25 ms ", 25_000_000),
        ("1.5s", 1_500_000_000),
        (".1m", 6_000_000_000),
        (
            "0.29999999999999999999999999999999999999999999s",
            299_999_999,
        ),
    ] {
        assert_eq!(
            parse_duration(text),
            Ok(Duration::from_nanos(nanos)),
            "{text}"
        );
    }
}

#[test]
fn bad_durations_name_their_fault() {
    for (text, fault) in [
        ("25", "write 25us, 25ms or 25s"),
        ("-1ms", "negative"),
        ("", "not a duration"),
        ("1.2.3s", "not a duration"),
        ("inf", "not a duration"),
        ("5\x07", r"`\u{7}` is not a unit"),
        ("8761h", "too long"),
        (
            "99999999999999999999999999999999999999999999.9s",
            "too long",
        ),
    ] {
        let error = parse_duration(text).unwrap_err().to_string();
        assert!(error.contains(fault), "{text:?}: {error}");
    }
}

#[test]
fn durations_are_written_in_their_largest_unit() {
    for text in ["0s", "10ns", "500us", "1.234ms", "1.5s", "100s"] {
        assert_eq!(format_duration(parse_duration(text).unwrap()), text);
    }
    assert_eq!(format_duration(Duration::from_nanos(999_999_999)), "1s");
    assert_eq!(format_duration(Duration::MAX), "18446744073709551616s");
}

#[test]
fn printable_escapes_only_what_could_mislead() {
    assert_eq!(
        printable("a\n\x1b[0m\u{9b}\u{202e}"),
        r"a\n\u{1b}[0m\u{9b}\u{202e}"
    );
    assert_eq!(printable("naïve 'job' 日本"), "naïve 'job' 日本");
}

proptest! {
    #![proptest_config(crate::testing::seeded())]

    #[test]
    fn written_duration_parses_to_nearly_itself(bits in 0..1u64 << 54, shift in 0..54) {
        let duration = Duration::from_nanos(bits >> shift);
        let parsed = parse_duration(&format_duration(duration)).unwrap();
        prop_assert!(parsed.abs_diff(duration) <= duration / 2000);
    }
}

#[test]
fn whole_numbers_are_taken_within_their_range_and_refused_with_it() {
    let copies = whole_number::<u16>(1..=1000);
    assert_eq!(["1", " +7 ", "1000"].map(&copies), [Ok(1), Ok(7), Ok(1000)]);
    for text in ["0", "-1", "1001", "99999999999", "1.5", "", "many"] {
        let advice = "write a whole number from 1 to 1000";
        assert_eq!(copies(text).unwrap_err(), advice, "{text}");
    }
    let cores = whole_number(std::num::NonZeroU32::MIN..);
    for text in ["0", "00", "-1", ""] {
        assert_eq!(cores(text).unwrap_err(), "write a whole number, 1 or more");
    }
    assert!(cores("4294967296").unwrap_err().contains("too large"));
}
