//! Released jobs and daemons use `serde_json`, so it is the reference.

use std::collections::BTreeMap;
use std::fmt::Debug;

use fastrand::Rng;
use serde::de::{DeserializeOwned, IgnoredAny};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::read::MAX_DEPTH;
use super::{from_slice, to_string};
use crate::message::{Reply, Request};
use crate::trace::Batch;

const REQUESTS: [&str; 5] = [
    r#"{"type":"join","name":"a\né","max_cores":4,"cpus":"0-3","weight":0.1,"is_supervised":true}"#,
    r#"{"name":"\ud83d\ude00","max_cores":null,"cpus":"0","new":[{"a":-1e3}],"type":"join"}"#,
    r#"{"type":"set_policy","policy":"dyn-aff"}"#,
    r#"{"version":1,"type":"status"}"#,
    r#"{"type":"trace"}"#,
];

const BATCH: &str = r#"{"since":1,"until":18446744073709551615,"policy":"p","cpus":[0,1],
    "virtual_cpus":false,"ended_before":0,"open":[],"is_last":true,
    "ended":[{"cpu":0,"job":1,"start":2,"end":3,"rule":"D.2","direct":true,"affinity":false}],
    "jobs":[{"id":1,"pid":-2,"user":3,"name":"n"}]}"#;

fn replies() -> [String; 5] {
    let tagged = |kind, fields: &str| fields.replacen('{', &format!(r#"{{"type":"{kind}","#), 1);
    let welcome = r#"{"id":1,"shape":{"cores":2,"workers":9},"cpus":[0,1],"virtual_cpus":true,
        "max_cores":2,"bells":64,"first_bell":1}"#;
    let status = include_str!("../../tests/fixtures/status-v1.json");
    [
        tagged("welcome", welcome),
        tagged("status", status),
        tagged("policy_set", r#"{"previous":"p"}"#),
        tagged("trace", BATCH),
        tagged("refused", r#"{"reason":"\"no\""}"#),
    ]
}

fn any_string(rng: &mut Rng) -> String {
    let any_char = |_| match rng.bool() {
        true => rng.char(..='\u{7f}'),
        false => rng.char(..),
    };
    (0..6).map(any_char).collect()
}

fn any_value(rng: &mut Rng, depth: u32) -> Value {
    let items = 0..rng.u32(..4);
    match rng.u32(..if depth == 0 { 7 } else { 9 }) {
        0 => Value::Null,
        1 => rng.bool().into(),
        2 => (rng.u64(..) >> rng.u32(..64)).into(),
        3 => (rng.i64(..) >> rng.u32(..64)).into(),
        4 => f64::from_bits(rng.u64(..)).into(),
        5 => (rng.f64() * 10f64.powi(rng.i32(-8..20))).into(),
        6 => any_string(rng).into(),
        7 => items.map(|_| any_value(rng, depth - 1)).collect(),
        _ => items
            .map(|_| (any_string(rng), any_value(rng, depth - 1)))
            .collect(),
    }
}

/// `text` with a few bytes dropped, added or replaced.
fn damaged(rng: &mut Rng, text: &str) -> Vec<u8> {
    let mut bytes = text.as_bytes().to_vec();
    for _ in 0..rng.u32(1..3) {
        let start = rng.usize(..=bytes.len());
        let end = bytes.len().min(start + rng.usize(..3));
        let likely = *rng.choice(br#"{}[],:"\/ +-.019eEudn"#).unwrap();
        let added = [None, Some(likely), Some(likely), Some(rng.u8(..))];
        bytes.splice(start..end, rng.choice(added).unwrap());
    }
    bytes
}

/// Both read the same value or both refuse. `Debug` tells `-0.0` from `0.0`.
#[track_caller]
fn assert_read_alike<T: DeserializeOwned + Debug>(bytes: &[u8]) {
    let ours = format!("{:?}", from_slice::<T>(bytes).ok());
    let theirs = format!("{:?}", serde_json::from_slice::<T>(bytes).ok());
    assert_eq!(ours, theirs, "{}", bytes.escape_ascii());
}

/// Each reads `value` back from what the other writes.
#[track_caller]
fn assert_crosses<T: Serialize + DeserializeOwned + Debug>(value: &T) {
    let (ours, theirs) = (to_string(value).unwrap(), serde_json::to_vec(value));
    assert!(!ours.contains('\n'), "{ours}");
    let there: T = serde_json::from_str(&ours).unwrap();
    let back: T = from_slice(&theirs.unwrap()).unwrap();
    assert_eq!(format!("{there:?}"), format!("{value:?}"));
    assert_eq!(format!("{back:?}"), format!("{value:?}"));
}

#[test]
fn every_message_is_read_and_written_as_it_was_released() {
    fn check<T: Serialize + DeserializeOwned + Debug>(line: &str) {
        assert_read_alike::<T>(line.as_bytes());
        let message: T = from_slice(line.as_bytes()).unwrap();
        let released = serde_json::to_string(&message).unwrap();
        assert_eq!(to_string(&message).unwrap(), released);
    }
    REQUESTS.into_iter().for_each(check::<Request>);
    replies().iter().for_each(|line| check::<Reply>(line));
    check::<Batch>(BATCH);
}

#[test]
fn any_value_crosses_in_both_directions() {
    let mut rng = Rng::with_seed(1);
    for _ in 0..20_000 {
        let value = any_value(&mut rng, 3);
        assert_crosses(&value);
        assert_read_alike::<Value>(format!("{value:#}").as_bytes());
    }
}

#[test]
fn damaged_text_is_read_or_refused_alike() {
    let (mut rng, replies) = (Rng::with_seed(2), replies());
    for round in 0..20_000 {
        let text = any_value(&mut rng, 2).to_string();
        assert_read_alike::<Value>(&damaged(&mut rng, &text));
        assert_read_alike::<Request>(&damaged(&mut rng, REQUESTS[round % REQUESTS.len()]));
        assert_read_alike::<Reply>(&damaged(&mut rng, &replies[round % replies.len()]));
    }
}

#[test]
fn a_message_that_is_cut_short_is_refused() {
    for line in REQUESTS.map(str::as_bytes) {
        assert!((0..line.len()).all(|end| from_slice::<Request>(&line[..end]).is_err()));
    }
}

#[test]
fn the_edges_of_the_grammar_are_read_or_refused_alike() {
    let edges = r#"
        0 -0 -0.0 00 01 -01 +1 - 1. .1 1.e1 1e 1e+ 1e+-1 1E+2 1e-2 0e0 0x1 NaN inf -inf
        18446744073709551615 18446744073709551616 -9223372036854775808 -9223372036854775809
        1.7976931348623157e308 1.8e308 5e-324 2e-324 1e-99999999999 1e99999999999
        "\"\\\/\b\f\n\r\t" "\a" "\é" "\u00E9" "\u0000" "\u+123" "\u-123" "\u12" "\u123é" "\
        "\ud83d\ude00" "\udbff\udfff" "\ud83d" "\ud83dx" "\ud83d\n" "\ud83d\u0041" "\ude00\ud83d"
        [] [,] [1,] [,1] [} {} {] {,} {"a"} {"a":} {"a":1,} {1:1} {"a":1,"a":2} nul nulll [][]
    "#;
    for text in edges.split_whitespace() {
        assert_read_alike::<Value>(text.as_bytes());
    }
}

#[test]
fn every_shape_that_serde_derives_crosses() {
    #[derive(Debug, Serialize, Deserialize)]
    struct Unit;
    #[derive(Debug, Serialize, Deserialize)]
    struct Newtype(f32);
    #[derive(Debug, Serialize, Deserialize)]
    struct Pair(char, (i8, Unit));
    #[derive(Debug, Serialize, Deserialize)]
    enum Variant {
        Unit,
        Newtype(Newtype),
        Tuple(Pair, Option<u8>),
        Struct { field: () },
    }
    assert_crosses(&[
        Variant::Unit,
        Variant::Newtype(Newtype(0.1)),
        Variant::Tuple(Pair('"', (-1, Unit)), None),
        Variant::Struct { field: () },
    ]);
}

#[test]
fn floats_keep_their_value_or_become_null() {
    assert_crosses(&[0.0, -0.0, 1e16, 1e-7, 5e-324, f64::MIN, f64::MAX]);
    let text = to_string(&[f64::NAN, f64::INFINITY]).unwrap();
    assert_eq!(text, "[null,null]");
}

#[test]
fn a_key_that_is_not_a_string_is_not_written() {
    assert!(to_string(&BTreeMap::from([(1, 2)])).is_err());
}

#[test]
fn nesting_is_limited_even_where_it_is_ignored() {
    for (open, close) in [("[", "]"), (r#"{"a":"#, "}")] {
        let nested = |depth| format!("{}0{}", open.repeat(depth), close.repeat(depth));
        assert_read_alike::<Value>(nested(MAX_DEPTH).as_bytes());
        assert_read_alike::<Value>(nested(MAX_DEPTH + 1).as_bytes());
        assert!(from_slice::<IgnoredAny>(nested(100_000).as_bytes()).is_err());
    }
}

#[test]
fn an_error_says_where() {
    let error = from_slice::<Value>(br#"{"a" 1}"#).unwrap_err();
    assert_eq!(error.to_string(), "expected `:` at byte 5");
}
